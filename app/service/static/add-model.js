// Getting a model: training one, importing a checkpoint, or uploading a bundle.

import { submit, upload } from "./api.js";
import { actionForm, field, link, message, nameIn, nameInput } from "./fields.js";
import { optionControls } from "./options.js";
import { modelPage } from "./products.js";
import { h, put } from "./report/dom.js";
import { yamlText } from "./yaml.js";

const fileInput = (required) => h("input", { type: "file", required });

function trainForm(about, page) {
  const [controls, name] = [optionControls(["train"]), nameInput("the task's")];
  const train = async () => page.open(await submit("train", { ...about(), ...controls.read(), ...nameIn(name) }));
  const what = h("p", { class: "hint" }, "whyview fits a graph neural network to the task's labels.");
  return actionForm("Train", [what, field("Name of the model", name), controls.nodes], "Train", train);
}

function importForm(about, page) {
  const [controls, name] = [optionControls(["import"]), nameInput("the file's")];
  const inputs = { state_dict: fileInput(true), stypes: fileInput(true), verify: fileInput(false) };

  async function send(onProgress) {
    const files = Object.entries(inputs).flatMap(([key, input]) => [...input.files].map((file) => [key, file]));
    const { database, task } = about();
    // As a file, since a form would change the line ends of a text.
    const values = { database, task: new Blob([yamlText(task)]), ...controls.read(), ...nameIn(name) };
    page.open(await upload("imports", [...files, ...Object.entries(values)], onProgress));
  }

  const [main, more] = controls.nodes;
  const check =
    "A CSV of the task's entity and time columns and raw_output. Without it, a wrong setting goes unnoticed.";
  const fields = [
    field("Checkpoint", inputs.state_dict, "The state_dict of RelBench's example model, trained on this database."),
    field("Column types", inputs.stypes, "Its stypes, as JSON."),
    field("Outputs to check against (optional)", inputs.verify, check),
    [main, field("Name of the model", name), more],
  ];
  return actionForm("Import", fields, "Import", send);
}

function bundleForm(about, page) {
  const input = fileInput(true);

  async function send(onProgress) {
    const model = await upload("models", [["file", input.files[0]]], onProgress);
    await page.form.subject.load();
    page.form.subject.choose({ model: model.id });
    page.show(modelPage(model, () => ({ ...about(), model: model.id }), model.warnings, page));
  }

  return actionForm(
    "Upload",
    field("Bundle", input, "From whyview train, import-model or save_bundle."),
    "Upload",
    send,
  );
}

export function addModel(page) {
  const { chosen } = page.form.subject;

  function about() {
    const { database, task } = chosen();
    if (!task) throw new Error(database ? "Write a task first." : "Add a database first.");
    return { database: database.id, task: task.value };
  }

  const line = h("p");
  const describe = () => {
    const { database, task } = chosen();
    if (task) put(line, "For the task ", h("b", {}, task.name), " on the database ", h("b", {}, database.name), ".");
    else if (database) put(line, "A model needs a task. ", link("Say what to predict", "add=task", null), " first.");
    else put(line, "A model needs a database. ", link("Add your data", "add=database", null), " first.");
  };
  page.onSubject(describe);
  describe();

  const ways = [
    ["Train one", trainForm(about, page)],
    ["Import a checkpoint", importForm(about, page)],
    ["Upload a bundle", bundleForm(about, page)],
  ];
  const show = (wanted) => ways.forEach(([, form], at) => (form.hidden = at !== wanted));
  const radio = (at) => h("input", { type: "radio", name: "way", checked: at === 0, onchange: () => show(at) });
  const choice = ways.map(([label], at) => h("label", {}, radio(at), label));
  show(0);
  const group = h("div", { class: "toolbar ways", role: "radiogroup", "aria-label": "Where it comes from" }, choice);
  return message(
    "Add a model",
    line,
    group,
    ways.map(([, form]) => form),
  );
}
