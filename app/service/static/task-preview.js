// What the server makes of the task that is being written: its faults, its instances, and its labels over time.

import { send } from "./api.js";
import { refusal } from "./fields.js";
import { queryDetails } from "./report/code.js";
import { folded, grid, h, put } from "./report/dom.js";
import { rounded } from "./report/format.js";

const PAUSE_MS = 500;

const during = ({ first, last }) => (first === last ? (first ?? "") : `${first} to ${last}`);

function chart({ periods, mean_name: title }) {
  const means = periods.map(({ mean }) => mean ?? 0);
  const [low, high] = [Math.min(0, ...means), Math.max(0, ...means)];
  const share = (value) => `${(100 * value) / (high - low || 1)}%`;
  const bar = (period, at) => {
    const words = `${during(period)}, ${period.split}: ${rounded(means[at])} in ${period.instances} instances`;
    const style = { height: share(Math.abs(means[at])), bottom: share(Math.min(0, means[at]) - low) };
    return h("span", { title: words, role: "img", "aria-label": words }, h("span", { class: period.split, style }));
  };
  const ends = [periods[0].first, periods.at(-1).last].map((time) => h("small", {}, time));
  return h(
    "figure",
    { class: "over-time", "aria-label": `${title} over time` },
    h("figcaption", {}, h("b", {}, `${title} over time`), h("small", {}, `from ${rounded(low)} to ${rounded(high)}`)),
    h("div", { class: "periods" }, periods.map(bar)),
    h("div", { class: "ends" }, ends),
  );
}

function drawn(shown) {
  const row = (one) => [
    h("span", { class: `split ${one.split}` }, one.split),
    one.instances.toLocaleString("en"),
    one.mean === null ? "" : rounded(one.mean),
    during(one),
  ];
  return [
    shown.warnings.map((text) => h("div", { class: "notice warning" }, h("b", {}, "Warning: "), text)),
    h("p", {}, shown.summary),
    shown.periods.length > 1 && shown.periods.some(({ mean }) => mean !== null) && chart(shown),
    grid("Splits", ["Split", "Instances", shown.mean_name, "Time"], shown.splits.map(row)),
    shown.query && queryDetails(shown.query),
  ];
}

function columnList(tables) {
  const entry = ({ name, columns }) => [
    h("dt", {}, name),
    h(
      "dd",
      {},
      columns.map((column) => [h("code", { title: column.type }, column.name), " "]),
    ),
  ];
  return h("dl", { class: "table-columns" }, tables.map(entry));
}

/** `update(text, hint)` asks after a pause. `settled(text)` asks now, and gives the preview or the error. */
export function taskPreview(database, tables) {
  const body = h("div", { class: "stack", "aria-live": "polite" });
  const columns = folded("Tables and columns", () => columnList(tables));
  let [wanted, timer, latest] = [null, 0, { text: null, answer: Promise.resolve() }];

  async function ask(text, earlier) {
    // One at a time, since each holds one of the server's few readers.
    await earlier;
    if (wanted !== text) return null;
    return send("POST", `databases/${database.id}/preview`, { task: text })
      .then((response) => response.json())
      .catch((error) => error);
  }

  async function settled(text) {
    clearTimeout(timer);
    wanted = text;
    if (latest.text !== text) latest = { text, answer: ask(text, latest.answer) };
    const mine = latest;
    const answer = await mine.answer;
    // A request that was skipped or that failed may go better the next time.
    if (answer === null || answer instanceof Error) mine.text = null;
    if (wanted !== text) return null;
    if (answer === null) return settled(text);
    put(body, answer instanceof Error ? refusal(answer) : drawn(answer));
    body.ariaBusy = "false";
    columns.open ||= answer instanceof Error;
    return answer;
  }

  function update(text, hint) {
    if (text && text === wanted) return;
    clearTimeout(timer);
    [wanted, body.ariaBusy] = [text, String(Boolean(text))];
    if (!text || !body.querySelector("table")) put(body, h("p", { class: "hint" }, text ? "Checking the task…" : hint));
    if (text) timer = setTimeout(settled, PAUSE_MS, text);
  }

  const node = h("section", { class: "stack", "aria-label": "Preview" }, h("h2", {}, "Preview"), body, columns);
  return { node, update, settled, isShowing: (text) => wanted === text && body.ariaBusy === "false" };
}
