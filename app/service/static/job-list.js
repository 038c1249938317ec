// The list of jobs, with its search.

import { get, isActive } from "./api.js";
import { KINDS } from "./kinds.js";
import { button, h, put } from "./report/dom.js";

const PAGE = 10;
const WHEN = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" });
const VERDICTS = {
  fail: ["alarm", "✕ audit failed"],
  alarm: ["alarm", "! alarm"],
  warning: ["warning", "! warning"],
  pass: ["good", "✓ passed"],
};

/** The list says "Training" and "passed" where the server has "train" and "pass". A common beginning finds both. */
const stemmed = (text) =>
  text.replace(/\b(?:(expla)nation|(train|load)ing|(pass|fail)ed)\b/gi, (_, ...stems) => stems.find(Boolean));

/** The options that differ from the defaults, spelt as the search finds them. */
export const optionTexts = (job) => Object.entries(job.options).map(([name, value]) => `${name}=${value}`);

/** Only an audit that passed is green: a job that merely ended says nothing of the model. */
function state({ status, place, verdict }) {
  if (verdict) return h("span", { class: `state ${VERDICTS[verdict][0]}` }, VERDICTS[verdict][1]);
  const words = { succeeded: "done", failed: "error", queued: place === 1 ? "next in queue" : `no. ${place} in queue` };
  return h("span", { class: `state ${status}` }, words[status] ?? status);
}

function entry(job) {
  const href = `#job=${job.id}`;
  const facts = [job.name && KINDS[job.kind].noun, job.task, job.model_name !== job.task && job.model_name];
  const about = [...facts, WHEN.format(new Date(job.created_at))].filter(Boolean).join(" · ");
  const attributes = { href, title: job.summary, "data-key": job.id, "aria-current": location.hash === href && "page" };
  const parts = [h("b", {}, job.name ?? KINDS[job.kind].noun), state(job), h("small", {}, about)];
  return h("li", {}, h("a", attributes, parts, h("small", { class: "options" }, optionTexts(job).join(" "))));
}

/** Returns a function that reads the list again. It does that by itself while a job is unfinished. */
export function jobList(node) {
  let [limit, turn, timer] = [PAGE, 0, undefined];
  const words = h("input", { type: "search", placeholder: "Search", "aria-label": "Search jobs", oninput: search });
  const list = h("div");
  put(node, h("div", { class: "heading" }, h("h2", {}, "Jobs"), words), list);

  function search() {
    limit = PAGE;
    clearTimeout(timer);
    timer = setTimeout(refresh, 200);
  }

  function more() {
    limit = Math.min(1000, limit + PAGE);
    refresh();
  }

  async function refresh() {
    clearTimeout(timer);
    const mine = ++turn;
    // Each unticked column makes a score, so those are listed only when they are searched for.
    const kind = Object.keys(KINDS).filter((name) => name !== "score" || /\bscore\b/i.test(words.value));
    // If this fails, the main pane says that the server is away, and the old list is the best there is.
    const page = await get(`jobs?${new URLSearchParams({ kind, limit, search: stemmed(words.value) })}`).catch(
      () => null,
    );
    if (mine !== turn || page === null) return;
    const none = h("p", { class: "hint" }, words.value.trim() ? "No job has these words." : "None yet.");
    put(
      list,
      page.total ? h("ul", {}, page.items.map(entry)) : none,
      page.total > limit && limit < 1000 && button("Show more", more, { "data-key": "more" }),
    );
    if (page.items.some(isActive)) timer = setTimeout(refresh, 2000);
  }

  return refresh;
}
