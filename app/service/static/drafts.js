// What was typed stays for as long as the tab does, through a reload, Back and a visit to another page.

const PREFIX = "whyview-draft:";

export const recall = (key) => JSON.parse(sessionStorage.getItem(PREFIX + key));

export function keep(key, value) {
  try {
    sessionStorage.setItem(PREFIX + key, JSON.stringify(value));
  } catch {
    // The tab's storage is full. The page works on, and only forgets.
  }
}

const isTicked = (control) => control.type === "checkbox" || control.type === "radio";

/** A control goes by its label, within the named groups around it. */
function nameOf(control) {
  const groups = [];
  for (let node = control; node; node = node.parentElement) {
    groups.push(node.ariaLabel ?? (node.matches("fieldset") ? node.firstChild.textContent : null));
  }
  // `labels` is empty until the control is on the page.
  const label = [control.previousElementSibling, control.parentElement].find((node) => node?.matches("label"));
  return JSON.stringify([label?.textContent, ...groups.filter(Boolean)]);
}

const controlsIn = (node) =>
  [...node.querySelectorAll("input, select, textarea")].filter((one) => one.type !== "file" && !one.closest(".picker"));

/** Sets `control` as if by hand, so that whatever follows from it follows. */
export function setControl(control, value) {
  const field = isTicked(control) ? "checked" : "value";
  const isChoice = !control.options || [...control.options].some((option) => option.value === value);
  if (control[field] === value || !isChoice || (control.type === "radio" && !value)) return;
  control[field] = value;
  for (const type of ["input", "change"]) control.dispatchEvent(new Event(type, { bubbles: true }));
}

/** Restores the controls in `node` and saves each change. Call the result after changing them in code. */
export function keepTyped(node, key) {
  const saved = recall(key) ?? {};
  // One control may add others, or give them their choices, so they are looked up anew each time.
  const done = new Set();
  for (let next; (next = controlsIn(node).find((control) => !done.has(control))); done.add(next)) {
    if (nameOf(next) in saved) setControl(next, saved[nameOf(next)]);
  }
  const save = () => {
    for (const one of controlsIn(node)) saved[nameOf(one)] = isTicked(one) ? one.checked : one.value;
    keep(key, saved);
  };
  for (const type of ["input", "change"]) node.addEventListener(type, save);
  return save;
}

/** State that no control holds, as a hidden one, so that it is kept too. `set(value)` calls `onChange`. */
export function hiddenState(label, value, onChange = () => {}) {
  const node = Object.assign(document.createElement("input"), { type: "hidden", ariaLabel: label });
  const get = () => JSON.parse(node.value);
  node.value = JSON.stringify(value);
  node.addEventListener("change", () => onChange(get()));
  return { node, get, set: (next) => setControl(node, JSON.stringify(next)) };
}
