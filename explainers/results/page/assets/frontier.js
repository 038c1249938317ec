// Deviation against size. Each point is a button.

import { svg } from "./dom.js";
import { fixed } from "./format.js";

const PLOT = { width: 440, height: 230, left: 46, right: 16, top: 20, bottom: 44 };

export function frontierChart(points, chosen, onChoose) {
  const step = tickStep(Math.max(0.001, ...points.map((point) => point.deviation + point.stderr)));
  const ticks = Math.max(1, ...points.map((point) => Math.ceil((point.deviation + point.stderr) / step)));
  const largest = Math.max(1, ...points.map((point) => point.size));
  const span = PLOT.width - PLOT.left - PLOT.right - 16;
  const floor = PLOT.height - PLOT.bottom;
  const x = (size) => PLOT.left + 16 + (span * size) / largest;
  const y = (value) => floor - ((floor - PLOT.top) * Math.max(0, value)) / (ticks * step);
  const reach = Math.min(40, span / largest);

  const rules = Array.from({ length: ticks + 1 }, (_, at) => [
    svg("line", { class: "rule", x1: PLOT.left, x2: PLOT.width - 4, y1: y(at * step), y2: y(at * step) }),
    svg("text", { x: PLOT.left - 6, y: y(at * step) + 4, "text-anchor": "end" }, +(at * step).toPrecision(3)),
  ]);
  const marks = points.map((point, at) => {
    const [cx, label] = [x(point.size), `Size ${point.size}: deviation ${fixed(point.deviation)}`];
    const onkeydown = (event) => {
      const next = { ArrowLeft: "previousElementSibling", ArrowRight: "nextElementSibling" }[event.key];
      if (next) event.currentTarget[next]?.focus();
      else if (event.key === "Enter" || event.key === " ") onChoose(point);
      else return;
      event.preventDefault();
    };
    const [low, high] = [y(point.deviation - point.stderr), y(point.deviation + point.stderr)];
    const control = { role: "button", tabindex: point === chosen ? 0 : -1, "aria-pressed": String(point === chosen) };
    return svg(
      "g",
      { class: "point", ...control, "aria-label": label, "data-key": at, onclick: () => onChoose(point), onkeydown },
      svg("title", {}, label),
      svg("rect", { x: cx - reach / 2, width: reach, y: 2, height: floor + 24, rx: 5 }),
      svg("line", { x1: cx, x2: cx, y1: low, y2: high }),
      svg("circle", { cx, cy: y(point.deviation), r: point === chosen ? 6 : 4 }),
      (point === chosen || point.size % Math.ceil(largest / 16) === 0) &&
        svg("text", { x: cx, y: floor + 20, "text-anchor": "middle" }, point.size),
      point === chosen && svg("text", { x: cx, y: high - 10, "text-anchor": "middle" }, fixed(point.deviation)),
    );
  });
  return svg(
    "svg",
    {
      class: "frontier",
      viewBox: `0 0 ${PLOT.width} ${PLOT.height}`,
      role: "group",
      "aria-label": "Deviation by size",
    },
    rules,
    svg("polyline", { points: points.map((point) => `${x(point.size)},${y(point.deviation)}`).join(" ") }),
    svg("g", {}, marks),
    svg("text", { x: x(largest / 2), y: PLOT.height - 4, "text-anchor": "middle" }, "size of the views"),
  );
}

/** A round step that covers `most` in at most five ticks. */
function tickStep(most) {
  const unit = 10 ** Math.floor(Math.log10(most / 5));
  return unit * [1, 2, 5, 10].find((factor) => factor * unit * 5 >= most);
}
