// Reviewing the keys, joins and times that were proposed for uploaded tables, before they are loaded.

import { get, submit } from "./api.js";
import { hiddenState, keep, keepTyped, recall } from "./drafts.js";
import { actionForm, field, message, nameIn, nameInput, yamlInput } from "./fields.js";
import { button, h, put, warningNotices } from "./report/dom.js";
import { tableCard } from "./table-card.js";
import { yamlText } from "./yaml.js";

const TEXT_HINT = 'YAML. It also sets column types, and how files are read, as in read: {date_format: "%d/%m/%Y"}.';

/** Cards for the tables of `document` that can give way to its text. `read()` gives the schema file. */
function schemaEditor({ document, evidence = [], text, time_units: units = {} }) {
  const cards = Object.keys(document.tables).map((name) => tableCard(name, document.tables, evidence, units[name]));
  const input = yamlInput(22);
  const edited = () => {
    const kept = cards.filter((card) => card.isKept());
    const names = kept.map((card) => card.name);
    return { ...document, tables: Object.fromEntries(kept.map((card) => [card.name, card.read(names)])) };
  };
  const proposed = yamlText(edited());
  const asText = () => {
    // The server's text has the evidence as comments, and holds as long as nothing was changed.
    input.value = text && yamlText(edited()) === proposed ? text : yamlText(edited());
    isText.set(true);
    input.focus();
  };
  const follow = () => cards.forEach((card) => card.follow(cards));
  const all = h("div", { class: "cards", onchange: follow }, ...cards.map((card) => card.node));
  const body = h("div", { class: "stack" }, all, h("div", {}, button("Edit as a schema file", asText)));
  const isText = hiddenState("Edited as text", false, () => put(body, field("Schema file", input, TEXT_HINT)));
  follow();

  function read() {
    if (isText.get()) return input.value;
    // A schema file that lists no table would mean all of them.
    if (!cards.some((card) => card.isKept())) throw new Error("No table is ticked. Tick those that are to be loaded.");
    return edited();
  }

  return { node: [isText.node, body], read };
}

function loadForm(job, proposal, page) {
  const [editor, name] = [schemaEditor(proposal), Object.assign(nameInput("optional"), { value: job.name ?? "" })];
  const load = async () =>
    page.open(await submit("load", { source: job.request.source, schema_file: editor.read(), ...nameIn(name) }));
  const form = actionForm("Keys and times", [editor.node, field("Name of the database", name)], "Load", load);
  keepTyped(form, `review:${job.id}`);
  return form;
}

export async function reviewPage(job, page) {
  const { text, warnings, time_units: units } = job.result;
  if (!page.may.write) return message("Proposed keys and times", h("pre", { tabindex: 0 }, text));
  keep(`units:${job.request.source}`, units);
  // If the files have been deleted since, loading says so.
  const { left_out: leftOut = [] } = await get(`sources/${job.request.source}`).catch(() => ({}));
  const skipped = leftOut.map((name) => `${name} holds no table, and was left out.`);
  const node = message(
    "Check the keys and times",
    h("p", {}, "A model can follow only the joins that are ticked. A row's time says from when a forecast may see it."),
    warningNotices([...skipped, ...warnings]),
    loadForm(job, job.result, page),
  );
  node.classList.add("broad");
  return node;
}

/** The schema file of an inspection or a load, to mend and try again. */
export async function correctionForm(job, page) {
  const given = job.request.schema_file;
  const source = await get(`sources/${job.request.source}`).catch(() => null);
  if (!source || source.relbench) return null;
  if (job.kind === "load" && given?.tables) {
    return loadForm(job, { document: given, time_units: recall(`units:${source.id}`) ?? {} }, page);
  }
  const input = Object.assign(yamlInput(10), { value: yamlText(given ?? "") });
  const again = async () =>
    page.open(await submit(job.kind, { ...job.request, schema_file: input.value.trim() ? input.value : null }));
  const form = actionForm("Correction", field("Schema file", input, TEXT_HINT), "Try again", again);
  keepTyped(form, `review:${job.id}`);
  return form;
}
