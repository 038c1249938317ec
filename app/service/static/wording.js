// The server names an option as a program would. The page names it by its label.

import { KINDS } from "./kinds.js";

const controls = Object.values(KINDS).flatMap((kind) => [...kind.main, ...kind.more]);
const LABELS = new Map([
  ...controls.reverse().map(({ name, label }) => [name, label]),
  ["features", "Feature query"],
  ["estimator", "Estimator"],
  ["state_dict", "Checkpoint"],
  ["stypes", "Column types"],
  ["verify", "Outputs to check against"],
  ["tables", "Schema file"],
]);
// Of these, only a flag means the option. In backquotes they are fields of a task file.
const OF_TASKS = new Set(["entity", "item", "split", "where", "name", "k"]);

// A flag's value is a number, a list of them, a quoted text, or one of the option's choices.
const FLAG = /(?<![\w-])--([a-z][a-z-]*)(?: ('[^']*'|\d+(?:,\d+)*|[a-z]+(?:-[a-z]+)*))?/g;

function flagWords(whole, flag, word) {
  const name = flag.replaceAll("-", "_");
  if (!LABELS.has(name)) return whole;
  const choices = controls.filter((one) => one.name === name).flatMap((one) => one.choices ?? []);
  const value = choices.find(([one]) => one === word)?.[1] ?? (/^['\d]/.test(word ?? "") ? word : null);
  const rest = value === null ? (word ?? "") : `set to ${value}`;
  return `“${LABELS.get(name)}” ${rest}`.trim();
}

export function inPageWords(text) {
  const label = (whole, name) => (LABELS.has(name) && !OF_TASKS.has(name) ? `“${LABELS.get(name)}”` : whole);
  return text
    .replace(/Add verify=\w* to .* to import-model\./, "Import it again with --verify.")
    .replace(FLAG, flagWords)
    .replace(/`([a-z_]+)`/g, label)
    .replace(/(?<=^Bad (?:request|option): |; )([a-z_]+)(?:\.\d+)?(?=: )/g, label)
    .replace(/^Bad (request|option): (?=“)/, "");
}

/** A result's page, with the warnings anywhere in it in the page's words. */
export function reworded(part, name) {
  if (typeof part === "string") return name === "warnings" ? inPageWords(part) : part;
  if (Array.isArray(part)) return part.map((item) => reworded(item, name));
  if (part === null || typeof part !== "object") return part;
  return Object.fromEntries(Object.entries(part).map(([key, value]) => [key, reworded(value, key)]));
}
