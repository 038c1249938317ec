// The form that starts a job on a model.

import { submit } from "./api.js";
import { actionForm, field, nameIn, nameInput } from "./fields.js";
import { optionControls } from "./options.js";
import { h, options } from "./report/dom.js";
import { offer, subjectPickers } from "./subject.js";
import { yamlText } from "./yaml.js";

// What the form calls each kind, and what its button says.
const KINDS = {
  explain: ["Explain the model", "Explain"],
  audit: ["Audit it for leaks", "Audit"],
  distill: ["Write it as SQL", "Write as SQL"],
  diff: ["Compare two models", "Compare"],
  compare: ["Compare search methods", "Compare"],
};

/** `open(job)` shows a job. The form sends a `subject` event when its database, task or model may have changed. */
export function startForm(open) {
  const subject = subjectPickers((moved) => {
    // Options name columns and keys, which another database does not have.
    if (moved) controls.write({});
    refresh();
    node.dispatchEvent(new Event("subject"));
  });
  const controls = optionControls(Object.keys(KINDS));
  const kinds = Object.entries(KINDS).map(([value, [label]]) => [value, label]);
  const kind = h("select", { onchange: refresh }, options(kinds));
  const [other, name] = [h("select", { required: true }), nameInput("optional")];
  const second = field("Second model", other);
  const [main, more] = controls.nodes;
  const fields = [subject.nodes, field("Job", kind), second, main, field("Name", name), more];
  const node = actionForm("New job", fields, "Explain", start);
  let turn = 0;

  /** Undefined where it cannot be told. */
  async function recommends({ database, task }) {
    if (!task) return undefined;
    if (!task.isStored) return /item|recommend/i.test(yamlText(task.value)) ? undefined : false;
    const { tasks } = await subject.schema(database.id);
    return tasks.find((one) => one.name === task.name).kind === "recommendation";
  }

  async function refresh() {
    const [mine, chosen] = [++turn, subject.chosen()];
    const others = subject.models().filter((one) => one !== chosen.model);
    offer(other, others, [other.value], "Add another model");
    second.hidden = other.disabled = kind.value !== "diff";
    node.querySelector(".launch button").textContent = KINDS[kind.value][1];
    controls.show(kind.value);
    // Without the schema, every option stays, and the server refuses what does not suit.
    const lists = await recommends(chosen).catch(() => undefined);
    if (mine !== turn) return;
    if (lists === false) controls.show(kind.value, "item");
    kind.querySelector("[value=distill]").disabled = lists === true;
  }

  async function start() {
    const { database, task, model } = subject.chosen();
    // A diff leaves out the drivers unless it is asked, and they are its picture.
    const pair = kind.value === "diff" && { other_model: other.value, details: true };
    const request = { database: database.id, model: model.id, task: task.value, ...pair, ...controls.read() };
    open(await submit(kind.value, { ...request, ...nameIn(name) }));
    name.value = "";
  }

  /** Sets the form to what `job` was asked, so that a variation is a click away. */
  function restore(job) {
    if (!job.database_name) return;
    subject.remember(job.database, job.task, job.request.task);
    if (job.kind in KINDS) kind.value = job.kind;
    subject.choose({ database: job.database, task: job.request.task, model: job.model });
    if (job.kind in KINDS) controls.write({ details: job.kind !== "diff", ...job.request });
    if (job.kind === "diff") other.value = job.request.other_model;
  }

  return { node, subject, restore };
}
