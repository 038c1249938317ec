// Reviewing the keys, joins and times that were proposed for uploaded tables, before they are loaded.

import { get, submit } from "./api.js";
import { actionForm, field, message, nameIn, nameInput, yamlInput } from "./fields.js";
import { button, h, put, warningNotices } from "./report/dom.js";
import { tableCard } from "./table-card.js";
import { yamlText } from "./yaml.js";

const TEXT_HINT = 'YAML. It also sets column types, and how files are read, as in read: {date_format: "%d/%m/%Y"}.';

/** Cards for the tables of `document` that can give way to its text. `read()` gives the schema file. */
function schemaEditor(document, evidence, text) {
  const cards = Object.keys(document.tables).map((name) => tableCard(name, document.tables, evidence));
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
    put(node, field("Schema file", input, TEXT_HINT));
    input.focus();
  };
  const all = h(
    "div",
    { class: "cards" },
    cards.map((card) => card.node),
  );
  const node = h("div", { class: "stack" }, all, h("div", {}, button("Edit as a schema file", asText)));
  return { node, read: () => (input.isConnected ? input.value : edited()) };
}

function loadForm(job, editor, page) {
  const name = Object.assign(nameInput("optional"), { value: job.name ?? "" });
  const load = async () =>
    page.open(await submit("load", { source: job.request.source, schema_file: editor.read(), ...nameIn(name) }));
  return actionForm("Keys and times", [editor.node, field("Name of the database", name)], "Load", load);
}

export async function reviewPage(job, page) {
  const { document, evidence, text, warnings } = job.result;
  if (!page.may.write) return message("Proposed keys and times", h("pre", { tabindex: 0 }, text));
  // If the files have been deleted since, loading says so.
  const { left_out: leftOut = [] } = await get(`sources/${job.request.source}`).catch(() => ({}));
  const skipped = leftOut.map((name) => `${name} holds no table, and was left out.`);
  const node = message(
    "Check the keys and times",
    h("p", {}, "A model can follow only the joins that are ticked. A row's time says from when a forecast may see it."),
    warningNotices([...skipped, ...warnings]),
    loadForm(job, schemaEditor(document, evidence, text), page),
  );
  node.classList.add("broad");
  return node;
}

/** After an inspection or a load that did not succeed: its schema file, to mend and try again. */
export function correctionForm(job, page) {
  const given = job.request.schema_file;
  if (job.kind === "load" && given?.tables) return loadForm(job, schemaEditor(given, [], null), page);
  const input = Object.assign(yamlInput(10), { value: yamlText(given ?? "") });
  const again = async () =>
    page.open(await submit(job.kind, { ...job.request, schema_file: input.value.trim() ? input.value : null }));
  return actionForm("Correction", field("Schema file", input, TEXT_HINT), "Try again", again);
}
