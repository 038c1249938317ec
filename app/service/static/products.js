// The pages of jobs that made a database or a model, each with the step that comes next.

import { submit } from "./api.js";
import { keep } from "./drafts.js";
import { link, message, refusal } from "./fields.js";
import { button, folded, grid, h, problem, put, warningNotices } from "./report/dom.js";
import { counted, rounded } from "./report/format.js";
import { correctionForm } from "./review.js";

const METRICS = { roc_auc: "ROC-AUC", mae: "mean error", r2: "R²", map: "mean average precision" };
const VERIFIED = "Verified: it gives the outputs that it was checked against.";
const SPLITS = { val: "validation", test: "test" };

/** Picks what a job has made in the form, and gives it, unless it has been deleted since. */
async function pick(noun, wanted, { form: { subject }, isOpen }) {
  await subject.load();
  if (isOpen()) subject.choose(wanted);
  return subject.chosen()[noun]?.id === wanted[noun] ? subject.chosen()[noun] : null;
}

/** Equal content is stored once, under its first name. */
function keptName(stored, asked) {
  const others = asked.filter((name) => name && name !== stored.name);
  const text = `The same content was here already as ${stored.name}, so it keeps that name, and not ${others.at(-1)}.`;
  return others.length > 0 && h("div", { class: "notice" }, text);
}

const namesOf = (job) => [job.name, ...(job.other_names ?? [])];

/** An upload of a DuckDB file is no job, and has only a `name` and a `result`. */
export async function databaseReady(job, page) {
  const { result } = job;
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
  const change = page.may.write && job.id && (await correctionForm(job, page));
  const alarms = [...(result.alarms ?? [])];
  if (!tables.some((table) => table.primary_key.length)) alarms.push("No table has a key, which a task needs.");
  if (change) keep(`load:${database.id}`, job.id);
  return message(
    "The database is ready",
    alarms.map((text) => problem(text)),
    keptName(database, namesOf(job)),
    h("p", {}, h("b", {}, database.name), ` has ${counted(tables.length, "table")}.`),
    database.tasks.length > 0 && h("p", {}, `Its tasks are ${database.tasks.join(", ")}.`),
    page.may.write && h("div", {}, link(...next, "button primary")),
    grid("Tables", ["Table", "Rows", "Key", "Refers to"], rows),
    warningNotices(result.warnings),
    change && folded("Change the keys and times", () => change, { open: alarms.length > 0 }),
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
  return modelPage({ ...model, summary: job.result.summary }, () => wanted, job.result.warnings, page, namesOf(job));
}

/** `request()` gives what a job on the model is asked, or throws if something is still missing. */
export function modelPage(model, request, warnings, page, askedNames) {
  const note = h("div");
  const start = (kind) => async () => {
    try {
      page.open(await submit(kind, request()));
    } catch (error) {
      put(note, refusal(error));
    }
  };
  const actions = [
    button("Explain it", start("explain"), { class: "primary" }),
    button("Evaluate it", start("evaluate")),
    button("Audit it", start("audit")),
  ];
  return message(
    "The model is ready",
    keptName(model, askedNames),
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
    model.verified && !Object.keys(model.metrics).length && h("div", { class: "notice good" }, VERIFIED),
    page.may.write && [h("div", { class: "toolbar" }, actions), note],
    warningNotices(warnings),
  );
}

export function demoReady({ result }) {
  const next = link("See what its model relies on", `job=${result.explanation}`, "button primary");
  return message("The demo is ready", h("p", {}, result.credit), h("div", {}, next));
}
