// The parts that the dashboard's forms and pages are made of.

import { setControl } from "./drafts.js";
import { h, problem, put } from "./report/dom.js";

let fields = 0;

export function field(label, control, hint) {
  control.id = `field-${++fields}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  const help = hint && h("small", { id: `${control.id}-hint` }, hint);
  return h("div", { class: "field" }, h("label", { for: control.id }, label), control, help);
}

export const nameInput = (placeholder) => h("input", { maxlength: 255, placeholder });

/** The `name` of a request, which is left out if there is none. */
export const nameIn = (input) => (input.value.trim() ? { name: input.value.trim() } : {});

export const yamlInput = (rows) => h("textarea", { rows, spellcheck: "false", autocapitalize: "off", wrap: "off" });

export const link = (label, hash, style = "button") => h("a", { class: style, href: `#${hash}` }, label);

export function message(title, ...children) {
  return h("section", { class: "panel message" }, h("h1", { tabindex: -1 }, title), children);
}

/** What the server or the page has refused, and why. */
export const refusal = (error) => problem(error.message);

/** Radio buttons, each of which shows the node that `parts` pairs with its label. */
export function ways(title, parts, first = parts[0][0]) {
  const radios = parts.map(([label]) => h("input", { type: "radio", name: title, checked: label === first }));
  const show = (wanted) =>
    parts.forEach(([, node], at) => (node.hidden = !(radios[at].checked = radios[at] === wanted)));
  const choices = parts.map(([label], at) => h("label", {}, radios[at], label));
  const group = h(
    "div",
    { class: "toolbar ways", role: "radiogroup", "aria-label": title, oninput: ({ target }) => show(target) },
    choices,
  );
  show(radios.find((radio) => radio.checked));
  return {
    nodes: [group, parts.map(([, node]) => node)],
    chosen: () => parts[radios.findIndex((radio) => radio.checked)][0],
    choose: (wanted) => setControl(radios[parts.findIndex(([label]) => label === wanted)], true),
  };
}

/** A form whose button runs `action(onProgress)`, and shows how far that is or why it was refused. */
export function actionForm(title, controls, label, action) {
  const [press, note] = [h("button", { class: "primary" }, label), h("div")];
  let busy = false;

  async function onsubmit(event) {
    event.preventDefault();
    if (busy) return;
    const progress = h("progress", { "aria-label": "Sending" });
    put(note, progress);
    busy = true;
    try {
      // Once a file has all gone, the server checks it for a while, and the bar has no value.
      await action((done) => (done < 1 ? (progress.value = done) : progress.removeAttribute("value")));
      put(note);
    } catch (error) {
      put(note, refusal(error));
    } finally {
      busy = false;
    }
  }

  const launch = h("div", { class: "launch" }, press, note);
  // A refusal is about what the form held then.
  const forget = () => busy || put(note);
  return h(
    "form",
    { class: "stack", "aria-label": title, onsubmit, oninput: forget, onsubject: forget },
    controls,
    launch,
  );
}
