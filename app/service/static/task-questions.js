// The questions that settle a task whose label is a column, and the controls that all tasks share.

import { hiddenState } from "./drafts.js";
import { field } from "./fields.js";
import { button, h, options, put } from "./report/dom.js";

/** Gives `select` these [value, label] pairs, and keeps its value if that is among them. */
export function refill(select, pairs) {
  const { value } = select;
  put(select, options(pairs));
  if (pairs.some(([one]) => one === value)) select.value = value;
}

const named = (items) => items.map(({ name }) => [name, name]);

/** Tables that are only referred to come first. One without a key is listed, but cannot be picked. */
export function entitySelect(tables, attributes = {}) {
  const referrers = ({ name }) => tables.filter((one) => one.foreign_keys.some((key) => key.parent === name)).length;
  const isThing = (table) => referrers(table) > 0 && !table.foreign_keys.some((key) => key.parent !== table.name);
  const keyed = tables.filter((table) => table.primary_key.length);
  keyed.sort((a, b) => isThing(b) - isThing(a) || referrers(b) - referrers(a));
  const keyless = tables.filter((table) => !table.primary_key.length);
  const unusable = keyless.map(({ name }) => h("option", { disabled: true }, `${name} (has no key)`));
  return h("select", attributes, options(named(keyed)), unusable);
}

/** `read()` gives the task's fields, or null while one is missing. */
export function columnQuestions(tables) {
  const entity = entitySelect(tables, { onchange: offerTables });
  const [source, label, time] = [h("select", { onchange: offerColumns }), h("select"), h("select")];
  const key = h("select");
  const keyField = field("Its column that names the row", key);
  const tableOf = (select) => tables.find((table) => table.name === select.value);

  function offerTables() {
    refill(source, [["", "The same table"], ...named(tables.filter((table) => table !== tableOf(entity)))]);
    offerColumns();
  }

  function offerColumns() {
    const { columns, foreign_keys: keys, time_column: own } = tableOf(source) ?? tableOf(entity);
    const isTime = ({ role, type }) => role === "time" || /^(DATE|TIMESTAMP)/.test(type);
    // A table without a time of its own may have taken that of a parent.
    const parents = own ? [] : tables.filter((one) => one.time_column && keys.some((to) => to.parent === one.name));
    const inherited = parents.map((one) => Array(2).fill(`${one.name}.${one.time_column}`));
    const links = keys.filter((one) => one.parent === entity.value);
    keyField.hidden = !source.value || links.length === 1 || tableOf(entity).primary_key.length > 1;
    refill(key, [["", "The one named like its key"], ...named(columns)]);
    refill(label, [["", "Choose a column"], ...named(columns.filter(({ role }) => role === "data"))]);
    refill(time, [["", "No time: the model sees all rows"], ...named(columns.filter(isTime)), ...inherited]);
    if (source.value && own) time.value = own;
  }

  offerTables();
  const node = [
    field("For each row of", entity),
    field("Take the labels from", source, "The model sees nothing of another table that holds labels."),
    keyField,
    field("Predict the column", label),
    field("As of", time, "With a time, the model sees only the rows up to it."),
  ];
  const read = () =>
    label.value && {
      name: label.value,
      entity: entity.value,
      table: source.value || undefined,
      key: (!keyField.hidden && key.value) || undefined,
      label: label.value,
      time: time.value || undefined,
    };
  return { node, read, missing: "Choose the column to predict." };
}

/** `read()` gives the fields that are filled in. */
export function commonQuestions(tables) {
  const name = h("input", { maxlength: 255, placeholder: "optional" });
  const horizon = h("input", { type: "date" });
  const columns = tables.flatMap((table) =>
    table.columns.filter(({ role }) => role === "data").map((column) => ({ name: `${table.name}.${column.name}` })),
  );
  const choice = h("select", {}, options([["", "Add a column…"], ...named(columns)]));
  const list = h("div", { class: "toolbar" });
  const chip = (one) =>
    button(`${one} ×`, () => hidden.set(hidden.get().filter((other) => other !== one)), {
      "aria-label": `Do not hide ${one}`,
    });
  const hidden = hiddenState("Hidden columns", [], (names) => put(list, names.map(chip)));
  choice.addEventListener("input", () => {
    const wanted = choice.value;
    choice.value = "";
    if (wanted) hidden.set([...new Set([...hidden.get(), wanted])]);
  });
  const node = [
    field("Hide from the model", choice, "Columns that are filled in only once the outcome is known."),
    [hidden.node, list],
    field("Ignore the rows after", horizon, "Optional. For a checkpoint, the date at which its training data ended."),
    field("Name of the task", name),
  ];
  const read = () => ({
    ...(name.value.trim() && { name: name.value.trim() }),
    ...(horizon.value && { horizon: horizon.value }),
    ...(hidden.get().length && { hide: hidden.get() }),
  });
  return { node, read };
}
