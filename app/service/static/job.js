// One job in the main pane: its progress, and then its result or its error.

import { download, follow, get, isActive, send, submit } from "./api.js";
import { link, message, nameIn, nameInput } from "./fields.js";
import { hostFor } from "./host.js";
import { optionTexts } from "./job-list.js";
import { KINDS } from "./kinds.js";
import { databaseReady, demoReady, modelReady } from "./products.js";
import { drawPage } from "./report/blocks.js";
import { button, h, problem, put, warningNotices } from "./report/dom.js";
import { correctionForm, reviewPage } from "./review.js";

const PRODUCTS = { inspect: reviewPage, load: databaseReady, train: modelReady, import: modelReady, demo: demoReady };

/** `page` is as main.js describes it. */
export async function showJob(id, page) {
  let job = await get(`jobs/${encodeURIComponent(id)}`);
  if (!page.isOpen()) return;
  page.form.restore(job);
  if (isActive(job)) {
    job = await watch(job, page);
    if (job?.kind === "demo" && job.result) return location.replace(`#job=${job.result.explanation}`);
  }
  if (job !== null) page.show(jobBar(job, page), await outcome(job, page));
}

async function outcome(job, page) {
  if (job.status !== "succeeded") return failure(job, page);
  if (job.kind in PRODUCTS) return PRODUCTS[job.kind](job, page);
  const other = page.form.subject.models().find((model) => model.id === job.request.other_model);
  const newHost = () => (KINDS[job.kind].formats.includes("sql") ? hostFor(job, page) : null);
  return drawPage(await get(`jobs/${job.id}/page`), newHost, [job.model_name, other?.name]);
}

function failure(job, page) {
  const title = job.status === "failed" ? "The job ended with an error" : "The job was cancelled";
  const error = job.error && problem(job.error.message);
  if (!page.may.write) return message(title, error);
  if (job.kind === "inspect" || job.kind === "load") return message(title, error, correctionForm(job, page));
  // A checkpoint's files are not kept.
  if (job.kind === "import") return message(title, error, h("div", {}, link("Import it again", "add=model")));
  const note = h("div");
  const again = () => submit(job.kind, job.request).then(page.open, (refusal) => put(note, problem(refusal.message)));
  return message(title, error, h("div", {}, button("Run it again", again, { class: "primary" })), note);
}

function sources({ database, database_name: databaseName, model, model_name: modelName }) {
  const on = database && `on ${databaseName ?? "a deleted database"}`;
  return [model && (modelName === null ? "A deleted model" : `Model ${modelName}`), on].filter(Boolean).join(" ");
}

function jobBar(job, page) {
  const [title, note] = [h("span", { class: "title" }), h("div", { class: "wide" })];
  const attempt = (action) => (event) => action(event).catch((error) => put(note, problem(error.message)));
  const named = (name) => {
    const facts = [sources(job), ...optionTexts(job)].filter(Boolean).join(" · ");
    put(title, h("b", {}, (job.name = name) ?? KINDS[job.kind].noun), " ", h("small", {}, facts));
  };
  const rename = () => {
    const input = Object.assign(nameInput("no name"), { value: job.name ?? "", ariaLabel: "The job's name" });
    const onsubmit = attempt(async (event) => {
      event.preventDefault();
      named((await (await send("PATCH", `jobs/${job.id}`, { name: null, ...nameIn(input) })).json()).name);
      put(note);
      page.refreshList();
    });
    put(note, h("form", { class: "toolbar", onsubmit }, input, h("button", {}, "Save")));
    input.select();
  };
  const remove = attempt(async () => {
    if (!confirm("Delete this job and its result?")) return;
    await send("DELETE", `jobs/${job.id}`);
    location.hash = "";
  });
  const save = attempt(() => download(`${KINDS[job.kind].collection}/${job.id}/report.html`, "whyview-report.html"));
  const actions = [
    job.status === "succeeded" && KINDS[job.kind].formats.includes("html") && button("Download report", save),
    page.may.write && button("Rename", rename),
    page.may.administer && button("Delete", remove),
  ];
  named(job.name);
  return h("div", { class: "toolbar actions" }, title, h("div", { class: "toolbar" }, actions), note);
}

function watch(job, page) {
  const [stage, note] = [h("p", { role: "status" }), h("div")];
  const progress = h("progress", { "aria-label": "Progress of this stage" });
  const cancel = () => send("POST", `jobs/${job.id}/cancel`).catch((error) => put(note, problem(error.message)));
  const update = (now, error) => {
    const place =
      now.place > 1 ? `Number ${now.place} in the queue.` : "Next in the queue, as soon as a worker is free.";
    const text = error ? `${error.message} Still trying.` : now.status === "queued" ? (now.waits_for ?? place) : now.progress.stage;
    if (stage.textContent !== text) stage.textContent = text;
    if (now.progress.done > 0 && !error) progress.value = now.progress.done;
    else progress.removeAttribute("value");
  };
  update(job, null);
  const about = [job.name, job.task && `Task ${job.task}`, sources(job), "It goes on if you close this page."];
  page.show(
    message(
      KINDS[job.kind].doing,
      h("p", { class: "hint" }, about.filter(Boolean).join(" · ")),
      [progress, stage, warningNotices(job.warnings)],
      [page.may.write && h("div", {}, button("Cancel", cancel)), note],
    ),
  );
  return follow(job, page.isOpen, update);
}
