"""Is the model safe to ship? Findings for a person, and a verdict on whatever is forbidden."""

from functools import partial

import numpy as np

from whyview.explainers.audits.column_checks import dead_columns, future_values, identifiers
from whyview.explainers.audits.forbidden import forbidden_item, verdict
from whyview.explainers.audits.future_rows import future_rows
from whyview.explainers.audits.leaks import dominant_columns, leaks
from whyview.explainers.audits.pair_leaks import pair_leaks
from whyview.explainers.audits.row_order import row_order
from whyview.explainers.explain import explained, with_method
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import AuditOptions, ExplainOptions
from whyview.explainers.results.result import Audit
from whyview.explainers.results.summary import conclusion
from whyview.explainers.scopes.opening import open_study
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks.instances import read_instances

INSTANCES = 1000

_SEVERITIES = ("alarm", "warning", "note")


def audit(subject: Subject, options: AuditOptions, progress: Progress = silent) -> Audit:
    forbidden = [forbidden_item(subject, name) for name in options.forbid]
    shared = options.model_dump(exclude={"forbid", "tolerance"}, exclude_unset=True)
    searching = with_method(subject, ExplainOptions.model_validate(shared | {"details": True}))
    study = open_study(subject, searching, progress)
    result, outcome = explained(study, searching), study.outcome
    everyone = read_instances(subject.database, study.task, options.split)
    instances = everyone.take(np.random.default_rng([options.seed, 5]).permutation(len(everyone))[:INSTANCES])
    labelled = instances.with_labels()
    progress("Auditing", 0.0)
    findings = [*identifiers(subject, result), *future_values(study, result, instances), *dead_columns(subject)]
    checked = ["identifiers", "ignored columns", "the order of rows in the file"]
    checked += ["values from the future"] * subject.graph.temporal
    if (later := future_rows(study, everyone)) is not None:
        findings += later
        checked += ["rows from the future"]
    rate = partial(outcome.quality, labelled) if len(labelled) and outcome.is_number else None
    findings += row_order(study, labelled if rate else instances, rate)
    quality = outcome.quality(labelled, study.predictions(labelled)) if len(labelled) else None
    if quality is None:
        study.warnings.append("The instances have no labels, so leaks were not looked for.")
    elif outcome.is_number:
        findings += leaks(study, result, labelled, quality)
        alarming = {finding.column for finding in findings if finding.severity == "alarm"}
        findings += (each for each in dominant_columns(study, result, quality) if each.column not in alarming)
        checked += ["cells that give the label away", "one column that carries the model"]
    else:
        findings += pair_leaks(subject, labelled)
        checked += ["rows that give the label away"]
    verdicts = [verdict(study, item, result, options.tolerance) for item in forbidden]
    report = Audit(
        passed=not any(each.relies for each in verdicts),
        metric=None if quality is None else outcome.quality_name,
        quality=quality,
        findings=sorted(findings, key=lambda finding: _SEVERITIES.index(finding.severity)),
        forbidden=verdicts,
        explanation=result,
        warnings=list(dict.fromkeys([*result.warnings, *study.warnings])),
        checked=[*checked, *(f"reliance on {each.name}" for each in verdicts)],
    )
    return report.model_copy(update={"summary": conclusion(report)})
