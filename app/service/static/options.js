// The options of each kind of job, as controls that give a request and can be set from one.

import { field } from "./fields.js";
import { KINDS } from "./kinds.js";
import { h, options, put } from "./report/dom.js";

/** Names may hold spaces, and numbers cannot. */
const separator = (text) => (/^[-\d\s,;]+$/.test(text) ? /[\s,;]+/ : /\s*,\s*/);

/** The argument is as forms.py writes it. A request leaves out the first choice, which is the default. */
function control({ name, label, hint, required, choices, isList, attributes }) {
  const input = choices
    ? h("select", { required }, options(choices.map(([value, text]) => [String(value ?? ""), String(text)])))
    : h("input", { required, spellcheck: "false", autocapitalize: "off", ...attributes });
  const blank = String(choices?.[0][0] ?? "");
  const isNumber = (text) => input.type === "number" || (input.pattern && /^\d{1,15}$/.test(text));
  let given;

  function read() {
    const text = input.value.trim();
    if (input.disabled || text === blank) return undefined;
    if (choices) return choices[input.selectedIndex]?.[0];
    // A name with a comma in it would not survive being split again.
    if (isList) return text === given?.join(", ") ? given : text.split(separator(text)).filter(Boolean);
    return isNumber(text) ? Number(text) : text;
  }

  function write(value) {
    given = isList && value != null ? [value].flat() : undefined;
    input.value = given?.join(", ") ?? value ?? blank;
  }

  return { name, input, read, write, node: field(label, input, hint) };
}

/** Controls for the options of `kinds`. `show(kind, ...unsuited)` leaves only those of one kind. */
export function optionControls(kinds) {
  // Kinds that have the same option share its control, so that its value stays when the kind changes.
  const specs = kinds.flatMap((kind) => [...KINDS[kind].main, ...KINDS[kind].more]);
  const all = new Map(specs.map((spec) => [JSON.stringify(spec), control(spec)]));
  const controlsOf = (kind, part) => KINDS[kind][part].map((spec) => all.get(JSON.stringify(spec)));
  const [main, more, summary] = [h("div", { class: "stack" }), h("div", { class: "stack" }), h("summary")];
  const details = h("details", { oninput: count }, summary, more);
  // A browser cannot point at a wrong value in a closed section.
  details.addEventListener("invalid", () => (details.open = true), true);
  let shown;

  function count() {
    const set = controlsOf(shown, "more").filter((one) => one.read() !== undefined).length;
    summary.textContent = `More options${set ? ` (${set} set)` : ""}`;
  }

  function show(kind, ...unsuited) {
    for (const [part, node] of kind === shown ? [] : Object.entries({ main, more })) {
      const nodes = controlsOf(kind, part).map((one) => one.node);
      put(node, nodes);
    }
    [shown, main.hidden, details.hidden] = [kind, !main.firstChild, !more.firstChild];
    for (const one of all.values()) one.node.hidden = one.input.disabled = unsuited.includes(one.name);
    count();
  }

  function write(request) {
    for (const one of all.values()) one.write(request[one.name]);
    count();
  }

  function read() {
    const values = [...controlsOf(shown, "main"), ...controlsOf(shown, "more")].map((one) => [one.name, one.read()]);
    return { ...KINDS[shown].preset, ...Object.fromEntries(values.filter(([, value]) => value !== undefined)) };
  }

  show(kinds[0]);
  return { nodes: [main, details], show, read, write };
}
