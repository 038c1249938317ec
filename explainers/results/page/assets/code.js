// SQL on the page: highlighted, and with a button that copies it.

import { button, folded, h } from "./dom.js";

const KEYWORDS =
  "CREATE|OR|REPLACE|VIEW|AS|SELECT|FROM|LEFT|JOIN|ON|USING|WHERE|AND|NOT|IN|IS|NULL|TRUE|FALSE|BETWEEN|WITH|" +
  "GROUP|ORDER|BY|CASE|WHEN|THEN|ELSE|END|VALUES|LIMIT";
// One group, so that `split` puts the tokens at the odd places. A quoted name is one so that it hides its keywords.
const TOKEN = new RegExp(`(--.*|'[^']*'|"[^"]*"|\\b(?:${KEYWORDS})\\b)`);
const STYLES = { "-": "comment", "'": "literal" };
const LONGEST_HIGHLIGHTED = 20000;

export function codeBlock(sql, label) {
  const parts = sql.length > LONGEST_HIGHLIGHTED ? [sql] : sql.split(TOKEN);
  const marked = parts.map((part, at) =>
    at % 2 === 0 || part[0] === '"' ? part : h("span", { class: STYLES[part[0]] ?? "keyword" }, part),
  );
  return h("pre", { tabindex: 0, role: "group", "aria-label": label }, h("code", {}, marked));
}

export function copyButton(label, sql, attributes = {}) {
  const press = async () => {
    node.textContent = (await copyText(sql)) ? "Copied" : "Select it to copy";
  };
  const node = button(label, press, { "aria-live": "polite", onblur: () => (node.textContent = label), ...attributes });
  return node;
}

export const queryDetails = (sql) =>
  folded("The query behind it", () => [codeBlock(sql, "Query"), copyButton("Copy query", sql)], { class: "query" });

async function copyText(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    // Plain HTTP and some frames have no clipboard API.
    const supply = (event) => {
      event.clipboardData.setData("text/plain", text);
      event.preventDefault();
    };
    document.addEventListener("copy", supply);
    const done = document.execCommand("copy");
    document.removeEventListener("copy", supply);
    return done;
  }
}
