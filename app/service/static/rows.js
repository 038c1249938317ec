// Previews of the views' rows.

import { get } from "./api.js";
import { button, grid, h, options, problem, put } from "./report/dom.js";

const PAGE = 8;

function cell(value) {
  if (value === null) return h("small", {}, "NULL");
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

/** `path` is that of the job that has the views of `offer`. `memory.view` is the view that was last picked. */
export function rowsView(path, { views: names, richest, core = false }, memory) {
  const pick = () => {
    memory.view = select.value;
    load(0);
  };
  const select = h("select", { "aria-label": "View", onchange: pick }, options(names.map((name) => [name, name])));
  select.value = [memory.view, richest].find((name) => names.includes(name)) ?? names[0];
  const [place, table] = [h("small", { role: "status" }), h("div", { class: "rows" })];
  const [previous, next] = [button("Previous", () => load(at - PAGE)), button("Next", () => load(at + PAGE))];
  let [at, turn] = [0, 0];

  async function load(offset) {
    const mine = ++turn;
    put(place, h("span", { class: "spinner" }), "Reading…");
    try {
      const wanted = new URLSearchParams({ core, limit: PAGE, offset: Math.max(0, offset) });
      const page = await get(`${path}/views/${encodeURIComponent(select.value)}/rows?${wanted}`);
      if (mine !== turn) return;
      at = page.offset;
      [previous.disabled, next.disabled] = [at === 0, at + PAGE >= page.total];
      const headers = page.columns.map((column) => h("span", { title: column.type }, column.name));
      put(
        table,
        grid(
          "Rows of the view",
          headers,
          page.rows.map((row) => page.columns.map(({ name }) => cell(row[name]))),
        ),
      );
      const count = `Rows ${at + 1} to ${at + page.rows.length} of ${page.total.toLocaleString("en")}`;
      put(place, page.total ? count : "This view has no rows.");
    } catch (error) {
      if (mine !== turn) return;
      put(place);
      put(
        table,
        problem(
          `${error.message} `,
          button("Try again", () => load(offset)),
        ),
      );
    }
  }

  load(0);
  return [h("div", { class: "toolbar" }, select, previous, next, place), table];
}
