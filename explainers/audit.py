"""Is the model safe to ship? Findings for a person, and a verdict on whatever is forbidden."""

import numpy as np

from whyview.explainers import languages
from whyview.explainers.column_checks import dead_columns, future_values, identifiers
from whyview.explainers.explain import explain
from whyview.explainers.job import Job
from whyview.explainers.leaks import QUALITIES, leaks, quality
from whyview.explainers.options import AuditOptions, ExplainOptions
from whyview.explainers.result import Audit, Result, Verdict
from whyview.explainers.spaces import find_item
from whyview.explainers.subject import Subject
from whyview.explainers.summary import figure
from whyview.models.model import Model
from whyview.sql.catalog import ColumnRef, ForeignKey
from whyview.sql.errors import WhyviewError
from whyview.sql.explanation import Explanation
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks import Instances, read_instances

INSTANCES = 1000

_SEVERITIES = ("alarm", "warning", "note")


def audit(subject: Subject, options: AuditOptions, progress: Progress = silent) -> Audit:
    if options.entity is not None:
        raise WhyviewError("An audit looks at a model as a whole. For one prediction, use explain with --entity.")
    forbidden = [_forbidden_item(subject, name) for name in options.forbid]
    shared = options.model_dump(exclude={"forbid", "tolerance"}, exclude_unset=True)
    found = explain(subject, ExplainOptions.model_validate(shared | {"details": True}), progress)
    with Job(subject, options, progress) as job:
        everyone = read_instances(subject.database, job.task, options.split)
        instances = everyone.take(np.random.default_rng([options.seed, 5]).permutation(len(everyone))[:INSTANCES])
        labelled = instances.with_labels()
        progress("Auditing", 0.0)
        findings = [*identifiers(subject, found), *future_values(job, found, instances), *dead_columns(subject)]
        model_quality = _quality(job, labelled) if len(labelled) else None
        if model_quality is None:
            job.warnings.append("The instances have no labels, so leaks were not looked for.")
        else:
            findings += leaks(job, found, labelled, model_quality)
        verdicts = [_verdict(job, item, found, options.tolerance) for item in forbidden]
    return Audit(
        passed=not any(verdict.relies for verdict in verdicts),
        metric=None if model_quality is None else QUALITIES[subject.task.kind],
        quality=model_quality,
        findings=sorted(findings, key=lambda finding: _SEVERITIES.index(finding.severity)),
        forbidden=verdicts,
        explanation=found,
        warnings=list(dict.fromkeys([*found.warnings, *job.warnings])),
    )


def _quality(job: Job, instances: Instances) -> float:
    predicted, labels, model = job.predictions(instances), np.asarray(instances.labels), job.subject.model
    if job.task.kind != "multiclass":
        return quality(job.task.kind, labels, predicted[:, 0])
    # A model function's outputs are taken to be in the order of the sorted labels.
    classes = list(model.manifest.classes) if isinstance(model, Model) else sorted(set(labels))
    return quality(
        "multiclass", labels, np.array(classes + [""] * predicted.shape[1], dtype=object)[predicted.argmax(axis=1)]
    )


def _forbidden_item(subject: Subject, name: str) -> ColumnRef | ForeignKey:
    item = find_item(subject, name)
    if isinstance(item, ColumnRef) and item.column not in subject.catalog.data_columns(item.table):
        model, table = subject.model, subject.catalog.tables[item.table]
        read = item.table in subject.tables and (
            not isinstance(model, Model)
            or item.column == table.time_column
            or any(feature.name == item.column for feature in model.manifest.table(item.table).columns)
            or any(key.table == item.table and item.column in key.columns for key in subject.keys)
        )
        if read:
            raise WhyviewError(f"Cannot test {item}: keys and time columns are never scrambled by themselves.")
    return item


def _verdict(job: Job, item: ColumnRef | ForeignKey, found: Result, tolerance: float) -> Verdict:
    """Relied on, if scrambling it alone measurably moves the predictions, or if the explanation needs it.

    The second catches a column whose loss a redundant one makes up for.
    """
    subject, whole = job.subject, languages.whole(job.subject)
    keys = [key for key in whole.joins if key != item]
    without = Explanation.keeping(subject.catalog, subject.entity, whole.tables, set(subject.columns) - {item}, keys)
    if isinstance(item, ForeignKey) and item in subject.keys and item in without.joins:
        raise WhyviewError(f"Cannot test {item}: its columns belong to the entity's key or to another join too.")
    (deviation,) = job.measure([without], "Testing what is forbidden")
    needed = any(
        rank.name == str(item) and rank.without.mean - found.deviation.mean > tolerance for rank in found.ranking
    )
    relies = deviation.mean - 2 * deviation.stderr > tolerance or needed
    if item not in (*subject.columns, *subject.keys):
        message = f"The model does not read {item}."
    else:
        message = (
            f"The model {'relies' if relies else 'does not measurably rely'} on {item}: scrambling it alone moves the "
            f"predictions by {figure(deviation)} (tolerance {tolerance:g}){', and the explanation needs it' * needed}."
        )
    return Verdict(name=str(item), relies=relies, deviation=deviation, message=message)
