// What an audit found.

import { queryDetails } from "./code.js";
import { h, panel } from "./dom.js";
import { counted, fixed, rounded } from "./format.js";

const VERDICTS = { fail: "alarm", alarm: "alarm", warning: "warning", pass: "good" };

function notice(severity, label, name, message, ...more) {
  const title = h("h3", {}, h("span", { class: "tag" }, label), h("code", {}, name));
  return h("div", { class: `notice ${severity}` }, title, h("p", {}, message), more);
}

function finding({ severity, kind, column, message, evidence, sql }) {
  const facts = Object.entries(evidence).map(
    ([name, value]) => `${name.replaceAll("_", " ")}: ${typeof value === "number" ? rounded(value) : value}`,
  );
  const label = `${severity}: ${kind.replaceAll("-", " ")}`;
  return notice(severity, label, column, message, h("p", { class: "hint" }, facts.join(" · ")), queryDetails(sql));
}

export function findingsPanel(audit) {
  const notes = audit.findings.filter((found) => found.severity === "note");
  const serious = audit.findings.filter((found) => found.severity !== "note");
  return panel(
    "Audit",
    audit.quality !== null && `The model's ${audit.metric} is ${fixed(audit.quality)}.`,
    audit.summary && h("div", { class: `notice ${VERDICTS[audit.verdict]}` }, h("b", {}, audit.summary)),
    audit.forbidden.map(({ relies, name, message }) =>
      notice(relies ? "alarm" : "good", relies ? "forbidden: fail" : "forbidden: pass", name, message),
    ),
    serious.map(finding),
    audit.checked?.length > 0 && h("p", { class: "hint" }, `Checked: ${audit.checked.join(", ")}.`),
    notes.length > 0 && h("details", {}, h("summary", {}, counted(notes.length, "note")), notes.map(finding)),
  );
}
