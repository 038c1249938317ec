// The list of earlier jobs.

import { get, isActive } from "./api.js";
import { button, h, put } from "./report/dom.js";

// Scores are left out, since each unticked column makes one.
const KINDS = ["explain", "audit", "diff", "compare"];
const PAGE = 10;
const WHEN = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" });

/** Returns a function that reads the list again. It does that by itself while a job is unfinished. */
export function history(node, nameOf) {
  let [limit, turn, timer] = [PAGE, 0, undefined];

  function entry(job) {
    const href = `#job=${job.id}`;
    const facts = [nameOf(job.model), WHEN.format(new Date(job.created_at))].filter(Boolean).join(" · ");
    const title = h("span", {}, h("b", {}, job.kind), ` ${job.task}`);
    const state = h("span", { class: `state ${job.status}` }, job.status);
    const link = { href, "data-key": job.id, "aria-current": location.hash === href && "page" };
    return h("li", {}, h("a", link, title, state, h("small", {}, facts)));
  }

  function more() {
    limit = Math.min(1000, limit + PAGE);
    refresh();
  }

  async function refresh() {
    const mine = ++turn;
    // If this fails, the main pane says that the server is away, and the old list is the best there is.
    const pages = await Promise.all(KINDS.map((kind) => get(`jobs?kind=${kind}&limit=${limit}`))).catch(() => null);
    if (mine !== turn || pages === null) return;
    const jobs = pages.flatMap((page) => page.items).sort((a, b) => new Date(b.created_at) - new Date(a.created_at));
    const total = pages.reduce((sum, page) => sum + page.total, 0);
    put(
      node,
      h("h2", {}, "Earlier jobs"),
      total ? h("ul", {}, jobs.slice(0, limit).map(entry)) : h("p", { class: "hint" }, "None yet."),
      total > limit && button("Show more", more, { "data-key": "more" }),
    );
    clearTimeout(timer);
    if (jobs.some(isActive)) timer = setTimeout(refresh, 3000);
  }

  return refresh;
}
