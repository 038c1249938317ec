// Writing or uploading a task file.

import { actionForm, field, link, message, yamlInput } from "./fields.js";
import { button, folded, h, options, put } from "./report/dom.js";
import { yamlText } from "./yaml.js";

const FORECAST = `name: churn
entity: customers
query: |
  SELECT c.id, m.cutoff, count(o.id) = 0 AS churned
  FROM customers AS c
  CROSS JOIN range(DATE '2023-01-01', DATE '2024-01-01', INTERVAL 1 MONTH) AS m(cutoff)
  LEFT JOIN orders AS o
    ON o.customer_id = c.id AND o.ordered_at > m.cutoff AND o.ordered_at <= m.cutoff + INTERVAL 30 DAY
  GROUP BY ALL
label: churned
time: cutoff`;

/** For the list of tasks only: the server reads the file, and its jobs have the true name. */
function nameOf(text) {
  const value = (key) => new RegExp(`(?:^|[{,]\\s*)"?${key}"?: *["']?([^"'#,}\\r\\n]+)`, "m").exec(text)?.[1].trim();
  return value("name") ?? ([value("entity"), value("label")].filter(Boolean).join("-") || "task");
}

/** The questions that settle a task whose label is a column. `onChange` gets its document. */
function questions(tables, onChange) {
  const [entity, label, time] = [h("select", { onchange: offer }), h("select"), h("select")];
  const hidden = h("input", { placeholder: "table.column, …", spellcheck: "false", autocapitalize: "off" });
  const referred = (table) => tables.flatMap((one) => one.foreign_keys).some((key) => key.parent === table.name);
  const entities = tables.filter((table) => table.primary_key.length).sort((a, b) => referred(b) - referred(a));
  put(entity, options(entities.map(({ name }) => [name, name])));

  function offer() {
    const { columns = [], foreign_keys: keys = [], time_column: own } = entities[entity.selectedIndex] ?? {};
    const pairs = (suits) => columns.filter(suits).map(({ name }) => [name, name]);
    put(label, options([["", "Choose a column"], ...pairs(({ role }) => role === "data")]));
    const isTime = ({ role, type }) => role === "time" || /^(DATE|TIMESTAMP)/.test(type);
    // A table without a time of its own may have taken that of a parent.
    const parents = own ? [] : tables.filter((one) => one.time_column && keys.some((key) => key.parent === one.name));
    const inherited = parents.map((one) => Array(2).fill(`${one.name}.${one.time_column}`));
    put(time, options([["", "No time: the model sees all rows"], ...pairs(isTime), ...inherited]));
  }

  function write() {
    const hide = hidden.value
      .split(",")
      .map((name) => name.trim())
      .filter(Boolean);
    const [name, when] = [label.value || undefined, time.value || undefined];
    onChange({ name, entity: entity.value, label: name, time: when, hide: hide.length ? hide : undefined });
  }

  offer();
  const node = h(
    "div",
    { class: "stack", oninput: write, onchange: write },
    field("For each row of", entity),
    field("Predict the column", label),
    field("As of", time, "With a time, the model sees only the rows up to it."),
    field("Hide from the model", hidden, "Columns that are filled in only once the outcome is known."),
  );
  label.required = true;
  return { node, write, label };
}

export async function addTask(page) {
  const { subject } = page.form;
  const { database, task } = subject.chosen();
  if (!database) return message("A task needs a database", h("div", {}, link("Add your data", "add=database")));
  page.onSubject(() => subject.chosen().database?.id !== database.id && page.reload());

  const text = Object.assign(yamlInput(7), { required: true, oninput: () => ask(false) });
  const asked = questions((await subject.schema(database.id)).tables, (document) => (text.value = yamlText(document)));
  const afresh = button("Start a new task", () => ask(true), { class: "quiet" });
  const file = h("input", { type: "file", accept: ".yaml,.yml,.json", onchange: read });

  /** The questions would overwrite a file that was written by hand, so they go. */
  function ask(wanted) {
    asked.node.hidden = asked.label.disabled = !wanted;
    afresh.hidden = wanted;
    if (wanted) asked.write();
  }

  async function read() {
    const [chosen] = file.files;
    if (!chosen) return;
    const content = await chosen.text();
    // As on the command line, a task without a name takes its file's.
    const unnamed = /^entity:/im.test(content) && !/^name:/im.test(content);
    text.value = unnamed ? `${content.trimEnd()}\n${yamlText({ name: chosen.name.replace(/\.\w+$/, "") })}` : content;
    ask(false);
  }

  function use() {
    subject.remember(database.id, nameOf(text.value), text.value);
    subject.choose({ task: text.value });
    location.hash = "add=model";
  }

  ask(!task || task.isStored);
  if (task && !task.isStored) text.value = yamlText(task.value);
  const controls = [
    asked.node,
    field("Task file", text, "YAML, which you may edit. It is checked when a job uses it."),
    afresh,
    field("Or upload a task file", file),
    folded("Example: a forecast whose labels come from a query", () => h("pre", { tabindex: 0 }, FORECAST)),
  ];
  return message(
    "Say what to predict",
    h("p", {}, "On the database ", h("b", {}, database.name), "."),
    actionForm("New task", controls, "Use this task", use),
  );
}
