// An audit: its one verdict, and what it found.

import { queryDetails } from "./code.js";
import { bold, folded, h, panel } from "./dom.js";
import { METRICS, counted, fixed, listed, rounded, someOf } from "./format.js";
import { factsOf } from "./sentences.js";

/** The words and the tone of each verdict. Only one is green. */
export const VERDICTS = {
  fail: ["Audit failed", "alarm", "✕"],
  alarm: ["Audit raised an alarm", "alarm", "!"],
  warning: ["Audit raised a warning", "warning", "!"],
  pass: ["Audit passed", "good", "✓"],
};

const FINDINGS = {
  "column-leak": "gives the answer away",
  "row-leak": "gives the answer away in some rows",
  "dominant-column": "carries nearly the whole model",
  "row-order": "sways the model by the order of its rows",
  identifier: "looks like an identifier",
  "future-value": "holds values from the future",
  "dead-column": "is ignored by the model",
};

/** Audits from before there was a `verdict` have all that it follows from. */
function verdictOf({ passed, findings }) {
  const has = (severity) => findings.some((finding) => finding.severity === severity);
  return passed ? (["alarm", "warning"].find(has) ?? "pass") : "fail";
}

function reason(audit, verdict) {
  if (verdict === "fail") {
    const used = audit.forbidden.filter((each) => each.relies).map((each) => bold(each.name));
    return ["The model relies on ", someOf(used), `, which ${used.length > 1 ? "are" : "is"} forbidden.`];
  }
  if (verdict === "pass") {
    return audit.quality === null
      ? "But the task has no labels, so leaks were not looked for."
      : "No check found a problem.";
  }
  const [first, ...others] = audit.findings.filter((finding) => finding.severity === verdict);
  return [
    [bold(first.column), ` ${FINDINGS[first.kind] ?? "needs a look"}`],
    others.length ? ` (and ${counted(others.length, `more ${verdict}`)}). ` : ". ",
    verdict === "alarm" ? "Check before you ship the model." : "Have a look before you ship the model.",
  ];
}

export function verdictHeader(audit) {
  const verdict = verdictOf(audit);
  const [words, tone, mark] = VERDICTS[verdict];
  const partial = verdict === "pass" && audit.quality === null;
  const banner = h(
    "div",
    { class: `verdict notice ${partial ? "warning" : tone}` },
    h("span", { class: "mark", "aria-hidden": "true" }, mark),
    h("div", {}, h("h1", { tabindex: -1 }, words), h("p", {}, reason(audit, verdict))),
  );
  const about = h("p", { class: "about" }, factsOf(audit.explanation).filter(Boolean).join(" · "));
  return h("header", { class: "answer" }, about, banner);
}

function entry(tone, label, name, words, content) {
  return folded([h("span", { class: "tag" }, label), bold(name), ` ${words}`], content, { class: `notice ${tone}` });
}

function findingEntry({ severity, kind, column, message, evidence, sql }) {
  const facts = Object.entries(evidence).map(
    ([name, value]) => `${name.replaceAll("_", " ")}: ${typeof value === "number" ? rounded(value) : value}`,
  );
  const content = () => [h("p", {}, message), h("p", { class: "hint" }, facts.join(" · ")), queryDetails(sql)];
  return entry(severity, severity, column, FINDINGS[kind] ?? kind, content);
}

export function findingsPanel(audit) {
  const notes = audit.findings.filter((found) => found.severity === "note");
  const forbidden = (relies, tone, words) =>
    audit.forbidden
      .filter((each) => each.relies === relies)
      .map(({ name, message }) => entry(tone, "forbidden", name, words, () => h("p", {}, message)));
  const hint = [
    audit.checked?.length > 0 && `It looked for ${listed(audit.checked).join("")}.`,
    audit.quality !== null && `The model's ${METRICS[audit.metric] ?? audit.metric} is ${fixed(audit.quality)}.`,
  ];
  return panel(
    audit.findings.length || audit.forbidden.length ? "What the audit found" : "What the audit checked",
    null,
    forbidden(true, "alarm", "is used"),
    audit.findings.filter((found) => found.severity !== "note").map(findingEntry),
    forbidden(false, "note", "is not measurably used"),
    notes.length > 0 && folded(counted(notes.length, "minor note"), () => notes.map(findingEntry)),
    h("p", { class: "hint" }, hint.filter(Boolean).join(" ")),
  );
}
