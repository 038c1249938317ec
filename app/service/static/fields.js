// The controls of the form.

import { get, upload } from "./api.js";
import { button, h, problem, put } from "./report/dom.js";

let fields = 0;

export function field(label, control, hint) {
  control.id = `field-${++fields}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  const help = hint && h("small", { id: `${control.id}-hint` }, hint);
  return h("div", { class: "field" }, h("label", { for: control.id }, label), control, help);
}

export const options = (pairs) => pairs.map(([value, label]) => h("option", { value }, label));

/** A choice among the server's databases or models, with a button that uploads another. */
export function filePicker(label, collection, hint, onChange) {
  const noun = label.toLowerCase();
  const select = h("select", { required: true, onchange: onChange });
  const note = h("div", { role: "status" });
  const input = h("input", { type: "file", hidden: true, name: collection, onchange: add });
  const browse = button("Upload…", () => input.click(), { "aria-label": `Upload a ${noun}` });
  const node = field(label, select, hint);
  node.classList.add("picker");
  select.after(browse, input);
  node.append(note);
  const picker = { node, items: [], load, choose, chosen: () => picker.items.find((item) => item.id === select.value) };

  function choose(id) {
    if (picker.items.some((item) => item.id === id)) select.value = id;
    onChange();
  }

  async function load(wanted = select.value) {
    picker.items = (await get(`${collection}?limit=1000`)).items;
    const twice = (name) => picker.items.filter((item) => item.name === name).length > 1;
    const pairs = picker.items.map(({ id, name }) => [id, twice(name) ? `${name} (${id.slice(0, 6)})` : name]);
    put(select, options(pairs.length ? pairs : [["", "None yet"]]));
    choose(wanted);
  }

  async function add() {
    const [file] = input.files;
    if (!file) return;
    const progress = h("progress", { "aria-label": `Uploading ${file.name}` });
    put(note, progress);
    browse.disabled = true;
    try {
      // Once it has all gone, the server checks it for a while, and the bar has no value.
      const stored = await upload(collection, file, (done) =>
        done < 1 ? (progress.value = done) : progress.removeAttribute("value"),
      );
      await load(stored.id);
      put(note);
    } catch (error) {
      put(note, problem(error.message));
    } finally {
      browse.disabled = false;
      input.value = "";
      if (document.activeElement === document.body) browse.focus();
    }
  }

  return picker;
}
