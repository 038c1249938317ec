// A forecast as a sentence with blanks.

import { h, options } from "./report/dom.js";
import { entitySelect, refill } from "./task-questions.js";

const FIGURES = {
  count: "the number of",
  sum: "the sum of",
  mean: "the mean of",
  min: "the least",
  max: "the greatest",
};
const ASKED = [
  ...Object.entries(FIGURES).map(([figure, words]) => [`whether ${figure}`, `whether ${words}`]),
  ...Object.entries(FIGURES),
  ["items", "the list of"],
];
const TESTS = {
  "=": "is",
  "<>": "is not",
  ">": "is more than",
  ">=": "is at least",
  "<": "is under",
  "<=": "is at most",
};
const UNITS = ["hours", "days", "weeks", "months", "years"];
const NUMBERS = /^(U?[A-Z]*INT(EGER)?|FLOAT|DOUBLE|DECIMAL.*)$/;
const FURTHEST = 4;

const select = (label, pairs = []) => h("select", { "aria-label": label }, options(pairs));
const quoted = (name) => `"${name.replaceAll('"', '""')}"`;

/** The dated tables whose rows belong to a row of `entity`. Where there are several ways, each is a choice. */
function eventTables(tables, entity) {
  const keysOf = (name) => tables.find((table) => table.name === name).foreign_keys;
  return tables
    .filter((table) => table.time_column || table.time_from.length)
    .flatMap((table) => {
      let ways = table.foreign_keys.map((key) => [key]);
      const arrives = (way) => way.at(-1).parent === entity;
      for (let step = 1; step < FURTHEST && !ways.some(arrives); step++) {
        ways = ways.flatMap((way) => keysOf(way.at(-1).parent).map((key) => [...way, key]));
      }
      ways = ways.filter(arrives);
      const via = (way) => way.find((key) => !ways.every((other) => other.includes(key)))?.name;
      return ways.map((way) => ({ table, via: via(way), steps: way.length }));
    })
    .sort((a, b) => a.steps - b.steps)
    .map((one) => ({ ...one, by: one.via ? ` (by ${one.via})` : "" }));
}

export const canForecast = (tables) =>
  tables.some((table) => table.primary_key.length && eventTables(tables, table.name).length);

/** A number and a unit. `read()` is undefined while there is no number. */
function span(label, count) {
  const number = h("input", { type: "number", min: 1, value: count, "aria-label": label });
  let suggested;
  const unit = select(`${label}: unit`);

  function suit(yearly) {
    const units = yearly ? ["years"] : UNITS;
    if (unit.length === units.length) return;
    refill(
      unit,
      units.map((one) => [one, one]),
    );
    [unit.value, number.value] = yearly ? ["years", count && 1] : ["days", count];
  }

  /** What holds while there is no number. */
  function suggest(text = "") {
    if (!number.value && text !== suggested)
      [number.placeholder, unit.value = unit.value] = (suggested = text).split(" ");
  }

  return {
    node: [number, unit],
    suit,
    suggest,
    read: () => (number.value ? `${number.value} ${unit.value}` : undefined),
  };
}

/** A condition on one column. `read()` gives it as SQL. */
function rowFilter() {
  const [column, value] = [select("Only rows where"), h("input", { "aria-label": "Value of that column" })];
  const test = select("Test of that column", [
    ...Object.entries(TESTS),
    ["IS NULL", "is empty"],
    ["NOTNULL", "is filled"],
  ]);
  let columns = [];

  function suit(table) {
    columns = table?.columns ?? [];
    refill(column, [["", "of any kind"], ...columns.map(({ name }) => [name, `where ${name}`])]);
    test.hidden = !column.value;
    value.hidden = test.hidden || !(test.value in TESTS);
  }

  function read() {
    if (!column.value || value.hidden) return column.value ? `${quoted(column.value)} ${test.value}` : undefined;
    const isNumber = NUMBERS.test(columns.find(({ name }) => name === column.value).type);
    if (isNumber && !value.value.trim()) return undefined;
    const literal =
      isNumber && /^-?\d+(\.\d+)?$/.test(value.value) ? value.value : `'${value.value.replaceAll("'", "''")}'`;
    // A row whose cell is empty is not that value either.
    return `${quoted(column.value)} ${test.value === "<>" ? "IS DISTINCT FROM" : test.value} ${literal}`;
  }

  return { node: [column, test, value], suit, read };
}

