// The report of a distillation, as a file of its own.

import { codeBlock, copyButton, queryDetails } from "./code.js";
import { grid, h, panel } from "./dom.js";
import { counted, percent, rounded } from "./format.js";
import { categoryBars, curvePlot, fidelityPlot, linear, plainValue } from "./shapes.js";
import { shownHeights, shownOutputs, signedBar, withSign } from "./shapes.js";

const METRIC_NAMES = { roc_auc: "ROC-AUC", mae: "MAE", accuracy: "Accuracy" };
const RAW_OUTPUTS = { binary: "the log-odds", regression: "the prediction", multiclass: "each class's logit" };

function fidelityTiles({ fidelity, terms }) {
  const { later, metric } = fidelity;
  const noise = fidelity.stderr >= 0.005 ? ` ± ${fidelity.stderr.toFixed(2)}` : "";
  const tile = (label, value, note) => h("div", { class: "tile" }, h("dt", {}, label), h("dd", {}, h("b", {}, value), note));
  return h(
    "dl",
    { class: "tiles" },
    tile("R² on other entities", fidelity.r2.toFixed(2) + noise, counted(fidelity.instances, "instance")),
    later
      ? tile("R² on later times", later.r2.toFixed(2), `${counted(later.instances, "instance")} from ${later.since}`)
      : tile("R² on later times", "not measured", "the task has none to spare"),
    metric &&
      tile(
        `${METRIC_NAMES[metric.name]} of the SQL`,
        rounded(metric.sql),
        `the model has ${rounded(metric.model)}, on ${counted(metric.instances, `${metric.split} instance`)}`,
      ),
    tile("Terms", terms.length, "each one aggregate"),
  );
}

const legend = (entries) =>
  h("p", { class: "legend" }, entries.map(([series, name]) => h("span", { class: `series-${series % 8}` }, name)));

function termsPanel(found) {
  const heights = [0, ...found.terms.flatMap((term) => shownHeights(term.shape))];
  const [low, high] = [Math.min(...heights), Math.max(...heights)];
  const cards = found.terms.map((term, at) => {
    const isCurve = term.shape.kind === "curve";
    const classes = found.classes.length ? shownOutputs(term.shape).slice(0, isCurve ? undefined : 1) : [];
    const nulls = term.shape.null_share > 0 ? ` (${percent(term.shape.null_share)} of instances)` : "";
    return h(
      "article",
      { class: "term" },
      h("h3", {}, `${at + 1}. ${term.label}`),
      h("p", { class: "hint" }, term.reading + nulls),
      (isCurve ? curvePlot : categoryBars)(term, low, high),
      classes.length > 0 && legend(classes.sort((a, b) => a - b).map((output) => [output, found.classes[output]])),
      queryDetails(term.sql),
    );
  });
  const start = found.classes.length ? "its baseline" : rounded(found.baseline[0]);
  const hint =
    `What each adds to ${RAW_OUTPUTS[found.task_kind]}, starting from ${start}, with the other terms held fixed. ` +
    "All plots share their vertical scale. Ticks under a curve mark each tenth of the instances.";
  return panel("The terms", hint, h("div", { class: "terms" }, cards));
}

function waterfallPanel(one) {
  const ends = [one.baseline];
  for (const part of one.contributions) ends.push(ends.at(-1) + part.contribution);
  const place = linear(Math.min(...ends), Math.max(...ends), 0, 100);
  const level = (name, value) => [h("b", {}, name), "", h("b", {}, rounded(value)), signedBar(place, value, value)];
  const steps = one.contributions.map((part, at) => [
    part.label,
    plainValue(part.value),
    withSign(part.contribution),
    signedBar(place, ends[at], ends[at + 1]),
  ]);
  const said = (value) => (typeof value === "string" ? value : rounded(value));
  const rows = [level("baseline", one.baseline), ...steps, level("raw output", one.raw_output)];
  return panel(
    `The prediction for entity ${one.entity}${one.at === null ? "" : ` at ${one.at}`}`,
    `The SQL predicts ${said(one.prediction)}. The model predicts ${said(one.model_prediction)}, from a raw output of ` +
      `${rounded(one.model_raw_output)}.${one.of_class === null ? "" : ` Outputs are of the class ${one.of_class}.`}`,
    h("div", { class: "waterfall" }, grid("Waterfall", ["Term", "Value", "Adds", "Running total"], rows)),
  );
}

function distillationView(found) {
  const { fidelity, missing, terms } = found;
  const series = ["on other entities", ...(fidelity.later ? ["on later times"] : [])];
  return h(
    "div",
    { class: "report" },
    h("h1", {}, `The model of ${found.task} as SQL`),
    h("p", { class: fidelity.low ? "notice warning" : "summary" }, found.summary),
    fidelityTiles(found),
    missing.length > 0 && panel("What is missing", null, missing.map((reason) => h("p", {}, reason))),
    found.warnings.map((warning) => h("p", { class: "notice" }, warning)),
    found.breakdown && waterfallPanel(found.breakdown),
    terms.length > 0 && termsPanel(found),
    h(
      "div",
      { class: "pair" },
      panel(
        "The views",
        `They run in DuckDB alone. Replace ${found.views[0].name} to score other entities and times.`,
        h("div", { class: "toolbar" }, copyButton("Copy SQL", found.sql)),
        codeBlock(found.sql, "The views"),
      ),
      terms.length > 1 &&
        panel("R² by the number of terms", null, fidelityPlot(fidelity.by_terms), legend([...series.entries()])),
    ),
  );
}

document
  .getElementById("report")
  .replaceChildren(distillationView(JSON.parse(document.getElementById("result").textContent)));
