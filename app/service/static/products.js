// The pages of jobs that made a database or a model, each with the step that comes next.

import { submit } from "./api.js";
import { link, message } from "./fields.js";
import { button, grid, h, problem, put, warningNotices } from "./report/dom.js";
import { counted, rounded } from "./report/format.js";

const METRICS = { roc_auc: "ROC-AUC", mae: "mean error", r2: "R²", map: "mean average precision" };
const SPLITS = { val: "validation", test: "test" };

/** Picks what a job has made in the form, and gives it, unless it has been deleted since. */
async function pick(noun, wanted, { form: { subject }, isOpen }) {
  await subject.load();
  if (isOpen()) subject.choose(wanted);
  return subject.chosen()[noun]?.id === wanted[noun] ? subject.chosen()[noun] : null;
}

export async function databaseReady({ result }, page) {
  const database = await pick("database", { database: result.database }, page);
  if (!database) return message("This database has been deleted");
  const { tables } = await page.form.subject.schema(database.id);
  const rows = tables.map((table) => [
    table.name,
    table.rows.toLocaleString("en"),
    table.primary_key.join(", "),
    table.foreign_keys.map((key) => key.parent).join(", "),
  ]);
  const next = database.tasks.length ? ["Next: add a model", "add=model"] : ["Next: say what to predict", "add=task"];
  return message(
    "The database is ready",
    h("p", {}, h("b", {}, database.name), ` has ${counted(tables.length, "table")}.`),
    page.may.write && h("div", {}, link(...next, "button primary")),
    grid("Tables", ["Table", "Rows", "Key", "Refers to"], rows),
    warningNotices(result.warnings),
  );
}

function quality(metrics) {
  const figures = Object.entries(metrics).flatMap(([name, value]) => {
    const [, split, metric] = /^(val|test)_(.*)$/.exec(name) ?? [];
    return split ? [`${METRICS[metric] ?? metric} ${rounded(value)} on ${SPLITS[split]} data`] : [];
  });
  return figures.length > 0 && ` It reaches ${figures.join(", ")}.`;
}

export async function modelReady(job, page) {
  const wanted = { database: job.database, task: job.request.task, model: job.result.model };
  const model = await pick("model", wanted, page);
  if (!model) return message("This model has been deleted");
  return modelPage({ ...model, summary: job.result.summary }, () => wanted, job.result.warnings, page);
}

/** `request()` gives what a job on the model is asked, or throws if something is still missing. */
export function modelPage(model, request, warnings, page) {
  const note = h("div");
  const start = (kind) => async () => {
    try {
      page.open(await submit(kind, request()));
    } catch (error) {
      put(note, problem(error.message));
    }
  };
  const actions = [
    button("Explain it", start("explain"), { class: "primary" }),
    button("Evaluate it", start("evaluate")),
    button("Audit it", start("audit")),
  ];
  return message(
    "The model is ready",
    h(
      "p",
      {},
      "It is called ",
      h("b", {}, model.name),
      model.task && `, and is for the task ${model.task}`,
      ".",
      !model.summary && quality(model.metrics),
    ),
    model.summary && h("p", {}, model.summary),
    page.may.write && [h("div", { class: "toolbar" }, actions), note],
    warningNotices(warnings),
  );
}

export function demoReady({ result }) {
  const next = link("See what its model relies on", `job=${result.explanation}`, "button primary");
  return message("The demo is ready", h("p", {}, result.credit), h("div", {}, next));
}