/** `read()` gives the task's fields, or null while one is missing. */
export function forecastQuestions(tables) {
  const entity = entitySelect(tables, { "aria-label": "For each row of" });
  const [asked, of, among] = [select("Predict", ASKED), select("Of"), select("Ask about")];
  const test = select("Comparison", Object.entries(TESTS));
  const limit = h("input", { type: "number", step: "any", value: 0, "aria-label": "Compared with" });
  const [within, last] = [span("In the next", 30), span("In the last", 90)];
  const [every, filter] = [span("Every", ""), rowFilter()];
  const [comparison, recently] = [h("span", {}, test, limit), h("span", {}, "in the last", last.node)];
  let [events, choices] = [[], []];
  const figure = () => asked.value.replace("whether ", "");
  const chosen = () => choices.find(({ label }) => label === of.value);

  function valuesOf({ name, columns, foreign_keys: keys }) {
    if (figure() === "count") return [name];
    const items = keys.filter((key) => key.columns.length === 1 && key.parent !== entity.value);
    const numbers = columns.filter(({ role, type }) => role === "data" && (NUMBERS.test(type) || type === "BOOLEAN"));
    const names = figure() === "items" ? items.map((key) => key.columns[0]) : numbers.map((column) => column.name);
    return names.map((column) => `${name}.${column}`);
  }

  const unitOf = (table) => {
    const key = table.foreign_keys.find(({ columns }) => `${columns}` === `${table.time_from}`);
    return key ? unitOf(tables.find(({ name }) => name === key.parent)) : table.time_unit;
  };

  function offer() {
    events = eventTables(tables, entity.value).map((one) => ({ ...one, label: one.table.name + one.by }));
    choices = events.flatMap((one) => valuesOf(one.table).map((value) => ({ ...one, value, label: value + one.by })));
    refill(of, choices.length ? choices.map(({ label }) => [label, label]) : [["", "nothing suits"]]);
    refill(among, [["", "all that exist by then"], ...events.map(({ label }) => [label, `those with ${label}`])]);
    for (const one of [within, last, every]) one.suit(Boolean(chosen()) && unitOf(chosen().table) === "year");
    every.suggest(within.read());
    filter.suit(chosen()?.table);
    [comparison.hidden, recently.hidden] = [asked.value === figure(), !among.value];
  }

  function read() {
    if (!chosen() || !within.read() || !(comparison.hidden || limit.value)) return null;
    const is = comparison.hidden ? undefined : `${test.value} ${Number(limit.value)}`;
    const active = events.find(({ label }) => label === among.value);
    return {
      name: `${chosen().value} in ${within.read()}`,
      entity: entity.value,
      forecast: { [figure()]: chosen().value, within: within.read(), where: filter.read(), via: chosen().via, is },
      among: active && { count: active.table.name, last: last.read(), via: active.via },
      every: every.read(),
    };
  }

  const first = [...entity.options].find(({ disabled, value }) => !disabled && eventTables(tables, value).length);
  entity.value = first?.value ?? entity.value;
  offer();
  const line = (...parts) => h("div", {}, parts);
  const node = h(
    "div",
    { class: "sentence", oninput: offer },
    line("For each row of", entity),
    line("predict", asked, of),
    line("in the next", within.node, comparison),
    line("counting rows", filter.node),
    line("Ask about", among, recently),
    line("once every", every.node),
  );
  return {
    node,
    read,
    missing: "Fill in the sentence. It needs a table with a time, and a join from there to these rows.",
  };
}
