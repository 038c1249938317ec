// The form that starts a job on a model.

import { submit } from "./api.js";
import { keep, keepTyped, recall } from "./drafts.js";
import { actionForm, field, nameIn, nameInput } from "./fields.js";
import { KINDS } from "./kinds.js";
import { optionControls } from "./options.js";
import { h, options } from "./report/dom.js";
import { offer, subjectPickers } from "./subject.js";
import { yamlText } from "./yaml.js";

const OFFERED = Object.keys(KINDS).filter((name) => KINDS[name].inForm);

/** `open(job)` shows a job. The form sends a `subject` event when its database, task or model may have changed. */
export function startForm(open) {
  const subject = subjectPickers((moved) => {
    // Options name columns and keys, which another database does not have.
    if (moved) controls.write({});
    refresh();
    // Only now that there are models to pick from can what was typed come back.
    (save ??= keepTyped(node, "job"))();
    node.dispatchEvent(new Event("subject"));
  });
  const controls = optionControls(OFFERED);
  const kinds = OFFERED.map((name) => [name, KINDS[name].title]);
  const kind = h("select", { onchange: refresh }, options(kinds));
  const [other, name] = [h("select", { required: true }), nameInput("optional")];
  const second = field("Second model", other);
  const [main, more] = controls.nodes;
  const fields = [subject.nodes, field("Job", kind), second, main, field("Name", name), more];
  const node = actionForm("New job", fields, "Explain", start);
  let [turn, isFirstPage, save] = [0, true, null];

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
    second.hidden = other.disabled = !KINDS[kind.value].twoModels;
    node.querySelector(".launch button").textContent = KINDS[kind.value].button;
    controls.show(kind.value);
    // Without the schema, every option stays, and the server refuses what does not suit.
    const lists = await recommends(chosen).catch(() => undefined);
    if (mine !== turn) return;
    if (lists === false) controls.show(kind.value, "item");
    kind.querySelector("[value=distill]").disabled = lists === true;
  }

  async function start() {
    const { database, task, model } = subject.chosen();
    const pair = KINDS[kind.value].twoModels && { other_model: other.value };
    const request = { database: database.id, model: model.id, task: task.value, ...pair, ...controls.read() };
    open(await submit(kind.value, { ...request, ...nameIn(name) }));
    name.value = "";
    save();
  }

  /** Sets the form to what `job` was asked, so that a variation is a click away. */
  function restore(job) {
    if (!job.database || job.deleted.includes("database")) return;
    // After a reload the form has this job's request already, with whatever was changed since.
    if (isFirstPage && recall("restored") === job.id) return;
    keep("restored", job.id);
    subject.remember(job.database, job.task, job.request.task);
    if (OFFERED.includes(job.kind)) kind.value = job.kind;
    subject.choose({ database: job.database, task: job.request.task, model: job.model });
    if (OFFERED.includes(job.kind)) controls.write({ ...KINDS[job.kind].defaults, ...job.request });
    if (job.request.other_model) other.value = job.request.other_model;
    save();
  }

  addEventListener("hashchange", () => (isFirstPage = false));

  return { node, subject, restore };
}
