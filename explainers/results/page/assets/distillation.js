// The page of a distillation: how well the SQL follows the model, its terms, and the SQL.

import { barChart, fromZero, lane, waterfall } from "./chart.js";
import { codeBlock, copyButton, queryDetails } from "./code.js";
import { bold, h, panel, tile } from "./dom.js";
import { METRICS, counted, moment, percent, plainValue, rounded, wholePercent } from "./format.js";
import { answerHeader, warningNotices } from "./sentences.js";
import { categoryBars, curvePlot, fidelityPlot, shownHeights, shownOutputs } from "./shapes.js";
import { plainUnits } from "./units.js";

const RAW_OUTPUTS = { binary: "the log-odds", regression: "the prediction", multiclass: "each class's logit" };

function fidelitySentence({ fidelity, terms }) {
  if (!terms.length) return "No SQL aggregate follows this model.";
  const part = (r2) => bold(r2 < 1 && r2 > 0.99 ? "over 99%" : percent(Math.max(0, r2)));
  const later = fidelity.low && fidelity.later && [", and ", part(fidelity.later.r2), " at later times"];
  return [
    fidelity.low && [bold("This SQL is no stand-in for the model."), " "],
    `${counted(terms.length, "SQL aggregate")} reproduce${terms.length > 1 ? "" : "s"} `,
    [part(fidelity.r2), " of the variation in the model's output", later, ". "],
    terms.length > 1
      ? ["By itself, ", bold(terms[0].label), ` gives ${wholePercent(fidelity.by_terms[0].r2)}.`]
      : ["It is ", bold(terms[0].label), "."],
  ];
}

function shapeTrend({ kind, points }) {
  if (kind !== "curve" || points[0].contribution.length > 1) return ["mixed", "depends on the value"];
  const heights = points.map((point) => point.contribution[0]);
  const steps = heights.slice(1).map((height, at) => height - heights[at]);
  const [net, travelled] = [heights.at(-1) - heights[0], steps.reduce((sum, step) => sum + Math.abs(step), 0)];
  if (Math.abs(net) <= 0.6 * travelled) return ["mixed", "no single direction"];
  return net > 0 ? ["up", "↗ higher when larger"] : ["down", "↘ lower when larger"];
}

function gainsPanel({ terms, fidelity }) {
  const reached = [0, ...fidelity.by_terms.map((point) => point.r2)];
  const gains = terms.map((_, at) => reached[at + 1] - reached[at]);
  const place = fromZero([...gains, 1 - fidelity.r2]);
  const rows = terms.map(({ label, shape }, at) => {
    const [tone, note] = shapeTrend(shape);
    return { label, bar: lane(place, 0, gains[at], tone), number: wholePercent(gains[at]), note };
  });
  const left = 1 - fidelity.r2;
  rows.push({ label: "not reproduced", style: "rest", bar: lane(place, 0, left, "rest"), number: wholePercent(left) });
  const hint = "Each bar is how much more of the model an aggregate reproduces, after those above it.";
  return panel("What the SQL relies on", hint, barChart(["", "Adds", "Effect on the prediction"], rows));
}

function fidelityTiles({ fidelity, terms }) {
  const { later, metric } = fidelity;
  const noise = fidelity.stderr >= 0.005 ? ` ± ${fidelity.stderr.toFixed(2)}` : "";
  return h(
    "dl",
    { class: "tiles" },
    tile("R² on other entities", fidelity.r2.toFixed(2) + noise, counted(fidelity.instances, "instance")),
    later
      ? tile("R² on later times", later.r2.toFixed(2), `${counted(later.instances, "instance")} from ${later.since}`)
      : tile("R² on later times", "not measured", "the task has none to spare"),
    metric &&
      tile(
        `The SQL's ${METRICS[metric.name]}`,
        rounded(metric.sql),
        `the model has ${rounded(metric.model)}, on ${counted(metric.instances, `${metric.split} instance`)}`,
      ),
    tile("Terms", terms.length, "each one aggregate"),
  );
}

const legend = (entries) =>
  h(
    "p",
    { class: "legend" },
    entries.map(([series, name]) => h("span", { class: `series-${series % 8}` }, name)),
  );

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

function breakdownPanel({ breakdown: one, task_kind: kind }) {
  const said = (value) => (typeof value === "string" ? value : kind === "binary" ? percent(value) : rounded(value));
  const steps = one.contributions
    .map(({ label, value, contribution }) => ({ label, effect: contribution, note: `its value: ${plainValue(value)}` }))
    .sort((a, b) => Math.abs(b.effect) - Math.abs(a.effect));
  const unit = {
    binary: "Effects add up in log-odds, where 0 is a probability of 50%.",
    multiclass: `Effects are on the logit of ${one.of_class}.`,
  };
  return panel(
    `The prediction for entity ${one.entity}${one.at === null ? "" : ` at ${moment(one.at)}`}`,
    unit[kind],
    h(
      "p",
      { class: "lead" },
      "The SQL predicts ",
      bold(said(one.prediction)),
      `, and the model ${said(one.model_prediction)}.`,
    ),
    waterfall(
      ["", "Effect", "In this case"],
      { label: "average", value: one.baseline },
      steps,
      { label: "this case", value: one.raw_output },
      plainUnits(steps[0]?.effect ?? one.baseline),
    ),
  );
}

/** `host` adds exports and rows, as for `viewsSection`. */
export function distillationView(found, host = null) {
  const { fidelity, missing, terms } = found;
  const series = ["on other entities", ...(fidelity.later ? ["on later times"] : [])];
  const figures = [
    [h("p", {}, found.summary), fidelityTiles(found)],
    terms.length > 1 &&
      panel("R² by the number of terms", null, fidelityPlot(fidelity.by_terms), legend([...series.entries()])),
  ];
  return h(
    "article",
    { class: "report" },
    [answerHeader([`Task ${found.task}`, "the model as SQL"], fidelitySentence(found)), warningNotices(found.warnings)],
    found.breakdown && breakdownPanel(found),
    terms.length > 0 && gainsPanel(found),
    missing.length > 0 &&
      panel(
        "What the SQL misses",
        null,
        missing.map((reason) => h("p", {}, reason)),
      ),
    terms.length > 0 && termsPanel(found),
    panel(
      "SQL",
      `The views run in DuckDB alone. Replace ${found.views[0].name} to score other entities and times.`,
      h("div", { class: "toolbar" }, copyButton("Copy SQL", found.sql, { class: "primary" }), host?.tools(found)),
      codeBlock(found.sql, "The views as SQL"),
    ),
    host && panel("Rows", "What the views give on your database.", host.rows(found)),
    h("details", { class: "method" }, h("summary", {}, "How it was measured"), h("div", { class: "stack" }, figures)),
  );
}
