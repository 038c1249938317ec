// The parts that the dashboard's forms and pages are made of.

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
      put(note, problem(error.message));
    } finally {
      busy = false;
    }
  }

  const launch = h("div", { class: "launch" }, press, note);
  return h("form", { class: "stack", "aria-label": title, onsubmit }, controls, launch);
}
