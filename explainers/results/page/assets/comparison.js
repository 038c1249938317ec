// Several search methods at one size: whose views are best, and what they agree on.

import { barChart, fromZero, lane } from "./chart.js";
import { bold, breakable, grid, h, panel } from "./dom.js";
import { listed, someOf } from "./format.js";
import { chosenReport } from "./report.js";
import { answerHeader, factsOf, foremost, keptBy } from "./sentences.js";
import { movement } from "./units.js";

/** Those that the noise cannot tell from the best. */
function bestMethods(sorted) {
  const [{ deviation: best, empty_deviation: empty }] = sorted;
  const noise = (other) => Math.max(2 * Math.hypot(best.stderr, other.stderr), empty.mean / 1000);
  return sorted.filter(({ deviation }) => deviation.mean - best.mean <= noise(deviation));
}

function methodsPanel(sorted, best) {
  const place = fromZero([sorted[0].empty_deviation.mean, ...sorted.map((one) => one.deviation.mean)]);
  const row = (label, deviation, tone) => ({
    label,
    bar: lane(place, 0, deviation.mean, tone),
    number: movement(sorted[0], deviation),
  });
  const rows = sorted.map((one) => ({
    ...row(one.method, one.deviation, best.includes(one) ? "up" : "mixed"),
    note: `keeps ${one.size}, in ${one.seconds.search.toFixed(1)} s`,
  }));
  rows.push({ ...row("nothing chosen", sorted[0].empty_deviation, "rest"), style: "rest" });
  const chart = barChart(["Method", "With the rest scrambled, predictions move by", "Search"], rows);
  chart.classList.add("wordy");
  return panel("Methods", "Shorter is better.", chart);
}

function agreementPanel(sorted) {
  const votes = (name) => sorted.filter((one) => keptBy(one).includes(name)).length;
  const names = [...new Set(sorted.flatMap(keptBy))].sort((a, b) => votes(b) - votes(a));
  const mark = (kept) => h("span", { role: "img", "aria-label": kept ? "kept" : "not kept" }, kept ? "●" : "·");
  const rows = names.map((name) => [breakable(name), ...sorted.map((one) => mark(keptBy(one).includes(name)))]);
  const table = grid("Kept by method", ["", ...sorted.map((one) => one.method)], rows);
  return names.length > 0 && panel("What each keeps", null, table);
}

export function comparisonView({ results }) {
  const sorted = [...results].sort((a, b) => a.deviation.mean - b.deviation.mean);
  const best = bestMethods(sorted);
  const agreed = keptBy(best[0]).filter((name) => best.every((one) => keptBy(one).includes(name)));
  const tie = best.length > 1;
  const winners = [listed(best.map((one) => bold(one.method))), tie ? " do best, too close to call." : " does best."];
  const finds = tie ? " They agree" : " It finds";
  const first = agreed.find((name) => name === foremost(best[0]));
  const others = agreed.filter((name) => name !== first).map(bold);
  const needs =
    first && others.length ? [bold(first), " most, and also ", someOf(others, 1)] : someOf(agreed.map(bold));
  const sentence = [
    tie && best.length === sorted.length
      ? `The ${best.length} search methods are too close to call.`
      : ["Of the search methods, ", winners],
    agreed.length > 0 && [`${finds} that the model needs `, needs, "."],
  ];
  return h(
    "article",
    { class: "report" },
    answerHeader(factsOf(results[0]), sentence),
    [methodsPanel(sorted, best), agreementPanel(sorted)],
    chosenReport(
      sorted.map((one) => one.method),
      sorted,
    ),
  );
}
