// The views as a schema and as SQL, and the figures. All follow what is unticked or picked.

import { codeBlock, copyButton } from "./code.js";
import { button, h, panel, problem, put } from "./dom.js";
import { frontierChart } from "./frontier.js";
import { schemaView } from "./schema.js";

export function scriptPart(offer, host, stale = false) {
  const copy = copyButton("Copy SQL", offer.sql, { class: "primary", disabled: stale, "data-key": "copy" });
  return [h("div", { class: "toolbar" }, copy, host?.tools(offer)), codeBlock(offer.sql, "The views as SQL")];
}

export const rowsPanel = (rows) => panel("Rows", "What the views give on your database.", rows);

/**
 * `views` is the block of page/views_part.py. Its last offer is the answer, and each has one of `points`, if any has.
 * `host` adds what needs a server:
 *   measure(sql, exclude)  resolves to the offer of those views less `exclude`, or to null if it was overtaken;
 *                          a host that may start no job has none;
 *   abandon()              says that the last measurement is no longer wanted;
 *   tools(offer), rows(offer)  give elements for the views on show; `offer.views` is empty until they are measured.
 */
export function viewsSection(views, draw, host) {
  const { offers, points } = views;
  const answer = offers.at(-1);
  const excluded = new Set();
  let offered = answer;
  let shown = answer;

  const schema = schemaView(views.schema, answer.shows, host?.measure && toggle);
  const [figures, status] = [h("dl", { class: "tiles" }), h("div", { class: "status", role: "status" })];
  const [promise, chart, script, rows] = [h("p", { class: "lead" }), h("div"), h("div"), h("div")];
  const remarks = h("p", { class: "hint" }, views.remarks);

  function toggle(name, wanted) {
    if (wanted) excluded.delete(name);
    else excluded.add(name);
    update();
  }

  function choose(offer) {
    offered = offer;
    excluded.clear();
    update();
  }

  async function update() {
    if (!excluded.size) shown = offered;
    redraw(excluded.size > 0);
    if (!host?.measure) return;
    if (shown === answer && !excluded.size) return host.abandon();
    try {
      const measured = await host.measure(offered.sql, [...excluded].sort());
      if (measured === null) return;
      // A point of the frontier has its figures already, and lacks only the job that has its rows.
      const { path, views: names, richest } = measured;
      shown = excluded.size ? measured : { ...offered, path, views: names, richest };
      redraw(false);
    } catch (error) {
      const again = button("Try again", update);
      put(status, problem(`These views could not be measured. ${error.message} `, again, reset()));
    }
  }

  function reset() {
    const back = () => {
      choose(answer);
      schema.node.querySelector("button")?.focus({ preventScroll: true });
    };
    return button("Back to the answer", back, { "data-key": "reset" });
  }

  function redraw(stale) {
    const point = points[offers.indexOf(offered)];
    const less = excluded.size ? ` without ${[...excluded].join(", ")}` : "";
    const which = `${offered === answer ? "The answer" : `Size ${point.size}`}${less}`;
    const news = stale
      ? [h("span", { class: "spinner" }), `${which}: measuring…`]
      : [`${which}: off by `, h("b", {}, shown.distance), `, against ${answer.distance} for the answer.`];
    put(status, (stale || shown !== answer) && [h("span", {}, news), reset()]);
    put(promise, draw(shown.promise));
    put(figures, draw([shown.tiles, views.tiles]));
    schema.draw(offered.shows, shown.shows, excluded);
    const pick = (other) => choose(offers[points.indexOf(other)]);
    if (points.length > 1) put(chart, frontierChart(points, point, pick));
    put(script, scriptPart(shown, host, stale));
    if (host) put(rows, host.rows(shown));
    // What is on show is not what is ticked, so nobody must take it away.
    for (const node of [promise, figures, script, rows]) node.inert = stale;
    // The remarks are about the answer. They keep their room, so that no checkbox moves from under the pointer.
    remarks.style.visibility = shown === answer ? "" : "hidden";
  }

  const legend =
    "Lit columns and joins are kept; other columns and dashed joins are scrambled. Open a table to see all of it." +
    (host?.measure ? " Untick something to measure the views without it." : "");
  const frontier =
    points.length > 1 && panel("Frontier", "The best views found at each size. Click a size to get them.", chart);
  const method = [
    [h("p", { class: "hint" }, views.measurement), figures],
    [h("div", { class: "pair even" }, frontier, draw(views.ranking)), draw(views.cohorts)],
  ];
  redraw(false);
  return [
    h("div", { class: "part" }, views.title && h("h2", {}, views.title), promise, remarks),
    status,
    h(
      "div",
      { class: "pair" },
      views.schema.tables.length > 0 && panel("Schema", legend, schema.node),
      panel("SQL", "Each statement runs by itself in DuckDB, on your database.", script),
    ),
    host && rowsPanel(rows),
    h("details", { class: "method" }, h("summary", {}, "How it was measured"), h("div", { class: "stack" }, method)),
  ];
}
