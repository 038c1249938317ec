// Asking before a delete or a revoke, with what the server says would go, stay and break.

import { get, send } from "./api.js";
import { button, h, problem, put } from "./report/dom.js";

const FATES = { goes: "What goes", stays: "What stays", breaks: "What breaks" };

/**
 * Resolves to whether `path` has been deleted. Each of `offers` is a checkbox for a parameter of the DELETE:
 * `{ name, label, kind }`, shown only if something of that `kind` would otherwise stay.
 */
export function confirmDeletion(path, verb = "Delete", offers = []) {
  const [title, lists, choices, note] = [h("h2", {}, "Checking…"), h("div", { class: "stack" }), h("div"), h("div")];
  const [proceed, cancel] = [button(verb, carryOut, { class: "danger" }), button("Keep it", () => dialog.close())];
  const buttons = h("div", { class: "toolbar" }, cancel, proceed);
  const body = h("div", { class: "stack" }, title, choices, lists, note, buttons);
  const dialog = h("dialog", { "aria-label": `${verb}?` }, body);
  const wanted = new URLSearchParams();
  let turn = 0;

  function checkbox({ name, label }) {
    const onchange = ({ target }) => (wanted.set(name, target.checked), describe());
    return h("label", {}, h("input", { type: "checkbox", onchange }), label);
  }

  async function describe() {
    const mine = ++turn;
    // Nothing is deleted that the lists do not name yet.
    proceed.disabled = true;
    const said = await get(`${path}/deletion?${wanted}`).catch((error) => ({ refusal: error.message }));
    if (mine !== turn) return;
    put(note, said.refusal && problem(said.refusal));
    proceed.disabled = Boolean(said.refusal);
    if (!said.question) return;
    put(title, said.question);
    const wouldStay = ({ kind }) => said.stays.some((one) => one.kind === kind);
    if (mine === 1) put(choices, offers.filter(wouldStay).map(checkbox));
    const item = ({ text }) => h("li", {}, text);
    const list = ([fate, heading]) =>
      said[fate].length > 0 &&
      h("section", { "aria-label": heading }, h("h3", {}, heading), h("ul", {}, said[fate].map(item)));
    put(lists, Object.entries(FATES).map(list));
  }

  function carryOut() {
    proceed.disabled = true;
    send("DELETE", `${path}?${wanted}`).then(
      () => dialog.close("deleted"),
      (error) => (put(note, problem(error.message)), (proceed.disabled = false)),
    );
  }

  document.body.append(dialog);
  dialog.showModal();
  describe();
  return new Promise((resolve) => {
    dialog.onclose = () => (dialog.remove(), resolve(dialog.returnValue === "deleted"));
  });
}
