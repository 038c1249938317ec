// What a job is about: a database, a task and a model, each picked from those at hand.

import { get } from "./api.js";
import { keep, recall } from "./drafts.js";
import { field } from "./fields.js";
import { h, options, put } from "./report/dom.js";
import { yamlText } from "./yaml.js";

const WRITTEN = "whyview-tasks";

/** The server stores a written task only with the jobs and models that use it, so until then the tab does. */
const writtenTasks = () => JSON.parse(sessionStorage.getItem(WRITTEN) ?? "[]");

function picker(label, action, page) {
  const select = h("select", { required: true });
  const node = field(label, select);
  node.classList.add("picker");
  node.append(h("a", { class: "button", href: `#add=${page}`, "aria-label": `${action} a ${page}` }, `${action}…`));
  return { select, node };
}

/** Fills `select` with `items`, which have an `id` and a `name`, and picks the first of `wanted` that is there. */
export function offer(select, items, wanted, none = "None yet") {
  const twice = (name) => items.filter((item) => item.name === name).length > 1;
  // The newest is first, and its number is the highest.
  const nth = (at, name) => items.slice(at).filter((item) => item.name === name).length;
  const pairs = items.map(({ id, name }, at) => [id, twice(name) ? `${name} (${nth(at, name)})` : name]);
  put(select, options(pairs.length ? pairs : [["", none]]));
  select.value = wanted.find((id) => items.some((item) => item.id === id)) ?? items[0]?.id ?? "";
}

/** `onChange(moved)` is called whenever what is `chosen()` may have changed. `moved` says that the database has. */
export function subjectPickers(onChange) {
  const pickers = [
    picker("Database", "Add", "database"),
    picker("Task", "Write", "task"),
    picker("Model", "Add", "model"),
  ];
  const [database, task, model] = pickers.map((one) => one.select);
  const schemas = new Map();
  let [databases, tasks, models] = [[], [], []];
  let shown = "";

  const among = (items, select) => items.find((item) => item.id === select.value);
  const chosen = () => ({
    database: among(databases, database),
    task: among(tasks, task),
    model: among(models, model),
  });
  const madeHere = () => models.filter((one) => one.made_from?.database === database.value);

  /** A task's `value` is what a request takes: a stored one's name, or else a task file. */
  function tasksHere() {
    const stored = among(databases, database)?.tasks ?? [];
    const known = [
      ...writtenTasks().filter((one) => one.database === database.value),
      ...madeHere().map((one) => ({ name: one.task, value: one.made_from.task })),
      ...stored.map((name) => ({ name, value: name })),
    ].map(({ name, value }) => ({ id: yamlText(value), name, value, isStored: stored.includes(value) }));
    return known.filter((one, at) => known.findIndex((other) => other.id === one.id) === at);
  }

  /** Whatever is not given follows from what is: a model suggests its task, and a task its model. */
  function choose(wanted) {
    offer(database, databases, [wanted.database, database.value]);
    const moved = shown !== database.value;
    [shown, tasks] = [database.value, tasksHere()];
    const taskOf = (one) => one && (one.made_from ? yamlText(one.made_from.task) : one.task);
    const asked = wanted.task && yamlText(wanted.task);
    const forTask = (one) => (asked ? taskOf(one) === asked : tasks.some(({ id }) => id === taskOf(one)));
    const suited = [...madeHere(), ...models.filter((one) => !one.made_from)].filter(forTask);
    const kept = suited.find((one) => one.id === model.value) ?? suited[0];
    // No other model stands in for one that is gone, or that was for another database.
    const candidates = wanted.model ? [wanted.model] : [kept?.id, !moved && model.value];
    offer(model, models.length ? [{ id: "", name: "Choose one" }, ...models] : [], candidates);
    offer(task, tasks, [asked, taskOf(among(models, model)), task.value]);
    keep("subject", { database: database.value, task: chosen().task?.value, model: model.value });
    onChange(moved);
  }

  function remember(databaseId, name, value) {
    if (value === name) return;
    const others = writtenTasks().filter(
      (one) => one.database !== databaseId || yamlText(one.value) !== yamlText(value),
    );
    sessionStorage.setItem(WRITTEN, JSON.stringify([{ database: databaseId, name, value }, ...others].slice(0, 50)));
  }

  async function load() {
    const pages = await Promise.all(["databases", "models"].map((collection) => get(`${collection}?limit=1000`)));
    [databases, models] = pages.map((page) => page.items);
    const last = recall("subject") ?? {};
    choose(databases.some(({ id }) => id === last.database) ? last : {});
  }

  async function schema(id) {
    if (!schemas.has(id)) schemas.set(id, await get(`databases/${id}/schema`));
    return schemas.get(id);
  }

  database.addEventListener("change", () => choose({}));
  task.addEventListener("change", () => choose({ task: chosen().task.value }));
  model.addEventListener("change", () => choose({ model: model.value }));
  return { nodes: pickers.map((one) => one.node), models: () => models, chosen, choose, remember, load, schema };
}
