// Making a link to one result, and the list of links.

import { get, send } from "./api.js";
import { confirmDeletion } from "./confirm.js";
import { actionForm, field, link } from "./fields.js";
import { when } from "./job-list.js";
import { KINDS } from "./kinds.js";
import { copyButton } from "./report/code.js";
import { button, grid, h, options, panel, put, warningNotices } from "./report/dom.js";

const DAY = 24 * 3600;
const SPANS = [
  [DAY, "in a day"],
  [7 * DAY, "in a week"],
  [30 * DAY, "in 30 days"],
  ["", "never"],
];

/** The links that have not expired: to the job `id`, or else to any. */
export async function linkTable({ me, may }, id = "") {
  const node = h("div");

  function row(share) {
    const revoke = async () => (await confirmDeletion(`shares/${share.id}`, "Revoke")) && refresh();
    const mayRevoke = may.administer || (may.write && share.made_by === me.name);
    return [
      link(share.job_name, `job=${share.job}`, null),
      share.shows_rows ? "yes" : "no",
      [when(share.created_at), share.made_by && ` by ${share.made_by}`],
      share.expires_at ? when(share.expires_at) : "never",
      mayRevoke && h("div", { class: "actions" }, button("Revoke", revoke)),
    ];
  }

  async function refresh() {
    const rows = (await get(`shares?limit=1000&job=${id}`)).items.map(row);
    const none = !id && h("p", { class: "hint" }, "None.");
    put(node, rows.length ? grid("Shared links", ["Result", "Shows rows", "Made", "Expires", ""], rows) : none);
  }

  await refresh();
  return { node, refresh };
}

export async function sharePanel(job, page) {
  const [span, rows, made] = [h("select", {}, options(SPANS)), h("input", { type: "checkbox" }), h("div")];
  span.value = 7 * DAY;
  const links = await linkTable(page, job.id);

  async function make() {
    const request = { job: job.id, shows_rows: rows.checked, expires_in_seconds: Number(span.value) || null };
    const share = await (await send("POST", "shares", request)).json();
    const address = new URL(share.link, location.href).href;
    const shown = [h("code", {}, address), h("div", {}, copyButton("Copy link", address))];
    const notice = h("div", { class: "notice stack", role: "status" }, "The link is shown only now.", shown);
    put(made, notice, warningNotices(share.warnings));
    await links.refresh();
  }

  const hasRows = KINDS[job.kind].formats.includes("sql") && !job.deleted.includes("database");
  const controls = [hasRows && h("label", {}, rows, "Show every row of its views too"), field("Expires", span)];
  const hint =
    "Whoever has the link can read this result, and nothing else, with no sign-in. " +
    "Even without rows, a result shows names of tables and columns, and the values in its predicates and cohorts.";
  const node = panel("Share this result", hint, actionForm("New link", controls, "Make a link", make), made, links.node);
  node.classList.add("sharing");
  return node;
}
