// Getting a model: training one, importing a feature model or a checkpoint, or uploading a bundle.

import { get, submit, upload } from "./api.js";
import { keep, keepTyped, recall } from "./drafts.js";
import { actionForm, field, link, message, nameIn, nameInput, ways } from "./fields.js";
import { KINDS } from "./kinds.js";
import { optionControls } from "./options.js";
import { modelPage } from "./products.js";
import { h, put } from "./report/dom.js";
import { yamlText } from "./yaml.js";

/** The server keeps no checkpoint, and a tab's storage takes no files. These last until a reload. */
const picked = new Map();

function fileInput(key, required) {
  const input = h("input", { type: "file", required, onchange: () => picked.set(key, [...input.files]) });
  const earlier = new DataTransfer();
  for (const file of picked.get(key) ?? []) earlier.items.add(file);
  return Object.assign(input, { files: earlier.files });
}

function trainForm(about, page) {
  const [controls, name] = [optionControls(["train"]), nameInput("the task's")];
  const train = async () => page.open(await submit("train", { ...about(), ...controls.read(), ...nameIn(name) }));
  const what = h("p", { class: "hint" }, "whyview fits a graph neural network to the task's labels.");
  return actionForm("Train", [what, field("Name of the model", name), controls.nodes], "Train", train);
}

/** What can be imported: each file with its label and hint, the options that do not suit it, and what to verify with. */
const FEATURES = {
  title: "Import features",
  files: {
    features: ["Feature query", "One SELECT that reads the table instances, and returns its columns and the features."],
    estimator: ["Estimator", "LightGBM text, XGBoost JSON or UBJSON, CatBoost, ONNX, or a zipped MLflow model."],
  },
  suits: (option) => option === "dialect",
  check: "A CSV of the task's entity and time columns and your own prediction. Without it, the model is not verified.",
};
const CHECKPOINT = {
  title: "Import",
  files: {
    state_dict: ["Checkpoint", "The state_dict of RelBench's example model, trained on this database."],
    stypes: ["Column types", "Its stypes, as JSON."],
  },
  suits: (option) => option !== "dialect",
  check: "A CSV of the task's entity and time columns and raw_output. Without it, a wrong setting goes unnoticed.",
};

/** `earlier` is an import that did not succeed, to start from. */
function importForm({ title, files, suits, check }, about, page, earlier) {
  const [controls, name] = [optionControls(["import"]), nameInput("the file's")];
  const described = Object.entries({ ...files, verify: ["Outputs to check against (optional)", check] });
  const inputs = described.map(([key]) => [key, fileInput(`${title} ${key}`, key in files)]);
  const unsuited = (options) => options.map((option) => option.name).filter((option) => !suits(option));
  controls.show("import", ...unsuited([...KINDS.import.main, ...KINDS.import.more]));

  async function send(onProgress) {
    const chosen = inputs.flatMap(([key, input]) => [...input.files].map((file) => [key, file]));
    const { database, task } = about();
    // As a file, since a form would change the line ends of a text.
    const values = { database, task: new Blob([yamlText(task)]), ...controls.read(), ...nameIn(name) };
    page.open(await upload("imports", [...chosen, ...Object.entries(values)], onProgress));
  }

  if (earlier) controls.write(earlier.request);
  name.value = earlier?.name ?? "";
  const [main, more] = controls.nodes;
  const fields = described.map(([, [label, hint]], at) => field(label, inputs[at][1], hint));
  const hasMore = KINDS.import.more.some((option) => suits(option.name));
  return actionForm(title, [fields, main, field("Name of the model", name), hasMore && more], "Import", send);
}

function bundleForm(about, page) {
  const input = fileInput("bundle", true);

  async function send(onProgress) {
    const model = await upload("models", [["file", input.files[0]]], onProgress);
    await page.form.subject.load();
    page.form.subject.choose({ model: model.id });
    page.show(modelPage(model, () => ({ ...about(), model: model.id }), model.warnings, page, [input.files[0].name]));
  }

  return actionForm(
    "Upload",
    field("Bundle", input, "From whyview train, import-model or save_bundle."),
    "Upload",
    send,
  );
}

export async function addModel(page) {
  const { chosen } = page.form.subject;
  const again = new URLSearchParams(location.hash.slice(1)).get("again");
  const earlier = again ? await get(`jobs/${encodeURIComponent(again)}`).catch(() => null) : null;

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

  const forms = [
    ["Train one", trainForm(about, page)],
    ["Import SQL features and trees", importForm(FEATURES, about, page, earlier)],
    ["Import a checkpoint", importForm(CHECKPOINT, about, page, earlier)],
    ["Upload a bundle", bundleForm(about, page)],
  ];
  const [first] = forms[earlier ? (earlier.request.features ? 1 : 2) : 0];
  const node = message("Add a model", line, ways("Where it comes from", forms, first).nodes);
  // The failed job's request is the draft from now on.
  const key = `model:${chosen().database?.id}`;
  if (earlier && recall("again") !== earlier.id) keep(key, null);
  keep("again", earlier?.id ?? null);
  keepTyped(node, key)();
  return node;
}
