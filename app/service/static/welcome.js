// The first page: the demo, and the steps to an answer about your own data.

import { repeated, submit } from "./api.js";
import { actionForm, link, message } from "./fields.js";
import { h } from "./report/dom.js";

export function welcome(page) {
  const title = "See what your model relies on";
  const what = h(
    "p",
    {},
    "whyview ranks the columns, row counts and timings behind a model's predictions, and gives you the data that it needs as SQL views.",
  );
  if (!page.may.write) return message(title, what, h("p", {}, "Your token may only read. Pick a job from the list."));

  async function demo() {
    const job = await submit("demo", {});
    if (job.result) repeated.add(job.result.explanation);
    page.open({ id: job.result?.explanation ?? job.id });
  }

  const step = (label, noun, text) => h("li", {}, link(label, `add=${noun}`, null), ` ${text}`);
  const offer =
    "The demo trains a model of who will be a baseball All-Star next season, and explains it. " +
    "Its data is by Sean Lahman and SABR (CC BY-SA 3.0).";
  return message(
    title,
    what,
    actionForm("Demo", h("p", { class: "hint" }, offer), "Try the demo", demo),
    h("h2", {}, "With your own data"),
    h(
      "ol",
      {},
      step("Add your data", "database", "from CSV, Parquet, SQLite or zip files."),
      step("Say what to predict", "task", "or upload a task file."),
      step("Add a model", "model", "by training one, or by importing your own."),
      h("li", {}, "Explain it, or audit it for leaks."),
    ),
  );
}
