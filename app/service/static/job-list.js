// The list of jobs, with its search and its filter. It keeps itself up to date.

import { get, isActive } from "./api.js";
import { KINDS } from "./kinds.js";
import { button, h, options, put } from "./report/dom.js";

const PAGE = 10;
const [BUSY_PAUSE, IDLE_PAUSE] = [2000, 5000];
// Swedish has the ISO form, which is the one that the search finds.
const WHEN = new Intl.DateTimeFormat("sv", { dateStyle: "short", timeStyle: "short" });
const VERDICTS = { fail: ["alarm", "✕ "], alarm: ["alarm", "! "], warning: ["warning", "! "], pass: ["good", "✓ "] };
const STATUSES = [
  ["", "All"],
  ["queued", "Queued"],
  ["running", "Running"],
  ["succeeded", "Done"],
  ["failed", "Error"],
  ["cancelled", "Cancelled"],
];

export const when = (time) => WHEN.format(new Date(time));

export const madeOf = ({ model_name: model, database_name: database }) =>
  [model && `Model ${model}`, database && `on ${database}`].filter(Boolean).join(" ");

/** Only an audit that passed is green: a job that merely ended says nothing of the model. */
function state({ status, verdict, state: words }) {
  const [tone, sign] = VERDICTS[verdict] ?? [status, ""];
  return h("span", { class: `state ${tone}` }, sign, words);
}

function entry(job) {
  const [href, noun] = [`#job=${job.id}`, KINDS[job.kind].noun];
  const facts = [...job.other_names, job.name && noun, job.task, job.model_name !== job.task && job.model_name];
  const about = [facts.filter(Boolean).map((fact) => `${fact} · `), h("time", {}, when(job.created_at))];
  const attributes = { href, title: job.summary, "data-key": job.id, "aria-current": location.hash === href && "page" };
  const parts = [h("b", {}, job.name ?? noun), state(job), h("small", {}, about)];
  return h("li", {}, h("a", attributes, parts, h("small", { class: "options" }, job.option_texts.join(" "))));
}

/** Returns a function that reads the list at once. From then on it does so by itself, while the list can be seen. */
export function jobList(node) {
  let [limit, turn, timer, drawn] = [PAGE, 0, undefined, ""];
  const words = h("input", { type: "search", placeholder: "Search", "aria-label": "Search jobs", oninput: search });
  const status = h("select", { "aria-label": "Status of the jobs", onchange: search }, options(STATUSES));
  const [list, staleness] = [h("div"), h("p", { class: "hint stale", "aria-live": "polite" })];
  put(node, h("div", { class: "heading" }, h("h2", {}, "Jobs"), words, status), staleness, list);
  document.addEventListener("visibilitychange", refresh);

  function search() {
    limit = PAGE;
    clearTimeout(timer);
    timer = setTimeout(refresh, 200);
  }

  function more() {
    limit = Math.min(1000, limit + PAGE);
    refresh();
  }

  function query() {
    // Each unticked column makes a score, so those are listed only when they are searched for.
    const kind = Object.keys(KINDS).filter((name) => name !== "score" || /\bscore\b/i.test(words.value));
    const search = words.value.replace(/(^|\s)[·✓✕!](?=\s|$)/g, "");
    const filters = { kind, limit, search, utc_offset: -new Date().getTimezoneOffset() };
    return new URLSearchParams({ ...filters, ...(status.value && { status: status.value }) });
  }

  function draw(page) {
    const none = words.value.trim() ? "No job has these words." : status.value ? "No job has this status." : "None yet.";
    // Drawing the same list again would take a link from under a click.
    const wanted = JSON.stringify([page, none, location.hash]);
    if (wanted === drawn) return;
    drawn = wanted;
    put(
      list,
      page.total ? h("ul", {}, page.items.map(entry)) : h("p", { class: "hint" }, none),
      page.total > limit && limit < 1000 && button("Show more", more, { "data-key": "more" }),
    );
  }

  async function refresh() {
    clearTimeout(timer);
    const mine = ++turn;
    if (node.hidden || (document.hidden && drawn)) return;
    const page = await get(`jobs?${query()}`, AbortSignal.timeout(15000)).catch((error) => ({ error }));
    if (mine !== turn) return;
    const warning = page.error ? `This list may be out of date. ${page.error.message} Still trying.` : "";
    if (staleness.textContent !== warning) staleness.textContent = warning;
    if (!page.error) draw(page);
    timer = setTimeout(refresh, page.error || page.items.some(isActive) ? BUSY_PAUSE : IDLE_PAUSE);
  }

  return refresh;
}
