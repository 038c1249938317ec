// The ranking and the cohorts: tables with a bar in each row, so that a screen reader gets the numbers.

import { queryDetails } from "./code.js";
import { grid, h, panel } from "./dom.js";
import { figure, percent, rounded } from "./format.js";

const TRENDS = { rises: "↗ rises", falls: "↘ falls", mixed: "mixed", flat: "flat" };

/** `marks` are [class, from, to] on a scale from `low` to `high`. */
export function bar(text, low, high, marks) {
  const place = (value) => (100 * (Math.min(high, Math.max(low, value)) - low)) / (high - low || 1);
  const parts = marks.map(([kind, from, to]) => {
    const style = { left: `${place(Math.min(from, to))}%`, width: `${Math.abs(place(to) - place(from))}%` };
    return h("span", { class: kind, style });
  });
  return h("div", { class: "bar" }, h("div", { class: "track" }, parts), h("span", { class: "number" }, text));
}

export function rankingPanel(result) {
  const all = result.ranking.flatMap((rank) => [rank.without, rank.alone]);
  const high = Math.max(result.deviation.mean, ...all.map((estimate) => estimate.mean + estimate.stderr));
  const cell = (kind, estimate) =>
    bar(figure(estimate), 0, high, [
      [kind, 0, estimate.mean],
      ["error", estimate.mean - estimate.stderr, estimate.mean + estimate.stderr],
      ["base", result.deviation.mean, result.deviation.mean],
    ]);
  const rows = result.ranking.map((rank) => [
    [
      h(
        "code",
        {},
        rank.name.split(/(?<=\.)/).map((part) => [part, h("wbr")]),
      ),
      rank.kind === "join" && h("span", { class: "tag" }, "join"),
    ],
    cell("fill", rank.without),
    cell("fill second", rank.alone),
  ]);
  const hint =
    `For the answer of size ${result.size}. A long first bar means that it is needed; a short second one, ` +
    "that it nearly suffices. The upright line is the answer's own deviation.";
  const node = panel("Ranking", hint, grid("Deviations", ["Kept", "Without it", "With it alone"], rows));
  node.classList.add("ranking");
  return node;
}

export function cohortsPanel(result) {
  const means = result.direction.flatMap((found) => found.cohorts.map((cohort) => cohort.mean_prediction));
  const [low, high] = [Math.min(0, ...means), Math.max(0, ...means)];
  const place = (found) => result.ranking.findIndex((rank) => rank.name === found.name);
  const charts = [...result.direction]
    .sort((a, b) => place(a) - place(b))
    .map((found) => {
      const rows = found.cohorts.map(({ value, share, mean_prediction: mean }) => [
        value,
        percent(share),
        bar(rounded(mean), low, high, [["fill", 0, mean]]),
      ]);
      return h(
        "div",
        { class: "cohort" },
        h("h3", {}, h("code", {}, found.name), h("span", { class: "tag" }, TRENDS[found.trend])),
        h("p", { class: "hint" }, `Mean of ${found.predicts}, by ${found.measure}. ${found.note ?? ""}`),
        grid(`Cohorts of ${found.name}`, ["Value", "Share", "Mean prediction"], rows),
        queryDetails(found.sql),
      );
    });
  const hint =
    "Association, not cause: instances are grouped by the value that they have, and differ in other ways too.";
  return panel("Cohorts", hint, h("div", { class: "cohorts" }, charts));
}
