// What the server adds to a report: measuring other views, exports, and rows.

import { download, follow, get, isActive, send } from "./api.js";
import { KINDS } from "./kinds.js";
import { button, h, options, problem, put } from "./report/dom.js";
import { rowsView } from "./rows.js";

// A score with these as the job had them is measured on the same instances and the same scrambled databases.
const MEASUREMENT = [
  "instances",
  "samples",
  "seed",
  "split",
  "permutation",
  "replacement",
  "engine",
  "where",
  "entity",
  "item",
  "at",
];

export function hostFor(job, { service: { dialects, dialect_notes }, may, isOpen }) {
  const pathOf = (offer) => offer.path ?? (offer.views.length ? `${KINDS[job.kind].collection}/${job.id}` : null);
  const memory = { dialect: "duckdb", prefix: `${job.kind}_${job.id.slice(0, 4)}` };
  let [turn, submitted] = [0, Promise.resolve(null)];

  /** Cancel the last score, if we made it. Requests go one by one, so that none gets a job about to be cancelled. */
  function abandon() {
    turn += 1;
    submitted = submitted.then(async (last) => {
      // It may have ended meanwhile, and then there is nothing to cancel.
      if (last?.ours && isActive(last.score)) await send("POST", `scores/${last.score.id}/cancel`).catch(() => {});
      return null;
    });
  }

  async function measure(views, exclude) {
    abandon();
    const mine = turn;
    const wanted = () => mine === turn && isOpen();
    const same = Object.fromEntries(Object.entries(job.request).filter(([name]) => MEASUREMENT.includes(name)));
    const request = { database: job.database, model: job.model, task: job.request.task, ...same, views, exclude };
    const submitting = submitted.then(async () => {
      if (!wanted()) return null;
      const response = await send("POST", "scores", request);
      return { score: await response.json(), ours: response.headers.get("Whyview-Job") === "new" };
    });
    submitted = submitting.catch(() => null);
    try {
      const last = await submitting;
      const score = last && (await follow(last.score, wanted));
      if (!score) return null;
      last.score = score;
      if (score.status !== "succeeded") throw new Error(score.error?.message ?? "The measurement was cancelled.");
      const { edited } = await get(`jobs/${score.id}/page`);
      return wanted() ? { ...edited, path: `scores/${score.id}` } : null;
    } catch (error) {
      if (wanted()) throw error;
      return null;
    }
  }

  function tools(shown) {
    const [path, note] = [pathOf(shown), h("div", { class: "wide" })];
    if (!path && !may.write) return false;
    const status = h("p", { class: "hint wide", "aria-live": "polite" }, dialect_notes[memory.dialect]);
    const onchange = () => put(status, dialect_notes[(memory.dialect = select.value)]);
    const oninput = () => (memory.prefix = prefix.value.trim());
    const prefix = h("input", { "data-key": "prefix", value: memory.prefix, size: 12, oninput });
    const select = h("select", { "data-key": "dialect", onchange });
    put(select, options(dialects.map((name) => [name, name])));
    select.value = memory.dialect;
    const query = () => new URLSearchParams({ dialect: select.value, core: shown.core ?? false });
    const save = (label, title, file, more = () => "") => {
      const press = () =>
        download(`${path}/${file}?${query()}${more()}`, `whyview-${file}`).then(
          () => put(note),
          (error) => put(note, problem(error.message)),
        );
      return button(label, press, { disabled: !path, title });
    };
    const downloads = [
      h("label", { class: "toolbar" }, h("small", {}, "Download for"), select),
      save("↓ .sql", "Download the views in this dialect", "views.sql"),
      save("↓ dbt", "Download dbt models in this dialect", "dbt.zip", () => `&prefix=${encodeURIComponent(memory.prefix)}`),
      h("label", { class: "toolbar" }, h("small", {}, "dbt prefix"), prefix),
    ];
    return [h("div", { class: "toolbar" }, downloads), status, note];
  }

  const absent = may.write ? "The rows follow once these views are measured." : "Only the answer's views have rows.";
  const rows = (shown) => (pathOf(shown) ? rowsView(pathOf(shown), shown, memory) : h("p", { class: "hint" }, absent));

  return { measure: may.write ? measure : null, abandon, tools, rows };
}
