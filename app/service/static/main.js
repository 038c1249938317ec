// The dashboard's entry: the token, and which page the address asks for.

import { get, hasToken, setToken } from "./api.js";
import { field } from "./fields.js";
import { startForm } from "./form.js";
import { history } from "./history.js";
import { message, showJob } from "./job.js";
import { button, h, problem, put } from "./report/dom.js";

const [main, start, earlier] = ["main", "start", "history"].map((id) => document.getElementById(id));
const form = startForm((job) => {
  if (location.hash === `#job=${job.id}`) route();
  else location.hash = `job=${job.id}`;
});
const refreshHistory = history(earlier, form.nameOf);
let service = null;
let turn = 0;

function welcome() {
  const step = (title, ...text) => h("li", {}, h("b", {}, title), " ", text);
  return message(
    "See what your model relies on",
    h(
      "p",
      {},
      "whyview answers with SQL views and a measured promise: keep what the views show, scramble the rest of " +
        "the database, and the predictions move by only this much.",
    ),
    h(
      "ol",
      {},
      step(
        "Upload a database.",
        h("code", {}, "whyview load"),
        " makes one from CSV, Parquet, SQLite or DuckDB files.",
      ),
      step(
        "Upload a model.",
        h("code", {}, "whyview train"),
        " or ",
        h("code", {}, "whyview import-model"),
        " makes one.",
      ),
      step("Press Explain.", "You get the columns, joins or rows that matter, and SQL to take away."),
    ),
    h(
      "p",
      { class: "hint" },
      "Nothing at hand? ",
      h("code", {}, "whyview demo"),
      " writes a baseball database and a model to try.",
    ),
  );
}

function askForToken() {
  [service, turn] = [null, turn + 1];
  start.hidden = earlier.hidden = true;
  const input = h("input", { type: "password", required: true, pattern: "[ -~]+", autocomplete: "current-password" });
  const onsubmit = (event) => {
    event.preventDefault();
    setToken(input.value.trim());
    route();
  };
  const hint = "The value of WHYVIEW_TOKEN. It is kept until you close this tab.";
  const controls = [field("API token", input, hint), h("div", {}, h("button", { class: "primary" }, "Continue"))];
  const refusal = hasToken() && problem("The server did not accept that token.");
  put(main, message("This server needs a token", refusal, h("form", { class: "stack", onsubmit }, controls)));
  input.focus();
}

async function route() {
  const mine = ++turn;
  const isOpen = () => mine === turn;
  const id = new URLSearchParams(location.hash.slice(1)).get("job");
  let first = true;
  const show = (...nodes) => {
    if (!isOpen()) return;
    // A result that arrives later must not take the focus from someone who is filling in the form.
    const lead = id && (first || main.contains(document.activeElement));
    put(main, nodes);
    if (lead) main.querySelector("h1").focus({ preventScroll: true });
    if (id && first) main.scrollIntoView();
    first = false;
    refreshHistory();
  };
  try {
    if (service === null) {
      const described = await get("service");
      await form.load();
      service = described;
      start.hidden = earlier.hidden = false;
    } else if (id) {
      await form.load();
    }
    if (id) await showJob(id, { show, isOpen, service, nameOf: form.nameOf, onFound: form.suggest });
    else show(welcome());
  } catch (error) {
    const missing = error.status === 404 || error.status === 422;
    if (missing)
      show(
        message(
          "There is no such job",
          h("p", {}, "It may have been deleted. Start a new one, or pick an earlier one."),
        ),
      );
    else show(message("Something went wrong", problem(error.message), h("div", {}, button("Try again", route))));
  }
}

start.hidden = true;
put(start, form.node);
addEventListener("unauthorized", askForToken);
addEventListener("hashchange", route);
route();
