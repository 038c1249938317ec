// A selection: which rows of each table the model needs.

import { bold, h, panel } from "./dom.js";
import { listed, someOf } from "./format.js";

const LONGEST_IN_A_SENTENCE = 70;

/** [table, the SQL of its alternatives], in the order of the predicates. */
function filtersOf({ predicates }) {
  const tables = [...new Set(predicates.map((predicate) => predicate.table))];
  return tables.map((name) => [name, predicates.filter(({ table }) => table === name).map(({ sql }) => sql)]);
}

export function rowsSentence(result) {
  const filters = filtersOf(result);
  if (!filters.length) return "No group of rows stands out.";
  const whole = (name, terms) => result.tables?.find((table) => table.name === name)?.where ?? terms.join(" OR ");
  if (filters.length <= 2 && filters.map((filter) => whole(...filter)).join("").length <= LONGEST_IN_A_SENTENCE) {
    const parts = filters.map((filter) => [`the ${filter[0]} rows where `, bold(whole(...filter))]);
    return ["The model needs ", listed(parts), "."];
  }
  return ["Of ", someOf(filters.map(([name]) => bold(name))), ", the model needs only some rows."];
}

export function predicatesPanel(result) {
  const filters = filtersOf(result);
  const line = (name, ...what) => h("li", {}, bold(name), h("span", {}, what));
  const emptied = (result.tables ?? []).filter(
    ({ name, where }) => where !== null && !filters.some(([one]) => one === name),
  );
  const lines = [
    filters.map(([name, terms]) =>
      line(
        name,
        "where ",
        listed(
          terms.map((sql) => h("code", {}, sql)),
          "or",
        ),
      ),
    ),
    emptied.map(({ name }) => line(name, "no rows, since no group of them matters enough by itself")),
  ].flat();
  const hint = lines.length ? "The views keep these rows, and all rows of other tables." : "The views keep all rows.";
  return panel("The rows that matter", hint, h("ul", { class: "filters" }, lines));
}
