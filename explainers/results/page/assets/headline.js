// The top of a report: what was measured, and the figures.

import { h } from "./dom.js";
import { counted, figure, fixed, percent, rounded } from "./format.js";

export function heading(result) {
  const on = result.measured_on;
  const audience =
    on.entity !== null ? `entity ${on.entity}${on.at ? ` at ${on.at}` : ""}` : on.where && `where ${on.where}`;
  const facts = [
    result.language,
    audience,
    counted(on.instances, `${on.split === "all" ? "" : `${on.split} `}instance`),
    counted(on.samples, "scrambled database"),
    `seed ${on.seed}`,
  ];
  return h(
    "div",
    {},
    h("h1", { tabindex: -1 }, `What the model of ${on.task} relies on`),
    h("p", { class: "hint" }, facts.filter(Boolean).join(" · ")),
  );
}

/** The figures of `shown`, which are the answer's views or others that were picked. */
export function tiles(result, shown) {
  const tile = (label, value, note) =>
    h("div", { class: "tile" }, h("dt", {}, label), h("dd", {}, h("b", {}, value), note));
  const inUnit = (absolute) => (absolute ? `; ${rounded(absolute.mean)} in the target's unit` : "");
  const parts = [
    [shown.columns, "column"],
    [shown.joins, "join"],
    [shown.predicates, "predicate"],
  ];
  const contents = parts.filter(([items]) => items.length).map(([items, noun]) => counted(items.length, noun));
  return [
    tile("Deviation", figure(shown.deviation), `when all else is scrambled${inUnit(shown.absolute_deviation)}`),
    tile("With nothing kept", fixed(result.empty_deviation.mean), `to beat${inUnit(result.empty_absolute_deviation)}`),
    tile("Size", shown.size, contents.join(", ") || "nothing is chosen"),
    shown.retention !== null && tile("Data shown", percent(shown.retention), "of the data cells"),
    shown === result &&
      result.necessity &&
      tile("Necessity", fixed(result.necessity.mean), "when only this is scrambled"),
  ];
}
