// The one bar chart: a list in which each row has a label, a bar, a number and a note, and may open.

import { breakable, folded, h } from "./dom.js";

export const linear = (low, high, from, to) => (value) =>
  high > low ? from + ((to - from) * (value - low)) / (high - low) : (from + to) / 2;

/** Places `values` and zero on a lane. */
export const fromZero = (values) => linear(Math.min(0, ...values), Math.max(Number.MIN_VALUE, ...values), 0, 100);

/** A bar from `from` to `to`, on a scale that gives percentages. */
export function lane(place, from, to, tone = "up") {
  const style = { left: `${place(Math.min(from, to))}%`, width: `${Math.abs(place(to) - place(from))}%` };
  return h("span", { class: "lane" }, h("span", { class: tone, style }));
}

/** A row is {label, tag, bar, number, note, style, open}, where `open()` gives what is shown under it. */
export function barChart(headers, rows) {
  const cells = ({ label, tag, bar, number, note }) => [
    h("span", { class: "label" }, breakable(label), tag && h("span", { class: "tag" }, tag)),
    [bar, h("span", { class: "amount" }, number), h("span", { class: "note" }, note)],
  ];
  const items = rows.map((row) =>
    h("li", { class: row.style }, row.open ? folded(cells(row), row.open) : h("div", {}, cells(row))),
  );
  const head = headers.map((header) => h("span", {}, header));
  return h("div", { class: "chart" }, h("div", { class: "heads", "aria-hidden": "true" }, head), h("ul", {}, items));
}

/** From the level `start` through `steps` to the level `end`. A level has a `value`, and a step an `effect`. */
export function waterfall(headers, start, steps, end, { level, change }) {
  const ends = [start.value];
  for (const step of steps) ends.push(ends.at(-1) + step.effect);
  const place = linear(Math.min(...ends, end.value), Math.max(...ends, end.value), 0, 100);
  const mark = (row) => ({ ...row, style: "total", number: level(row.value), bar: lane(place, row.value, row.value) });
  const rows = steps.map((step, at) => ({
    ...step,
    number: change(step.effect),
    bar: lane(place, ends[at], ends[at + 1], step.style ?? (step.effect < 0 ? "down" : "up")),
  }));
  const node = barChart(headers, [mark(start), ...rows, mark(end)]);
  node.classList.add("waterfall");
  return node;
}
