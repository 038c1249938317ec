// Scales, and a bar on one.

import { h } from "./dom.js";

export const linear = (low, high, from, to) => (value) =>
  high > low ? from + ((to - from) * (value - low)) / (high - low) : (from + to) / 2;

/** A bar from `from` to `to`, on a scale that gives percentages. */
export function lane(place, from, to, tone = "up") {
  const style = { left: `${place(Math.min(from, to))}%`, width: `${Math.abs(place(to) - place(from))}%` };
  return h("span", { class: "lane" }, h("span", { class: tone, style }));
}
