// The method's own figures, for those who ask.

import { fromZero, lane } from "./chart.js";
import { cohortTable } from "./cohorts.js";
import { breakable, grid, h, panel, tile } from "./dom.js";
import { counted, figure, fixed, percent, rounded } from "./format.js";
import { contents } from "./sentences.js";

export function measurementLine({ measured_on: on, language, method }) {
  const instances = counted(on.instances, `${on.split === "all" ? "" : `${on.split} `}instance`);
  const text = `Language ${language}, method ${method}. Measured on ${instances} and ${counted(on.samples, "scrambled database")}, with seed ${on.seed}.`;
  return h("p", { class: "hint" }, text);
}

/** The figures of `shown`, which are the answer's views or others that were picked. */
export function tiles(result, shown) {
  const inUnit = (absolute) => (absolute ? `; ${rounded(absolute.mean)} in the target's unit` : "");
  return [
    tile("Deviation", figure(shown.deviation), `when all else is scrambled${inUnit(shown.absolute_deviation)}`),
    tile("With nothing kept", fixed(result.empty_deviation.mean), `to beat${inUnit(result.empty_absolute_deviation)}`),
    tile("Size", shown.size, contents(shown) || "nothing is chosen"),
    shown.retention !== null && tile("Data shown", percent(shown.retention), "of the data cells"),
    shown === result &&
      result.necessity &&
      tile("Necessity", fixed(result.necessity.mean), "when only this is scrambled"),
    result.spread != null && tile("Spread", rounded(result.spread), "shares are of this"),
  ];
}

export function rankingPanel(result) {
  const place = fromZero(result.ranking.flatMap((rank) => [rank.without.mean, rank.alone.mean]));
  const cell = (estimate, tone) =>
    h("span", { class: "bar" }, lane(place, 0, estimate.mean, tone), h("span", { class: "number" }, figure(estimate)));
  const rows = result.ranking.map((rank) => [
    [h("code", {}, breakable(rank.name)), rank.kind === "join" && h("span", { class: "tag" }, "join")],
    cell(rank.without, "up"),
    cell(rank.alone, "second"),
  ]);
  const hint =
    `Deviations, beside ${fixed(result.deviation.mean)} for the answer. A long first bar means that it is needed; ` +
    "a short second one, that it nearly suffices.";
  const node = panel("Ranking", hint, grid("Deviations", ["Kept", "Without it", "With it alone"], rows));
  node.classList.add("ranking");
  return node;
}

export function cohortsPanel(result) {
  const place = (found) => result.ranking.findIndex((rank) => rank.name === found.name);
  const tables = [...result.direction]
    .sort((a, b) => place(a) - place(b))
    .map((found) => h("div", {}, h("h3", {}, h("code", {}, found.name)), cohortTable(result, found)));
  return panel("Cohorts", "Of each column and join that the views keep.", h("div", { class: "cohorts" }, tables));
}
