// Plots: the shape of a distillation's term, and lines.

import { lane, linear } from "./chart.js";
import { queryDetails } from "./code.js";
import { h, svg } from "./dom.js";
import { plainValue, rounded } from "./format.js";

const FRAME = { width: 340, height: 170, left: 48, right: 14, top: 10, bottom: 30 };
const NULL_WIDTH = 46;
const MOST_LINES = 8;

const withSign = (value) => (value > 0 ? "+" : "") + rounded(value);

/** Every contribution that a shape's plot shows. */
function shownHeights(shape) {
  const rest = [shape.other, shape.null_share > 0 && shape.null].filter(Boolean);
  return [...shape.points.map((point) => point.contribution), ...rest].flat();
}

/** The outputs that get a line: all, or those that the term moves most. */
function shownOutputs(shape) {
  const size = (output) => Math.max(...shape.points.map((point) => Math.abs(point.contribution[output])));
  const outputs = shape.points[0].contribution.map((_, output) => output);
  return outputs.sort((a, b) => size(b) - size(a)).slice(0, MOST_LINES);
}

function plotFrame(label, y, levels, ...children) {
  const rules = levels.map(([value, text]) => [
    svg("line", { class: value ? "rule" : "zero", x1: FRAME.left, x2: FRAME.width, y1: y(value), y2: y(value) }),
    svg("text", { x: FRAME.left - 6, y: y(value) + 4, "text-anchor": "end" }, text),
  ]);
  const viewBox = `0 0 ${FRAME.width} ${FRAME.height}`;
  return svg("svg", { class: "plot", viewBox, role: "img", "aria-label": label }, rules, children);
}

const axisText = (x, text, anchor = "middle") => svg("text", { x, y: FRAME.height - 6, "text-anchor": anchor }, text);

/** `low` and `high` are the same for all terms, so that their heights can be compared. */
function curvePlot(term, low, high) {
  const { points, deciles, null: none, null_share: nullShare } = term.shape;
  const floor = FRAME.height - FRAME.bottom;
  const y = linear(low, high, floor, FRAME.top);
  // A long thin tail would squeeze the part where most instances are into a corner.
  const reach = 2 * (deciles[9] - deciles[1]) || Infinity;
  const first = Math.min(points[0].value, Math.max(deciles[0], deciles[1] - reach));
  const last = Math.max(points.at(-1).value, Math.min(deciles[10], deciles[9] + reach));
  const x = linear(first, last, FRAME.left + 6 + (nullShare > 0 ? NULL_WIDTH : 0), FRAME.width - FRAME.right);
  const lines = shownOutputs(term.shape).map((output) => {
    const corners = points.map((point) => [point.value, point.contribution[output]]);
    const whole = [[first, corners[0][1]], ...corners, [last, corners.at(-1)[1]]];
    const dot = (cx, value, height) =>
      svg("circle", { cx, cy: y(height), r: 3 }, svg("title", {}, `${plainValue(value)}: ${withSign(height)}`));
    return svg(
      "g",
      { class: `series-${output % MOST_LINES}` },
      svg("polyline", { points: whole.map(([value, height]) => `${x(value)},${y(height)}`).join(" ") }),
      corners.map(([value, height]) => dot(x(value), value, height)),
      nullShare > 0 && dot(FRAME.left + 18, null, none[output]),
    );
  });
  let free = -Infinity;
  const labels = points.map(({ value }) => {
    const half = 3.4 * plainValue(value).length;
    const middle = Math.min(x(value), FRAME.width - half);
    if (middle - half < free) return false;
    free = middle + half + 6;
    return axisText(middle, plainValue(value));
  });
  const rug = deciles
    .slice(1, -1)
    .map((v) => svg("line", { class: "rug", x1: x(v), x2: x(v), y1: floor + 4, y2: floor + 11 }));
  const levels = [low, 0, high].filter((v) => !v || Math.abs(y(v) - y(0)) > 12).map((v) => [v, withSign(v)]);
  return plotFrame(term.reading, y, levels, lines, rug, labels, nullShare > 0 && axisText(FRAME.left + 18, "none"));
}

function categoryBars(term, low, high) {
  const { points, other, null: none, null_share: nullShare } = term.shape;
  const [output] = shownOutputs(term.shape);
  const rows = points.map((point) => [plainValue(point.value), point.contribution[output]]).sort((a, b) => b[1] - a[1]);
  rows.push(["any other", other[output]], ...(nullShare > 0 ? [["none", none[output]]] : []));
  const place = linear(low, high, 0, 100);
  return h(
    "div",
    { class: "categories" },
    rows.map(([name, height]) => [
      h("span", {}, name),
      lane(place, 0, height, height < 0 ? "down" : "up"),
      h("span", {}, withSign(height)),
    ]),
  );
}

function legend(entries) {
  const keys = entries.map(([series, name]) => h("span", { class: `series-${series % MOST_LINES}` }, name));
  return h("p", { class: "legend" }, keys);
}

export function termCards({ terms, classes }) {
  const heights = [0, ...terms.flatMap((term) => shownHeights(term.shape))];
  const cards = terms.map((term) => {
    const isCurve = term.shape.kind === "curve";
    const outputs = classes.length ? shownOutputs(term.shape).slice(0, isCurve ? undefined : 1) : [];
    return h(
      "article",
      { class: "term" },
      [h("h3", {}, term.title), h("p", { class: "hint" }, term.hint)],
      (isCurve ? curvePlot : categoryBars)(term, Math.min(...heights), Math.max(...heights)),
      outputs.length > 0 && legend(outputs.sort((a, b) => a - b).map((output) => [output, classes[output]])),
      queryDetails(term.sql),
    );
  });
  return h("div", { class: "terms" }, cards);
}

/** A point below the lowest tick is drawn on it. */
export function linePlot({ label, lines, across, up }) {
  const x = linear(across[0][0], across.at(-1)[0], FRAME.left + 14, FRAME.width - FRAME.right);
  const y = linear(up[0][0], up.at(-1)[0], FRAME.height - FRAME.bottom, FRAME.top);
  const seriesOf = (at) => (lines[at].is_reference ? MOST_LINES - 1 : at);
  const drawn = lines.map(({ points, is_reference: isReference }, at) => {
    const places = points.map(([along, height]) => [x(along), y(Math.max(height, up[0][0])), rounded(height)]);
    return svg(
      "g",
      { class: `series-${seriesOf(at)}${isReference ? " reference" : ""}` },
      svg("polyline", { points: places.map(([cx, cy]) => `${cx},${cy}`).join(" ") }),
      !isReference && places.map(([cx, cy, text]) => svg("circle", { cx, cy, r: 3 }, svg("title", {}, text))),
    );
  });
  const ticks = across.filter((_, at) => at % Math.ceil(across.length / 12) === 0);
  const axis = ticks.map(([value, text]) => axisText(Math.min(x(value), FRAME.width - 3.4 * text.length), text));
  return [plotFrame(label, y, up, drawn, axis), legend(lines.map(({ name }, at) => [seriesOf(at), name]))];
}
