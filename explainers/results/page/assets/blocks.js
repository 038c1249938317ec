// Drawing a page from its blocks. Python has chosen them and worded every figure (see page/blocks.py).

import { lane, linear } from "./chart.js";
import { queryDetails } from "./code.js";
import { breakable, folded, grid, h, options, panel, put, warningNotices } from "./dom.js";
import { linePlot, termCards } from "./shapes.js";
import { rowsPanel, scriptPart, viewsSection } from "./views.js";

/** `newHost()` gives a `host` as for `viewsSection`, or null. `models` are the names of a diff's models, if known. */
export function drawPage(page, newHost = () => null, models = []) {
  const host = newHost();
  const painters = {
    element: ({ tag, attributes, parts }) => h(tag, attributes, draw(parts)),
    name: ({ text }) => breakable(text),
    model: ({ at, which }) => (models[at] ? `${which}: ${models[at]}` : `${which} model`),
    panel: ({ title, hint, parts }) => panel(title, hint, draw(parts)),
    folded: ({ summary, parts, style }) => folded(draw(summary), () => draw(parts), { class: style }),
    grid: ({ label, headers, rows }) => grid(label, headers, draw(rows)),
    lane: ({ span, start, end, tone }) => lane(linear(...span, 0, 100), start, end, tone),
    query: ({ sql }) => queryDetails(sql),
    warnings: ({ warnings }) => warningNotices(warnings),
    views: (views) => viewsSection(views, draw, newHost()),
    script: ({ offer }) => scriptPart(offer, host),
    rows: ({ offer }) => host && rowsPanel(host.rows(offer)),
    terms: termCards,
    lines: linePlot,
    choice,
  };

  function draw(part) {
    return Array.isArray(part) ? part.map(draw) : part?.block ? painters[part.block](part) : part;
  }

  function choice({ labels, pages }) {
    const chosen = h("div", { class: "stack" });
    const show = () => put(chosen, draw(pages[select.value]));
    const select = h("select", { onchange: show }, options([...draw(labels).entries()]));
    show();
    return [h("label", { class: "toolbar part" }, h("h2", {}, "In full:"), select), chosen];
  }

  return h("article", { class: "report" }, draw(page.blocks));
}
