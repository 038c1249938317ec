// Below the answer: the views as a schema and as SQL, and the figures. All follow what is unticked or picked.

import { codeBlock, copyButton } from "./code.js";
import { button, h, panel, problem, put } from "./dom.js";
import { cohortsPanel, measurementLine, rankingPanel, tiles } from "./figures.js";
import { counted, listed, percent } from "./format.js";
import { frontierChart } from "./frontier.js";
import { atPoint } from "./reach.js";
import { schemaView } from "./schema.js";
import { promiseSentence } from "./sentences.js";
import { isList, movement } from "./units.js";

/** What a reader would miss who compares the views with the drivers. */
function remarks(result) {
  const { drivers = [], language, interchangeable = [], deviation, clear_deviation: clear, measured_on: on } = result;
  const shareOf = (...kinds) => drivers.reduce((sum, { kind, share }) => sum + kinds.includes(kind) * share, 0);
  const [free, what] = language.includes("join")
    ? [shareOf("timing"), "times"]
    : [shareOf("timing", "count"), "joins and times"];
  return [
    free >= 0.25 &&
      `The views also keep all ${what}, which carry ${percent(Math.min(1, free))} of what the model relies on.`,
    shareOf("identity") > 0 && "What the model has learned of each item stays as it is.",
    clear &&
      deviation.mean - clear.mean >= 0.05 &&
      `Leaving aside swaps of items with almost equal scores, ${percent(clear.mean)} changes.`,
    isList(result) &&
      on.candidates != null &&
      `Each list was chosen from up to ${counted(on.candidates, "candidate")}, so the true share may be higher.`,
    ...interchangeable.map(({ kept, others }) => `${listed(others, "or").join("")} could take the place of ${kept}.`),
  ].filter(Boolean);
}

/**
 * `host` adds what needs a server:
 *   measure(sql, exclude)  resolves to the result of those views less `exclude`, or to null if it was overtaken;
 *                          a host that may start no job has none;
 *   abandon()              says that the last measurement is no longer wanted;
 *   tools(shown), rows(shown)  give elements for the views on show; `shown.views` is null until they are measured.
 */
export function viewsSection(result, host) {
  const answer = result.frontier.at(-1);
  const excluded = new Set();
  let point = answer;
  let offered = result;
  let shown = result;

  const schema = schemaView(result, host?.measure && toggle);
  const [figures, status] = [h("dl", { class: "tiles" }), h("div", { class: "status", role: "status" })];
  const [promise, chart, script, rows] = [h("p", { class: "lead" }), h("div"), h("div"), h("div")];
  const remarked = h("p", { class: "hint" }, remarks(result).join(" "));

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
    if (!host?.measure) return;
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
    const inUnit = shown.absolute_deviation && result.absolute_deviation;
    const moved = (views) => movement(result, views.deviation, inUnit && views.absolute_deviation);
    const news = stale
      ? [h("span", { class: "spinner" }), `${which}: measuring…`]
      : [`${which}: off by `, h("b", {}, moved(shown)), `, against ${moved(result)} for the answer.`];
    put(status, (stale || shown !== result) && [h("span", {}, news), reset()]);
    // A score's page opens with this sentence.
    put(promise, (shown !== result || result.method !== "score") && promiseSentence(result, shown));
    put(figures, tiles(result, shown));
    schema.draw(offered.tables, shown.tables, excluded);
    if (result.frontier.length > 1) put(chart, frontierChart(result.frontier, point, choose));
    const copy = copyButton("Copy SQL", shown.sql, { class: "primary", disabled: stale, "data-key": "copy" });
    put(script, h("div", { class: "toolbar" }, copy, host?.tools(shown)), codeBlock(shown.sql, "The views as SQL"));
    if (host) put(rows, host.rows(shown));
    // What is on show is not what is ticked, so nobody must take it away.
    for (const node of [promise, figures, script, rows]) node.inert = stale;
    // The remarks are about the answer. They keep their room, so that no checkbox moves from under the pointer.
    remarked.style.visibility = shown === result ? "" : "hidden";
  }

  const legend =
    "Lit columns and joins are kept; other columns and dashed joins are scrambled. Open a table to see all of it." +
    (host?.measure ? " Untick something to measure the views without it." : "");
  const method = h(
    "details",
    { class: "method" },
    h("summary", {}, "How it was measured"),
    h(
      "div",
      { class: "stack" },
      [measurementLine(result), figures],
      h(
        "div",
        { class: "pair even" },
        result.frontier.length > 1 &&
          panel("Frontier", "The best views found at each size. Click a size to get them.", chart),
        result.ranking.length > 0 && rankingPanel(result),
      ),
      result.direction.length > 0 && cohortsPanel(result),
    ),
  );
  draw(false);
  return [
    h("div", { class: "part" }, h("h2", {}, "The data that it needs, as SQL views"), promise, remarked),
    status,
    h(
      "div",
      { class: "pair" },
      result.tables.length > 0 && panel("Schema", legend, schema.node),
      panel("SQL", "Each statement runs by itself in DuckDB, on your database.", script),
    ),
    host && panel("Rows", "What the views show of your database.", rows),
    method,
  ];
}
