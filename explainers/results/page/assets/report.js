// The page of an explanation, a score or an audit: the answer first, then the views.

import { h, options } from "./dom.js";
import { reliancePanel } from "./drivers.js";
import { findingsPanel, verdictHeader } from "./findings.js";
import { predicatesPanel, rowsSentence } from "./predicates.js";
import { evidencePanel, predictionPanel } from "./prediction.js";
import {
  answerHeader,
  effectsSentence,
  factsOf,
  predictionSentence,
  promiseSentence,
  reliance,
  reliedOn,
  warningNotices,
} from "./sentences.js";
import { viewsSection } from "./views.js";

const lead = (sentence) => h("p", { class: "lead" }, sentence);

/** The sentence, a second one where the first does not say what matters most, and the charts. */
function answerOf(result) {
  const weighed = result.drivers?.length > 0 || result.ranking.length > 0;
  const second = weighed && lead(reliance(result));
  const evidence = result.evidence?.length > 0 && evidencePanel(result);
  if (result.prediction != null)
    return [
      predictionSentence(result),
      reliedOn(result).length > 0 && lead(effectsSentence(result)),
      [predictionPanel(result), evidence],
    ];
  const charts = [result.language.includes("selection") && predicatesPanel(result), reliancePanel(result)];
  if (result.method === "score") return [promiseSentence(result, result), second, charts];
  if (result.language === "selection" && (result.predicates.length || !weighed))
    return [rowsSentence(result), second, charts];
  return [reliance(result), false, charts];
}

/** `host` is as for `viewsSection`. */
export function reportView(result, host = null) {
  const [sentence, second, charts] = answerOf(result);
  const top = [answerHeader(factsOf(result), sentence), second, warningNotices(result.warnings)];
  return h("article", { class: "report" }, top, charts, viewsSection(result, host));
}

export function auditView(audit, host = null) {
  const result = audit.explanation;
  const top = [verdictHeader(audit), lead(reliance(result)), warningNotices(audit.warnings)];
  return h(
    "article",
    { class: "report" },
    top,
    findingsPanel(audit),
    reliancePanel(result),
    viewsSection(result, host),
  );
}

/** Under a page about several results, the report of one of them. */
export function chosenReport(labels, results) {
  const report = h("div");
  const show = () => {
    const result = results[select.value];
    const [sentence, , charts] = answerOf(result);
    const parts = [lead(sentence), warningNotices(result.warnings), charts, viewsSection(result, null)];
    report.replaceChildren(h("div", { class: "stack" }, parts));
  };
  const select = h("select", { onchange: show }, options([...labels.entries()]));
  show();
  return [h("label", { class: "toolbar part" }, h("h2", {}, "In full:"), select), report];
}
