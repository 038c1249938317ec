// One job in the main pane: its progress, and then its result or its error.

import { COLLECTIONS, download, follow, get, isActive, send } from "./api.js";
import { comparisonView, differenceView } from "./contrasts.js";
import { hostFor } from "./host.js";
import { button, h, problem, put } from "./report/dom.js";
import { reportView } from "./report/report.js";

/** `page` has `show(...nodes)`, `isOpen()`, `nameOf(id)`, `onFound(job)` and `service`, the answer of /v1/service. */
export async function showJob(id, page) {
  let job = await get(`jobs/${encodeURIComponent(id)}`);
  page.onFound(job);
  if (isActive(job)) job = await watch(job, page);
  if (job === null || !page.isOpen()) return;
  const note = h("div", { class: "wide" });
  const attempt = (action) => () => action().catch((error) => put(note, problem(error.message)));
  const path = `${COLLECTIONS[job.kind]}/${job.id}`;
  const remove = attempt(async () => {
    if (!confirm("Delete this job and its result?")) return;
    await send("DELETE", `jobs/${job.id}`);
    location.hash = "";
  });
  const again = attempt(async () => {
    location.hash = `job=${(await (await send("POST", COLLECTIONS[job.kind], job.request)).json()).id}`;
  });
  const bar = (...actions) =>
    h(
      "div",
      { class: "toolbar actions" },
      h("small", {}, sources(job, page)),
      h("div", { class: "toolbar" }, actions, button("Delete", remove)),
      note,
    );

  if (job.status !== "succeeded") {
    const title = job.status === "failed" ? "The job failed" : "The job was cancelled";
    const retry = h("div", {}, button("Run it again", again, { class: "primary" }));
    page.show(bar(), message(title, job.error && problem(job.error.message), job.kind in COLLECTIONS && retry));
  } else if (job.kind === "diff") {
    page.show(bar(), differenceView(job, page.nameOf));
  } else if (job.kind === "compare") {
    page.show(bar(), comparisonView(job));
  } else if (job.kind in COLLECTIONS) {
    const save = button(
      "Download report",
      attempt(() => download(`${path}/report.html`, "whyview-report.html")),
    );
    page.show(bar(save), reportView(job.result, hostFor(job, page.service.dialects, page.isOpen)));
  } else {
    page.show(bar(), message("The job has succeeded", h("p", {}, "It has no report.")));
  }
}

export function message(title, ...children) {
  return h("section", { class: "panel message" }, h("h1", { tabindex: -1 }, title), children);
}

function sources(job, page) {
  return `${page.nameOf(job.model) ?? "A deleted model"} on ${page.nameOf(job.database) ?? "a deleted database"}`;
}

function watch(job, page) {
  const [stage, note] = [h("p", { role: "status" }), h("div")];
  const progress = h("progress", { "aria-label": "Progress of this stage" });
  const cancel = () => send("POST", `jobs/${job.id}/cancel`).catch((error) => put(note, problem(error.message)));
  const update = (now, error) => {
    const waiting =
      now.status === "queued" ? "Waiting for a worker, which may be starting up or busy." : now.progress.stage;
    const text = error ? `${error.message} Still trying.` : waiting;
    if (stage.textContent !== text) stage.textContent = text;
    if (now.progress.done > 0 && !error) progress.value = now.progress.done;
    else progress.removeAttribute("value");
  };
  update(job, null);
  page.show(
    message(
      `Working on ${job.task}`,
      h("p", { class: "hint" }, `${sources(job, page)}. The job goes on if you close this page.`),
      [progress, stage, job.warnings.map((warning) => h("div", { class: "notice warning" }, warning))],
      [h("div", {}, button("Cancel", cancel)), note],
    ),
  );
  return follow(job, page.isOpen, update);
}
