// What a bar opens into: the mean prediction of the cases in each range of its value.

import { fromZero, lane } from "./chart.js";
import { queryDetails } from "./code.js";
import { grid, h } from "./dom.js";
import { percent } from "./format.js";
import { plainMeasure } from "./sentences.js";
import { predicted, unitsOf } from "./units.js";

/** `found` is a driver or a direction. */
export function cohortTable(result, found) {
  const means = found.cohorts.map((cohort) => cohort.mean_prediction);
  const place = fromZero(means);
  const { level } = unitsOf(result, Math.max(...means) - Math.min(...means) || means[0]);
  const rows = found.cohorts.map(({ value, share, mean_prediction: mean }) => [
    value,
    percent(share),
    h("span", { class: "bar" }, lane(place, 0, mean), h("span", { class: "number" }, level(mean))),
  ]);
  const measure = plainMeasure(found.measure);
  const caution = "The groups differ in other ways too, so this is association, not cause.";
  return h(
    "div",
    { class: "cohort" },
    grid(`Cohorts by ${measure}`, [measure, "cases", `mean of ${found.predicts ?? predicted(result)}`], rows),
    h(
      "p",
      { class: "hint" },
      [found.kind === "timing" && `Times are those of ${found.table}.${found.column}.`, found.note, caution]
        .filter(Boolean)
        .join(" "),
    ),
    found.sql && queryDetails(found.sql),
  );
}
