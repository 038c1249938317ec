// Predictions, and how far they move, in the unit that a person thinks in.

import { percent, rounded, scaled } from "./format.js";

const recommends = (result) => result.measured_on.task_kind === "recommendation";

const isProbability = (result) => ["binary", "multiclass"].includes(result.measured_on.task_kind);

export const isPair = (result) => result.measured_on.item != null;

/** Whether it is about a recommender's top k, and not about a number. */
export const isList = (result) => recommends(result) && !isPair(result);

/** `level` writes a value and `change` a signed part of one, both to the precision that `scale` calls for. */
export function plainUnits(scale, factor = 1, level = "", change = "") {
  const number = (value) => scaled(factor * value, factor * scale);
  return {
    level: (value) => number(value) + level,
    change: (value) => (number(value).startsWith("−") ? "" : "+") + number(value) + change,
  };
}

/** The same for the predictions of `result`'s model. */
export const unitsOf = (result, scale) =>
  isProbability(result) ? plainUnits(scale, 100, "%", " points") : plainUnits(scale);

/** A deviation of `result`'s model in words. `absolute` is the same in the target's unit, where that was measured. */
export function movement(result, deviation, absolute = null) {
  if (absolute) return rounded(+absolute.mean.toPrecision(2));
  if (isList(result)) return `${percent(deviation.mean)} of the top ${result.measured_on.k}`;
  if (!isProbability(result)) return `${percent(deviation.mean)} of their size`;
  const points = 100 * deviation.mean;
  const tiny = points > 0 && points < 0.1 && result.empty_deviation.mean > 0.01;
  return `${tiny ? "<0.1" : rounded(+points.toPrecision(2))} points`;
}

/** What a mean prediction is of. Results that have no drivers say so only in their directions. */
export const predicted = (result) => result.predicts ?? result.direction?.[0]?.predicts ?? "the prediction";
