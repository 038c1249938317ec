// One prediction: the way from the average to its value, and for a recommended item the rows that carry its score.

import { barChart, fromZero, lane, waterfall } from "./chart.js";
import { panel } from "./dom.js";
import { driverNote, driverRow } from "./drivers.js";
import { counted, plainValue, rounded } from "./format.js";
import { plainMeasure, scaleOf } from "./sentences.js";
import { isPair, unitsOf } from "./units.js";

function ownValue(driver) {
  const { kind, value, measure, column, label } = driver;
  // What decides which items suit an entity has no value of its own.
  if (kind === "identity" || (driver.side && value == null && !driver.cohorts.length)) return driverNote(driver);
  if (value == null) return "it has none";
  if (kind === "timing" && value === 0) return "the latest is from that very time";
  if (kind === "timing") return `the latest is ${rounded(value)} day${value === 1 ? "" : "s"} old`;
  if (label.startsWith("number of ") && kind === "count") return counted(value, "row");
  return measure === column ? plainValue(value) : `${plainMeasure(measure)}: ${plainValue(value)}`;
}

export function predictionPanel(result) {
  const steps = result.drivers.map((one) => ({ ...driverRow(result, one), effect: one.effect, note: ownValue(one) }));
  steps.push({ label: "everything else", style: "rest", effect: result.rest });
  const noun = isPair(result) ? "score" : "prediction";
  const chart = waterfall(
    ["", "Effect", "In this case"],
    { label: `average ${noun}`, value: result.baseline },
    steps,
    { label: `this ${noun}`, value: result.prediction },
    unitsOf(result, scaleOf(result)),
  );
  return panel(`What makes this ${noun}`, "Each bar starts where the one above it ends.", chart);
}

export function evidencePanel(result) {
  const effects = result.evidence.map((row) => row.effect);
  const [place, { change }] = [fromZero(effects), unitsOf(result, scaleOf(result))];
  const rows = result.evidence.map(({ label, effect }) => ({
    label,
    bar: lane(place, 0, effect, effect < 0 ? "down" : "up"),
    number: change(effect),
  }));
  const hint = "Each bar is how much lower the score is without those rows alone, so the bars do not add up.";
  return panel("The rows that carry the score", hint, barChart(["", "Effect"], rows));
}
