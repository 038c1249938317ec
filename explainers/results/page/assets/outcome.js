// Which page a result gets, told by its fields.

import { comparisonView } from "./comparison.js";
import { differenceView } from "./difference.js";
import { distillationView } from "./distillation.js";
import { auditView, reportView } from "./report.js";

/** `host` is as for `viewsSection`, and `models` as for `differenceView`. */
export function outcomeView(outcome, host = null, models = []) {
  if ("terms" in outcome) return distillationView(outcome, host);
  if ("findings" in outcome) return auditView(outcome, host);
  if ("shared" in outcome) return differenceView(outcome, models);
  return "results" in outcome ? comparisonView(outcome) : reportView(outcome, host);
}
