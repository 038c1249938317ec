// The report of a result or an audit, in a file, a notebook or the dashboard.

import { cohortsPanel, rankingPanel } from "./bars.js";
import { codeBlock, copyButton } from "./code.js";
import { button, h, panel, problem, put } from "./dom.js";
import { driversPanel } from "./drivers.js";
import { findingsPanel } from "./findings.js";
import { figure } from "./format.js";
import { frontierChart } from "./frontier.js";
import { heading, tiles } from "./headline.js";
import { atPoint } from "./reach.js";
import { schemaView } from "./schema.js";

/**
 * `host` adds what needs a server:
 *   measure(sql, exclude)  resolves to the result of those views less `exclude`, or to null if it was overtaken;
 *   abandon()              says that the last measurement is no longer wanted;
 *   tools(shown), rows(shown)  give elements for the views on show; `shown.views` is null until they are measured.
 */
export function reportView(outcome, host = null) {
  const result = outcome.explanation ?? outcome;
  const answer = result.frontier.at(-1);
  const excluded = new Set();
  let point = answer;
  let offered = result;
  let shown = result;

  const schema = schemaView(result, host && toggle);
  const [figures, status] = [h("dl", { class: "tiles" }), h("div", { class: "status", role: "status" })];
  const [chart, script, rows] = [h("div"), h("div"), h("div")];

  function toggle(name, wanted) {
    if (wanted) excluded.delete(name);
    else excluded.add(name);
    update();
  }

  function choose(next) {
    point = next;
    excluded.clear();
    offered = point === answer ? result : atPoint(result, point);
    update();
  }

  async function update() {
    if (!excluded.size) shown = offered;
    draw(excluded.size > 0);
    if (!host) return;
    if (shown === result && !excluded.size) return host.abandon();
    try {
      const measured = await host.measure(offered.sql, [...excluded].sort());
      if (measured === null) return;
      // A point of the frontier has its figures already, and lacks only the rest.
      const { size, columns, joins, predicates, deviation, absolute_deviation } = excluded.size ? measured : offered;
      shown = Object.assign(measured, { size, columns, joins, predicates, deviation, absolute_deviation });
      draw(false);
    } catch (error) {
      put(
        status,
        problem(`These views could not be measured. ${error.message} `, button("Try again", update), reset()),
      );
    }
  }

  function reset() {
    const back = () => {
      choose(answer);
      schema.node.querySelector("button")?.focus({ preventScroll: true });
    };
    return button("Back to the answer", back, { "data-key": "reset" });
  }

  function draw(stale) {
    const less = excluded.size ? ` without ${[...excluded].join(", ")}` : "";
    const which = `${point === answer ? "The answer" : `Size ${point.size}`}${less}`;
    const news = stale
      ? [h("span", { class: "spinner" }), `${which}: measuring…`]
      : [
          `${which}: deviation `,
          h("b", {}, figure(shown.deviation)),
          `, against ${figure(result.deviation)} for the answer.`,
        ];
    put(status, (stale || shown !== result) && [h("span", {}, news), reset()]);
    put(figures, tiles(result, shown));
    schema.draw(offered.tables, shown.tables, excluded);
    if (result.frontier.length > 1) put(chart, frontierChart(result.frontier, point, choose));
    const copy = copyButton("Copy SQL", shown.sql, { class: "primary", disabled: stale, "data-key": "copy" });
    put(script, h("div", { class: "toolbar" }, copy, host?.tools(shown)), codeBlock(shown.sql, "The views as SQL"));
    if (host) put(rows, host.rows(shown));
    // What is on show is not what is ticked, so nobody must take it away.
    for (const node of [figures, script, rows]) node.inert = stale;
  }

  const legend =
    "Lit columns and joins are kept; other columns and dashed joins are scrambled. Open a table to see all of it." +
    (host ? " Untick something to measure the views without it." : "");
  const views = [
    result.tables.length > 0 && panel("Schema", legend, schema.node),
    panel("SQL", "Each statement runs by itself in DuckDB, on your database.", script),
  ];
  const charts = [
    result.frontier.length > 1 &&
      panel("Frontier", "The best views found at each size. Click a size to get them.", chart),
    result.ranking.length > 0 && rankingPanel(result),
  ];
  const node = h(
    "article",
    { class: "report" },
    heading(result),
    outcome !== result && findingsPanel(outcome),
    result.drivers?.length > 0 && driversPanel(result),
    figures,
    result.summary && h("p", { class: "summary" }, h("b", {}, "The answer. "), result.summary),
    outcome.warnings.map((warning) => h("div", { class: "notice warning" }, h("b", {}, "Warning: "), warning)),
    status,
    h(
      "div",
      { class: "pair" },
      [views, charts].map((panels) => h("div", { class: "stack" }, panels)),
    ),
    result.direction.length > 0 && cohortsPanel(result),
    host && panel("Rows", "What the views show of your database.", rows),
  );
  draw(false);
  return node;
}
