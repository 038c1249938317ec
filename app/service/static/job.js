// One job in the main pane: its progress, and then its result or its error.

import { download, downloadDatabase, follow, get, isActive, repeated, send, submit } from "./api.js";
import { confirmDeletion } from "./confirm.js";
import { link, message, nameIn, nameInput, refusal } from "./fields.js";
import { hostFor } from "./host.js";
import { madeOf, when } from "./job-list.js";
import { KINDS } from "./kinds.js";
import { databaseReady, demoReady, modelReady } from "./products.js";
import { drawPage } from "./report/blocks.js";
import { button, h, problem, put, warningNotices } from "./report/dom.js";
import { correctionForm, reviewPage } from "./review.js";
import { sharePanel } from "./share.js";

const PRODUCTS = { inspect: reviewPage, load: databaseReady, train: modelReady, import: modelReady, demo: demoReady };

/** `page` is as main.js describes it. */
export async function showJob(id, page) {
  let job = await get(`jobs/${encodeURIComponent(id)}`);
  if (!page.isOpen()) return;
  page.form.restore(job);
  const repeat = repeated.delete(job.id) && repeatNotice(job);
  const bar = jobBar(job, page);
  if (isActive(job)) {
    job = await watch(job, page, [bar.node, repeat], bar.update);
    if (job?.kind === "demo" && job.result) return location.replace(`#job=${job.result.explanation}`);
  }
  if (job === null) return;
  const content = await outcome(job, page);
  bar.update(job);
  // Those about the task are the job's, and not its result's.
  const notices = [job.notice, ...job.warnings.filter((text) => !job.result?.warnings?.includes(text))].filter(Boolean);
  page.show(
    bar.node,
    repeat,
    ...notices.map((text) => h("div", { class: "notice warning" }, text)),
    content,
  );
}

function repeatNotice(job) {
  const before = isActive(job) ? "is under way already, since" : "has been run before, at";
  return h("div", { class: "notice" }, `The same request ${before} ${when(job.created_at)}. This is that job.`);
}

/** Nothing can be measured without the model or the database, and no rows can be read without the latter. */
function hostOf(job, page) {
  const host = hostFor(job, { ...page, may: { ...page.may, write: page.may.write && !job.deleted.length } });
  const noRows = () => h("p", { class: "hint" }, "The database has been deleted.");
  return job.deleted.includes("database") ? { ...host, rows: noRows } : host;
}

async function outcome(job, page) {
  if (job.status !== "succeeded") return failure(job, page);
  if (job.kind === "inspect" && job.deleted.length) return message("These files have been deleted");
  if (job.kind in PRODUCTS) return PRODUCTS[job.kind](job, page);
  const newHost = () => (KINDS[job.kind].formats.includes("sql") ? hostOf(job, page) : null);
  return drawPage(await get(`jobs/${job.id}/page`), newHost, [job.model_name, job.other_model_name]);
}

async function failure(job, page) {
  const title = job.status === "failed" ? "The job ended with an error" : "The job was cancelled";
  const error = job.error && refusal(job.error);
  if (!page.may.write || job.deleted.length) return message(title, error);
  const ways = (...nodes) => h("div", { class: "toolbar" }, nodes, job.task && link("Change the task", "add=task"));
  if (job.kind === "inspect" || job.kind === "load") {
    return message(title, error, ways(link("Upload other files", "add=database")), await correctionForm(job, page));
  }
  if (job.kind === "import") return message(title, error, ways(link("Import it again", `add=model&again=${job.id}`)));
  const note = h("div");
  const again = () => submit(job.kind, job.request).then(page.open, (cause) => put(note, refusal(cause)));
  return message(title, error, ways(button("Run it again", again, { class: "primary" })), note);
}

/** The job's name and what can be done with it. `update(job)` leaves a name that is being typed as it is. */
function jobBar(job, page) {
  const [title, actions] = [h("span", { class: "title" }), h("div", { class: "toolbar" })];
  const note = h("div", { class: "wide" });
  let drawn = "";
  const attempt = (action) => (event) => action(event).catch((error) => put(note, problem(error.message)));
  const rename = () => {
    const input = Object.assign(nameInput("no name"), { value: job.name ?? "", ariaLabel: "The job's name" });
    const onsubmit = attempt(async (event) => {
      event.preventDefault();
      const { name } = await (await send("PATCH", `jobs/${job.id}`, { name: null, ...nameIn(input) })).json();
      update({ ...job, name });
      put(note);
      page.refreshList();
    });
    put(note, h("form", { class: "toolbar", onsubmit }, input, h("button", {}, "Save")));
    input.select();
  };
  const remove = async () => (await confirmDeletion(`jobs/${job.id}`)) && (location.hash = "");
  const share = attempt(async () => put(note, !note.querySelector(".sharing") && (await sharePanel(job, page))));
  const saveReport = attempt(() => download(`jobs/${job.id}/report.html`, "whyview-report.html"));
  const saveDatabase = attempt(() => downloadDatabase(job.database, job.database_name));

  function update(now) {
    job = now;
    const wanted = JSON.stringify([job.name, job.other_names, job.status === "succeeded"]);
    if (wanted === drawn) return;
    drawn = wanted;
    const [{ noun, formats }, isResult] = [KINDS[job.kind], job.status === "succeeded" && !(job.kind in PRODUCTS)];
    const aliases = job.other_names.length > 0 && `Also asked for as ${job.other_names.join(", ")}`;
    const facts = [aliases, madeOf(job), ...job.option_texts].filter(Boolean).join(" · ");
    const hasDatabase = isResult && page.may.write && !job.deleted.includes("database");
    put(title, h("b", {}, job.name ?? noun), " ", h("small", {}, facts));
    put(
      actions,
      isResult && page.may.write && button("Share", share),
      isResult && formats.includes("html") && button("Download report", saveReport),
      hasDatabase && button("Download database", saveDatabase, { title: "The DuckDB file that the SQL runs on" }),
      page.may.write && button("Rename", rename),
      page.may.administer && button("Delete", remove),
    );
  }

  return { node: h("div", { class: "toolbar actions" }, title, actions, note), update };
}

function watch(job, page, above, onChange) {
  const [stage, note] = [h("p", { role: "status" }), h("div")];
  const progress = h("progress", { "aria-label": "Progress of this stage" });
  const cancel = () => send("POST", `jobs/${job.id}/cancel`).catch((error) => put(note, problem(error.message)));
  const update = (now, error) => {
    const place =
      now.place > 1 ? `Number ${now.place} in the queue.` : "Next in the queue, as soon as a worker is free.";
    const text = error
      ? `${error.message} Still trying.`
      : now.status === "queued"
        ? (now.waits_for ?? place)
        : now.progress.stage;
    onChange(now);
    if (stage.textContent !== text) stage.textContent = text;
    if (now.progress.done > 0 && !error) progress.value = now.progress.done;
    else progress.removeAttribute("value");
  };
  update(job, null);
  const about = [job.task && `Task ${job.task}`, "It goes on if you close this page."];
  page.show(
    above,
    message(
      KINDS[job.kind].doing,
      h("p", { class: "hint" }, about.filter(Boolean).join(" · ")),
      [progress, stage, warningNotices(job.warnings)],
      [page.may.write && h("div", {}, button("Cancel", cancel)), note],
    ),
  );
  return follow(job, page.isOpen, update);
}
