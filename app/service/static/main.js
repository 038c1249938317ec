// The dashboard's entry: who is asking, and which page the address asks for.

import { addDatabase } from "./add-database.js";
import { addModel } from "./add-model.js";
import { addTask } from "./add-task.js";
import { get, hasToken } from "./api.js";
import { link, message } from "./fields.js";
import { startForm } from "./form.js";
import { jobList } from "./job-list.js";
import { showJob } from "./job.js";
import { button, h, problem, put } from "./report/dom.js";
import { storagePage } from "./storage.js";
import { signIn, tokensPage } from "./tokens.js";
import { welcome } from "./welcome.js";

const ADDERS = new Map(Object.entries({ database: addDatabase, task: addTask, model: addModel }));

const [main, start, jobs, menu] = ["main", "start", "jobs", "menu"].map((id) => document.getElementById(id));
const form = startForm(open);
const refreshList = jobList(jobs);
let session = null;
let visit = new AbortController();

function open(job) {
  if (location.hash === `#job=${job.id}`) route();
  else location.hash = `job=${job.id}`;
}

function askForToken() {
  visit.abort();
  document.querySelector("dialog")?.close();
  // Several requests may be refused at once, and a second form would lose what was typed into the first.
  if (session === null && main.querySelector("[type=password]")?.value === "") return;
  session = null;
  start.hidden = jobs.hidden = true;
  put(menu);
  put(main, signIn(route));
  main.querySelector("input").focus();
}

function signOut() {
  sessionStorage.clear();
  location.reload();
}

async function begin() {
  const me = await get("me");
  const may = { write: me.role !== "read", administer: me.role === "admin" };
  session = { me, may, service: await get("service") };
  [start.hidden, jobs.hidden] = [!may.write, false];
  // On a narrow screen, the form and the list lie below the page.
  const jump = (label, node) => button(label, () => node.scrollIntoView(), { class: "quiet narrow" });
  put(
    menu,
    [may.write && jump("New job", start), jump("Jobs", jobs)],
    link("Storage", "storage", "quiet"),
    hasToken() && may.administer && link("Tokens", "tokens", "quiet"),
    hasToken() &&
      button("Sign out", signOut, { class: "quiet", title: `${me.name ?? "The server's token"}: ${me.role}` }),
  );
}

/**
 * Each page gets:
 *   show(...nodes), isOpen()   to draw itself, until the reader has gone on to another;
 *   open(job), reload()        to go to a job, or to start afresh;
 *   onSubject(listener)        to hear of another database, task or model in the `form`;
 *   me, may, service           the answer of /v1/me, what it may do (`write`, `administer`), and that of /v1/service;
 *   refreshList()              to read the list of jobs again.
 */
async function route() {
  visit.abort();
  const { signal } = (visit = new AbortController());
  const address = new URLSearchParams(location.hash.slice(1));
  let first = true;
  const show = (...nodes) => {
    if (signal.aborted) return;
    // A result that arrives later must not take the focus from someone who is filling in the form.
    const lead = first || main.contains(document.activeElement);
    put(main, nodes);
    if (lead) main.querySelector("h1").focus({ preventScroll: true });
    if (lead) scrollTo(0, 0);
    first = false;
    refreshList();
  };
  const onSubject = (listener) => form.node.addEventListener("subject", listener, { signal });
  try {
    if (session === null) await begin();
    await form.subject.load();
    const page = { ...session, form, show, open, onSubject, refreshList, reload: route, isOpen: () => !signal.aborted };
    if (address.get("job")) await showJob(address.get("job"), page);
    else if (ADDERS.has(address.get("add")) && page.may.write) show(await ADDERS.get(address.get("add"))(page));
    else if (address.has("storage")) show(await storagePage(page));
    else show(address.has("tokens") && page.may.administer ? await tokensPage() : welcome(page));
  } catch (error) {
    if (address.get("job") && [404, 422].includes(error.status)) {
      show(message("There is no such job", h("p", {}, "It may have been deleted, or have expired.")));
    } else {
      show(message("Something went wrong", problem(error.message), h("div", {}, button("Try again", route))));
    }
  }
}

put(start, form.node);
addEventListener("unauthorized", askForToken);
addEventListener("hashchange", route);
// A link to the address on show changes no hash, yet its page may have moved on, as after an upload.
addEventListener("click", ({ target }) => target.closest("a[href^='#add']")?.hash === location.hash && route());
route();
