// One table of a proposed schema file, as controls for its key, its joins and its time.

import { hiddenState } from "./drafts.js";
import { field } from "./fields.js";
import { button, h, options, put } from "./report/dom.js";

const UNITS = [
  ["", "Choose: they look like no times"],
  ["year", "years"],
  ["s", "seconds since 1970"],
  ["ms", "milliseconds since 1970"],
  ["us", "microseconds since 1970"],
  ["ns", "nanoseconds since 1970"],
];

const names = (value) => [value ?? []].flat();
const sameNames = (one, other) => JSON.stringify(names(one)) === JSON.stringify(names(other));

/** A select whose choices are [fields of the table's entry, label]. It starts at the first. */
function fieldsSelect(choices) {
  const unique = choices.filter(([, label], at) => choices.findIndex(([, other]) => other === label) === at);
  const select = h("select", {}, options(unique.map(([, label]) => [label, label])));
  return Object.assign(select, { fields: () => unique[select.selectedIndex][0] });
}

/** The evidence is for what was proposed, so it goes once something else is picked. */
function reasoned(label, select, reason) {
  const node = field(label, select, reason);
  select.addEventListener("change", () => reason && (node.lastChild.hidden = select.selectedIndex > 0));
  return node;
}

function keySelect({ distinct, row_number: numbered, primary_key: key }, columns) {
  if (distinct) return fieldsSelect([[{}, `each ${names(distinct.key).join(" and ")} of ${distinct.table}`]]);
  const byColumns = (some) => [{ primary_key: some }, some.join(" and ") || "none"];
  const byRow = [{ row_number: numbered ?? "row_id" }, "a new column of row numbers"];
  const first = numbered ? byRow : byColumns(names(key));
  return fieldsSelect([first, ...columns.map((column) => byColumns([column])), byRow, byColumns([])]);
}

function timeSelect(table, types) {
  const own = (column) => [{ time_column: column }, column ?? "none: always visible"];
  const inherited = (columns) => [
    { time_from: columns },
    `that of the row that ${names(columns).join(" and ")} refers to`,
  ];
  const possible = Object.keys(types).filter((column) => /^(DATE|TIMESTAMP|U?[A-Z]*INT|DOUBLE)/.test(types[column]));
  const first = table.time_from ? inherited(table.time_from) : own(table.time_column ?? null);
  return fieldsSelect([
    first,
    own(null),
    ...possible.map(own),
    ...(table.foreign_keys ?? []).map((key) => inherited(key.columns)),
  ]);
}

function joinList(name, tables, columns, evidence) {
  const [joins, list] = [[], h("ul")];

  function add(key, checked) {
    const isIt = (one) => one.parent === key.parent && sameNames(one.columns, key.columns);
    const known = joins.find((join) => isIt(join.key));
    if (known) return (known.box.checked = true);
    const box = h("input", { type: "checkbox", checked });
    const [reason, note] = [evidence.find(isIt)?.reason, h("small")];
    joins.push({ key, box, reason, note });
    const text = `${names(key.columns).join(", ")} → ${key.parent}`;
    list.append(h("li", {}, h("label", {}, box, text), note));
  }

  function ask() {
    const select = (label, values) => h("select", { "aria-label": label }, options(values.map((one) => [one, one])));
    const [column, parent] = [select("Column", columns), select("Table that it refers to", Object.keys(tables))];
    put(
      adder,
      column,
      "→",
      parent,
      button("Add", () => added.set([...added.get(), { columns: column.value, parent: parent.value }])),
    );
    column.focus();
  }

  /** Evidence for a join is about the key that its parent had in the proposal. */
  function follow(cards) {
    for (const { key, reason, note } of joins) {
      const parent = cards.find((card) => card.name === key.parent);
      const now = parent && !key.parent_columns && parent.changedKey();
      if (parent && !parent.isKept()) put(note, `Left out, as ${key.parent} is.`);
      else if (now === "none") put(note, `${key.parent} has no key now, so this cannot join.`);
      else put(note, now ? `Not checked: the key of ${key.parent} is now ${now}.` : reason);
    }
  }

  let shown = 0;
  const added = hiddenState("Added joins", [], (keys) => {
    for (const key of keys.slice(shown)) add(key, true);
    shown = keys.length;
  });
  for (const key of tables[name].foreign_keys ?? []) add(key, true);
  for (const { about, columns: some, parent } of evidence) {
    if (about === "rejected_foreign_key") add({ columns: some, parent }, false);
  }
  const adder = h("div", { class: "toolbar" }, button("Add a join", ask, { class: "quiet" }));
  const read = () => joins.filter((join) => join.box.checked).map((join) => join.key);
  return { node: h("div", { class: "field joins" }, h("b", {}, "Joins"), added.node, list, adder), read, follow };
}

/** `read(kept)` gives the table's entry, without joins to tables whose names are not among `kept`. */
export function tableCard(name, tables, allEvidence, units = {}) {
  const table = tables[name];
  const evidence = allEvidence.filter((one) => one.table === name);
  const reason = (about) => evidence.find((one) => one.about === about)?.reason;
  const taken = table.distinct?.columns.map((column) => [column, tables[table.distinct.table]?.types?.[column] ?? ""]);
  const types = table.types ?? Object.fromEntries(taken ?? []);
  const [key, time] = [keySelect(table, Object.keys(types)), timeSelect(table, types)];
  const joins = joinList(name, tables, Object.keys(types), evidence);
  const unit = h("select", { required: true }, options(UNITS));
  const unitField = field("Its numbers are", unit);
  const showUnit = () => {
    const column = time.fields().time_column;
    unitField.hidden = unit.disabled = /^(DATE|TIME|VARCHAR|$)/.test(types[column] ?? "");
    unit.value = (column === table.time_column && table.time_unit) || units[column] || "";
  };
  time.addEventListener("change", showUnit);
  showUnit();

  const controls = [reasoned("Key", key, reason("primary_key")), reasoned("Time", time, reason("time")), unitField];
  const body = h("div", { class: "stack" }, controls, joins.node);
  const onchange = () => ([body.inert, unit.required] = [!kept.checked, kept.checked]);
  const kept = h("input", { type: "checkbox", checked: true, onchange });
  const node = h("fieldset", { class: "card" }, h("legend", {}, h("label", {}, kept, name)), body);

  function read(keptNames) {
    const { primary_key, row_number, time_column, time_from, time_unit, foreign_keys, ...rest } = table;
    const keys = joins.read().filter((join) => keptNames.includes(join.parent));
    const timed = { ...time.fields(), ...(!unitField.hidden && { time_unit: unit.value }) };
    return { ...key.fields(), foreign_keys: keys, ...timed, ...rest };
  }

  const changedKey = () => key.selectedIndex > 0 && key.value;
  return { name, node, read, changedKey, follow: joins.follow, isKept: () => kept.checked };
}
