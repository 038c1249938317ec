"""Is the model safe to ship? Findings for a person, and a verdict on whatever is forbidden."""

from functools import partial

import numpy as np

from whyview.explainers.audits.column_checks import dead_columns, future_values, identifiers
from whyview.explainers.audits.forbidden import forbidden_item, verdict
from whyview.explainers.audits.leaks import QUALITIES, dominant_columns, leaks, quality
from whyview.explainers.audits.pair_leaks import pair_leaks
from whyview.explainers.audits.row_order import row_order
from whyview.explainers.explain import explain
from whyview.explainers.measuring.job import Job
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import AuditOptions, ExplainOptions
from whyview.explainers.results.result import Audit
from whyview.explainers.results.summary import conclusion
from whyview.models.bundles.model import Model
from whyview.models.recommending.ranking import precisions_of
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks.instances import Instances, class_order, read_instances

INSTANCES = 1000

_SEVERITIES = ("alarm", "warning", "note")


def audit(subject: Subject, options: AuditOptions, progress: Progress = silent) -> Audit:
    forbidden = [forbidden_item(subject, name) for name in options.forbid]
    shared = options.model_dump(exclude={"forbid", "tolerance"}, exclude_unset=True)
    found = explain(subject, ExplainOptions.model_validate(shared | {"details": True}), progress)
    with Job(subject, options, progress) as job:
        everyone = read_instances(subject.database, job.task, options.split)
        instances = everyone.take(np.random.default_rng([options.seed, 5]).permutation(len(everyone))[:INSTANCES])
        labelled = instances.with_labels()
        progress("Auditing", 0.0)
        findings = [*identifiers(subject, found), *future_values(job, found, instances), *dead_columns(subject)]
        checked = ["identifiers", "ignored columns", "the order of rows in the file"]
        checked += ["values from the future"] * subject.graph.temporal
        rate = partial(_quality, job, labelled) if len(labelled) and not job.recommender else None
        findings += row_order(job, labelled if rate else instances, rate)
        model_quality = rate(job.predictions(labelled)) if rate else None
        if len(labelled) and job.recommender:
            model_quality = float(precisions_of(job.recommender.ranker, labelled, subject.task.k or 1).mean())
            findings += pair_leaks(subject, labelled)
            checked += ["rows that give the label away"]
        elif model_quality is None:
            job.warnings.append("The instances have no labels, so leaks were not looked for.")
        else:
            findings += leaks(job, found, labelled, model_quality)
            alarming = {finding.column for finding in findings if finding.severity == "alarm"}
            findings += (each for each in dominant_columns(job, found, model_quality) if each.column not in alarming)
            checked += ["cells that give the label away", "one column that carries the model"]
        verdicts = [verdict(job, item, found, options.tolerance) for item in forbidden]
    outcome = Audit(
        passed=not any(each.relies for each in verdicts),
        metric=None if model_quality is None else QUALITIES[subject.task.kind],
        quality=model_quality,
        findings=sorted(findings, key=lambda finding: _SEVERITIES.index(finding.severity)),
        forbidden=verdicts,
        explanation=found,
        warnings=list(dict.fromkeys([*found.warnings, *job.warnings])),
        checked=[*checked, *(f"reliance on {each.name}" for each in verdicts)],
    )
    return outcome.model_copy(update={"summary": conclusion(outcome)})


def _quality(job: Job, instances: Instances, predicted: np.ndarray) -> float:
    labels, model = np.asarray(instances.labels), job.subject.model
    if job.task.kind != "multiclass":
        return quality(job.task.kind, labels, predicted[:, 0])
    # A model function's outputs are taken to be in the order of the sorted labels.
    classes = list(model.manifest.classes) if isinstance(model, Model) else class_order(labels)
    return quality(
        "multiclass", labels, np.array(classes + [""] * predicted.shape[1], dtype=object)[predicted.argmax(axis=1)]
    )
