// Building elements. A string always becomes a text node, so no name or value is ever read as markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    // Set through the object model, since the content security policy forbids the style attribute.
    else if (name === "style") Object.assign(node.style, value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  return put(node, children);
}

export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Replace the children of `node`. If one had the focus, the new one with its `data-key` gets it. */
export function put(node, ...children) {
  const key = node.contains(document.activeElement) ? document.activeElement.dataset.key : undefined;
  node.replaceChildren(...children.flat(Infinity).filter((child) => child !== false && child != null));
  if (key !== undefined) {
    [...node.querySelectorAll("[data-key]")].find((next) => next.dataset.key === key)?.focus({ preventScroll: true });
  }
  return node;
}

export function panel(title, hint, ...children) {
  const heading = [h("h2", {}, title), hint && h("p", { class: "hint" }, hint)];
  return h("section", { class: "panel", "aria-label": title }, heading, children);
}

export function button(label, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, label);
}

export function problem(...children) {
  return h("div", { class: "notice alarm", role: "alert" }, children);
}

/** A table that scrolls by itself, by keyboard too, where it is too wide. */
export function grid(label, headers, rows) {
  const row = (tag, attributes) => (cells) => h("tr", {}, ...cells.map((cell) => h(tag, attributes, cell)));
  const [head, body] = [h("thead", {}, row("th", { scope: "col" })(headers)), h("tbody", {}, rows.map(row("td", {})))];
  return h("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": label }, h("table", {}, head, body));
}

/** A long name breaks after its dots and underscores rather than anywhere. */
export const breakable = (name) => name.split(/(?<=[._])/).map((part) => [part, h("wbr")]);

/** A section that stays shut, and out of the page, until it is asked for. */
export function folded(summary, content, attributes = {}) {
  const node = h("details", attributes, h("summary", {}, summary));
  node.addEventListener("toggle", () => node.append(h("div", { class: "unfolded" }, content())), { once: true });
  return node;
}

/** One line each, or one for all, so that they push no answer off the screen. */
export function warningNotices(warnings) {
  const notice = (title, text, ...more) =>
    h("details", { class: "notice warning brief" }, h("summary", {}, h("b", {}, title), text), more);
  if (warnings.length <= 2) return warnings.map((text) => notice("Warning: ", text));
  const others = warnings.slice(1).map((text) => h("p", {}, text));
  return notice(`${warnings.length} warnings: `, warnings[0], others);
}

export const options = (pairs) => pairs.map(([value, label]) => h("option", { value }, label));
