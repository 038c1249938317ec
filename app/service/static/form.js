// Starting a job.

import { COLLECTIONS, send } from "./api.js";
import { field, filePicker, options } from "./fields.js";
import { h, problem, put } from "./report/dom.js";

const KINDS = [
  ["explain", "Explain the model"],
  ["audit", "Audit it for leaks"],
  ["diff", "Compare two models"],
];
const ACTIONS = { explain: "Explain", audit: "Audit", diff: "Compare" };
const LANGUAGES = [
  ["projection", "Columns (projection)"],
  ["join", "Joins (join)"],
  ["selection", "Rows (selection)"],
  ["projection-selection", "Columns and rows"],
  ["join-projection", "Joins and columns"],
  ["join-projection-selection", "Joins, columns and rows"],
];

const SEARCHES = ["explain", "diff"];
const ALL = [...SEARCHES, "audit"];
const whole = (min, placeholder) => ({ type: "number", min, step: 1, placeholder });
const amount = (placeholder) => ({ type: "number", min: 0, step: "any", placeholder });
const names = { placeholder: "table.column, …", list: true };

// The field of the request, its label, the kinds that have it, its input, and a hint.
const OPTIONS = [
  ["forbid", "Forbidden columns", ["audit"], names, "The audit fails if the model relies on one."],
  ["max_size", "Largest size", SEARCHES, whole(0, "any")],
  ["max_deviation", "Largest deviation", SEARCHES, amount("any")],
  ["penalty", "Penalty", SEARCHES, amount("automatic"), "What one more column must save. Lower keeps more."],
  ["where", "Only instances where", ALL, { placeholder: "age > 40" }, "SQL over the entity's and the task's columns."],
  ["entity", "One entity", SEARCHES, { placeholder: "its key" }, "Explains a single prediction."],
  ["at", "At time", SEARCHES, { placeholder: "its latest" }],
  ["on", "Filter rows on", SEARCHES, names, "For a language with rows."],
  ["keep", "Always keep", SEARCHES, names],
  ["exclude", "Never keep", SEARCHES, names],
  ["instances", "Instances", ALL, whole(1, "100")],
  ["samples", "Scrambled databases", ALL, whole(1, "5")],
  ["seed", "Seed", ALL, whole(0, "0")],
];

export function startForm(onStarted) {
  const database = filePicker("Database", "databases", "A DuckDB file from whyview load.", refresh);
  const model = filePicker("Model", "models", "A bundle from whyview train or import-model.", refresh);
  const kind = h("select", { onchange: refresh }, options(KINDS));
  const [task, other] = [h("select", { required: true }), h("select", { required: true })];
  const language = h("select", {}, options(LANGUAGES));
  const submit = h("button", { class: "primary" });
  const note = h("div");
  const controls = [
    { name: "other_model", kinds: ["diff"], input: other, node: field("Second model", other) },
    { name: "language", kinds: SEARCHES, input: language, node: field("Language", language) },
    ...OPTIONS.map(([name, label, kinds, { list, ...attributes }, hint]) => {
      const input = h("input", { spellcheck: "false", autocapitalize: "off", ...attributes });
      return { name, kinds, list, input, node: field(label, input, hint) };
    }),
  ];
  let [pair, touched] = ["", false];

  function refresh() {
    const [tasks, before, second] = [database.chosen()?.tasks ?? [], task.value, other.value];
    const none = database.chosen() ? "None is stored with it" : "None yet";
    put(task, options(tasks.length ? tasks.map((name) => [name, name]) : [["", none]]));
    // A newly chosen model or database suggests the task that the model was trained for.
    const now = `${database.chosen()?.id} ${model.chosen()?.id}`;
    const wanted = [now !== pair && model.chosen()?.task, before].find((name) => tasks.includes(name));
    if (wanted) task.value = wanted;
    pair = now;
    const rest = model.items.filter((item) => item !== model.chosen());
    put(other, options(rest.length ? rest.map((item) => [item.id, item.name]) : [["", "Upload another model"]]));
    if (rest.some((item) => item.id === second)) other.value = second;
    for (const { kinds, input, node } of controls) node.hidden = input.disabled = !kinds.includes(kind.value);
    submit.textContent = ACTIONS[kind.value];
  }

  async function start(event) {
    event.preventDefault();
    const request = { database: database.chosen().id, model: model.chosen().id, task: task.value };
    for (const { name, list, input } of controls) {
      const text = input.value.trim();
      if (input.disabled || !text) continue;
      request[name] = list ? text.split(/\s*,\s*/).filter(Boolean) : input.type === "number" ? Number(text) : text;
    }
    put(note, h("progress", { "aria-label": "Checking the request" }));
    try {
      const job = await (await send("POST", COLLECTIONS[kind.value], request)).json();
      put(note);
      onStarted(job);
    } catch (error) {
      put(note, problem(error.message));
    }
  }

  /** Until someone has used the form, it follows the job on show, so that a variation is a click away. */
  function suggest(job) {
    if (touched) return;
    database.choose(job.database);
    model.choose(job.model);
    if (database.chosen()?.tasks.includes(job.task)) task.value = job.task;
  }

  const nodes = controls.map((control) => control.node);
  const more = h("details", {}, h("summary", {}, "More options"), h("div", { class: "stack" }, nodes.slice(3)));
  // A browser cannot point at a wrong value in a closed section.
  more.addEventListener("invalid", () => (more.open = true), true);
  const node = h(
    "form",
    { class: "stack", "aria-label": "New job", onsubmit: start, onchange: () => (touched = true) },
    [database.node, model.node, field("Task", task), field("Job", kind), nodes.slice(0, 3), more],
    h("div", { class: "launch" }, submit, note),
  );
  refresh();
  const nameOf = (id) => [...database.items, ...model.items].find((item) => item.id === id)?.name;
  return { node, nameOf, suggest, load: () => Promise.all([database.load(), model.load()]) };
}
