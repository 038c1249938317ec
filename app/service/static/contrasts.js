// Results that hold several sets of views: two models, or several methods.

import { grid, h, panel, put } from "./report/dom.js";
import { figure } from "./report/format.js";
import { reportView } from "./report/report.js";
import { options } from "./fields.js";

function contrast(title, overview, labels, results) {
  const report = h("div", {}, reportView(results[0]));
  const onchange = (event) => put(report, reportView(results[event.target.value]));
  const select = h("select", { onchange }, options(labels.map((label, at) => [at, label])));
  return [
    h("h1", { tabindex: -1 }, title),
    overview,
    h("label", { class: "toolbar" }, "The report of", select),
    report,
  ];
}

export function differenceView(job, nameOf) {
  const { first, second, summary } = job.result;
  const labels = [
    `first: ${nameOf(job.model) ?? "deleted"}`,
    `second: ${nameOf(job.request.other_model) ?? "deleted"}`,
  ];
  const rows = [first, second].map((side, at) => [
    labels[at],
    side.only.join(", ") || "nothing",
    figure(side.on_own_model),
    figure(side.on_other_model),
  ]);
  const table = grid("Deviations", ["Views of", "Only here", "On their own model", "On the other model"], rows);
  const overview = panel("Difference", null, h("p", {}, summary), table);
  return contrast(`Two models of ${job.task}`, overview, labels, [first.result, second.result]);
}

export function comparisonView(job) {
  const { results } = job.result;
  const rows = results.map((one) => [one.method, one.size, figure(one.deviation), one.seconds.search.toFixed(1)]);
  const overview = panel("Methods", null, grid("Deviations", ["Method", "Size", "Deviation", "Search (s)"], rows));
  return contrast(
    `Search methods on ${job.task}`,
    overview,
    results.map((one) => one.method),
    results,
  );
}
