// What the model relies on: one bar for each driver, or for one prediction each driver's signed effect.

import { bar } from "./bars.js";
import { grid, h, panel } from "./dom.js";
import { percent, rounded } from "./format.js";

export function driversPanel(result) {
  const node = result.prediction === null ? sharesPanel(result) : effectsPanel(result);
  node.classList.add("drivers");
  return node;
}

function sharesPanel({ drivers, unexplained, spread, predicts }) {
  const rows = drivers.map(({ label, share, stderr, reading }) => [
    label,
    bar(percent(share), 0, 1, [
      ["fill", 0, share],
      ["error", share - stderr, share + stderr],
    ]),
    reading,
  ]);
  rows.push([h("i", {}, "unexplained"), bar(percent(unexplained), 0, 1, [["fill second", 0, unexplained]]), ""]);
  const hint = `Shares of the spread: the predictions of two instances differ by ${rounded(spread)} on average.`;
  return panel("Drivers", hint, grid("Shares", ["Driver", "Share", `Direction of ${predicts}`], rows));
}

function effectsPanel({ drivers, rest, prediction, baseline, predicts }) {
  const effects = [...drivers.map((driver) => driver.effect), rest];
  const [low, high] = [Math.min(0, ...effects), Math.max(0, ...effects)];
  const signed = (kind, effect) => bar(`${effect < 0 ? "" : "+"}${rounded(effect)}`, low, high, [[kind, 0, effect]]);
  const rows = drivers.map(({ label, effect, measure, value }) => [
    label,
    signed("fill", effect),
    `${measure}: ${typeof value === "number" ? rounded(value) : (value ?? "none")}`,
  ]);
  rows.push([h("i", {}, "the rest"), signed("fill second", rest), ""]);
  const hint = `The effects lead from the mean, ${rounded(baseline)}, to ${predicts}, ${rounded(prediction)}.`;
  return panel("Drivers", hint, grid("Effects", ["Driver", "Effect", "Its own value"], rows));
}
