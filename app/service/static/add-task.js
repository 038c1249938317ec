// Saying what to predict: as a forecast, as a column, or in a task file.

import { hiddenState, keepTyped, recall, setControl } from "./drafts.js";
import { actionForm, field, link, message, ways, yamlInput } from "./fields.js";
import { canForecast, forecastQuestions } from "./forecast-form.js";
import { button, h } from "./report/dom.js";
import { taskPreview } from "./task-preview.js";
import { columnQuestions, commonQuestions } from "./task-questions.js";
import { yamlText } from "./yaml.js";

const EXAMPLE = `entity: customers
query: |
  SELECT id, signed_up, plan = 'pro' AS upgraded FROM customers
label: upgraded
time: signed_up`;

/** `replace(text)` keeps what was there, for a button that brings it back. */
function fileQuestions() {
  const text = Object.assign(yamlInput(14), { placeholder: EXAMPLE });
  const back = button("Bring back the earlier text", () => replace(earlier.get()), { class: "quiet", hidden: true });
  const earlier = hiddenState("Earlier text", "", (value) => (back.hidden = !value));
  const file = h("input", { type: "file", accept: ".yaml,.yml,.json", onchange: upload });

  function replace(content) {
    if (text.value.trim() && text.value !== content) earlier.set(text.value);
    setControl(text, content);
  }

  async function upload() {
    const [chosen] = file.files;
    if (!chosen) return;
    const content = await chosen.text();
    // As on the command line, a task without a name takes its file's.
    const unnamed = /^entity:/im.test(content) && !/^name:/im.test(content);
    replace(unnamed ? `${content.trimEnd()}\n${yamlText({ name: chosen.name.replace(/\.\w+$/, "") })}` : content);
  }

  const node = [field("Task file", text, "YAML."), earlier.node, back, field("Or upload a task file", file)];
  return { node, replace, read: () => text.value.trim() && text.value, missing: "Write or upload a task file." };
}

function withoutKeys(database) {
  const load = recall(`load:${database.id}`);
  return message(
    "A task needs a table with a key",
    h("p", {}, `No table of ${database.name} has a key, so there are no rows to predict for. Row numbers will do.`),
    h(
      "div",
      {},
      load ? link("Change the keys", `job=${load}`) : link("Add the data again, with a key", "add=database"),
    ),
  );
}

export async function addTask(page) {
  const { subject } = page.form;
  const { database, task } = subject.chosen();
  if (!database) return message("A task needs a database", h("div", {}, link("Add your data", "add=database")));
  page.onSubject(() => subject.chosen().database?.id !== database.id && page.reload());
  const { tables } = await subject.schema(database.id);
  if (!tables.some((table) => table.primary_key.length)) return withoutKeys(database);

  const [file, common, preview] = [fileQuestions(), commonQuestions(tables), taskPreview(database, tables)];
  const all = { "A forecast": forecastQuestions(tables), "A column": columnQuestions(tables), "A task file": file };
  const parts = Object.entries(all).map(([label, { node }]) => [label, h("div", { class: "stack" }, node)]);
  const kinds = ways("What is predicted", parts, canForecast(tables) ? "A forecast" : "A column");
  const shared = h("div", { class: "stack" }, common.node, button("Edit as a task file", edit, { class: "quiet" }));
  const opened = hiddenState("Task that was opened", "");

  function text() {
    const given = all[kinds.chosen()].read();
    return typeof given === "string" || !given ? given : yamlText({ ...given, ...common.read() });
  }

  function refresh() {
    shared.hidden = all[kinds.chosen()] === file;
    preview.update(text(), all[kinds.chosen()].missing);
  }

  function edit(_, content = text()) {
    if (content) file.replace(content);
    kinds.choose("A task file");
  }

  async function use() {
    const written = text();
    if (!written) throw new Error(all[kinds.chosen()].missing);
    const wasShown = preview.isShowing(written);
    const shown = await preview.settled(written);
    if (!shown) return;
    if (shown instanceof Error) return preview.node.scrollIntoView({ block: "nearest" });
    if (shown.warnings.length && !wasShown) throw new Error("Read the preview's warning. To go on, press again.");
    const value = shown.stored ? shown.name : written;
    subject.remember(database.id, shown.name, value);
    subject.choose({ task: value });
    opened.set(value);
    location.hash = "add=model";
  }

  const form = actionForm("New task", [kinds.nodes, shared, opened.node], "Use this task", use);
  // Only the questions on show count, and the server judges those.
  form.noValidate = true;
  keepTyped(form, `task:${database.id}`);
  form.addEventListener("input", refresh);
  if (task && !task.isStored && task.id !== opened.get()) edit(null, task.id);
  opened.set(task?.id ?? "");
  refresh();
  const node = message(
    "Say what to predict",
    h("p", {}, "On the database ", h("b", {}, database.name), "."),
    h("div", { class: "beside" }, form, preview.node),
  );
  node.classList.add("broad");
  return node;
}
