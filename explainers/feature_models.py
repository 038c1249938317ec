"""Making a feature model of a query and an estimator, and checking that it is the model which its owner has."""

import logging
import os
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from sqlglot import exp

from whyview.explainers.audits.future_rows import future_rows
from whyview.explainers.kinds.features import FeatureSubject
from whyview.explainers.options import ScoreOptions
from whyview.explainers.results.words import some_of
from whyview.explainers.scopes.opening import open_study
from whyview.models.bundles.features import FeatureManifest, FeatureModel
from whyview.models.estimators.estimator import Estimator, probabilities
from whyview.models.estimators.fitted import Fitted
from whyview.models.estimators.formats import from_object, read_estimator
from whyview.models.importing.known_outputs import known_outputs, output_names
from whyview.models.replay import TOLERANCE, differences
from whyview.sql import trees
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.features.blocks import probes
from whyview.sql.features.query import FeatureQuery, differs, instance_name
from whyview.sql.features.reading import WHAT, in_duckdb
from whyview.sql.files import PathLike, read_text
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks.instances import Instances, TaskLike, class_order, find_task, read_instances

logger = logging.getLogger(__name__)

_CHECKED, _LEAK_TIMES = 10_000, 12
_CLOCKS = (exp.CurrentDate, exp.CurrentTimestamp, exp.CurrentTime, exp.Localtimestamp)
_CLOCK_NAMES = ("now", "today", "get_current_timestamp", "transaction_timestamp")
_BACKWARDS = -0.1
_NAMED = 8


def from_features(
    sql: str | PathLike,
    estimator: Any,
    task: TaskLike,
    database: PathLike,
    *,
    dialect: str = trees.DIALECT,
    verify: PathLike | pd.DataFrame | None = None,
    progress: Progress = silent,
) -> FeatureModel:
    """A model for `explain`, `audit` or `predict`. Its `save(path)` writes a bundle.

    `sql` is one SELECT of features, or its file. `estimator` is a file, an MLflow folder, or an object with `predict`
    or `predict_proba`. `verify` has the task's entity and time columns and the outputs that the model must reproduce.
    """
    if isinstance(sql, os.PathLike) or re.fullmatch(r"(?i)(?!\s*(select|with|from)\s)[^\n]+\.sql", sql):
        sql = read_text(sql, "feature query")
    is_file = isinstance(estimator, str | os.PathLike)
    read = read_estimator(estimator) if is_file else from_object(estimator)
    return feature_model(in_duckdb(sql, dialect), read, task, database, verify, progress)


def feature_model(
    sql: str,
    estimator: Estimator,
    task: TaskLike,
    database: PathLike,
    verify: PathLike | pd.DataFrame | None,
    progress: Progress,
) -> FeatureModel:
    """`sql` is in DuckDB's dialect. What the checks give cause to say is logged."""
    with Database(database) as opened:
        found = find_task(opened, task)
        if found.kind == "recommendation":
            raise WhyviewError(f"A feature model predicts a class or a number, and {found.name!r} asks for a list.")
        if not found.target_column and found.kind not in estimator.kinds:
            found = found.model_copy(update={"kind": next(iter(estimator.kinds))})
        everyone = read_instances(opened, found, "all")
        if not len(everyone):
            raise WhyviewError(f"The task {found.name!r} has no instances to compute features for.")
        progress("Computing the features", 0.0)
        query, sample = FeatureQuery(opened, found, sql, None, everyone.keys), probes(everyone, _CHECKED)
        fitted = Fitted(estimator, query, found)
        values = query.values(fitted.positions, sample)
        _check_repeatable(query, fitted, sample, values)
        if together := _depending_on_others(query, fitted, sample, values):
            query = FeatureQuery(opened, found, sql, everyone, everyone.keys)
            values = query.values(fitted.positions, sample)
        predictions, estimator = fitted.of_values(values), fitted.estimator
        if verify is not None:
            progress("Verifying", 0.0)
            estimator = _verified(query, fitted, predictions.shape[1], verify)
        doubts = [] if verify is not None else _doubts(found, fitted, sample, values, predictions)
        manifest = FeatureManifest(
            task_name=found.name,
            task_kind=found.kind,
            entity_table=found.entity_table,
            estimator=estimator.format,
            usage=estimator.usage,
            features=tuple(field.name for field in fitted.fields),
            classes=tuple(estimator.classes),
            parameter_count=estimator.size,
            together=bool(together),
            verified=verify is not None,
            doubts=(*doubts, *_about_query(query, together)),
        )
        model = FeatureModel(manifest, sql, estimator)
        study = open_study(FeatureSubject(opened, model, found), ScoreOptions(), progress)
        leaks = future_rows(study, everyone, _LEAK_TIMES) or []
        for warning in (*manifest.doubts, *(finding.message for finding in leaks), *study.warnings):
            logger.warning(warning)
        return model


def _differing(fitted: Fitted, ours: list[pa.Array], theirs: list[pa.Array]) -> dict[str, int]:
    """By feature, the first instance for which it differs."""
    where = zip(fitted.fields, map(differs, ours, theirs), strict=True)
    return {field.name: int(each.argmax()) for field, each in where if each.any()}


def _check_repeatable(query: FeatureQuery, fitted: Fitted, instances: Instances, values: list[pa.Array]) -> None:
    if changed := _differing(fitted, values, query.values(fitted.positions, instances)):
        raise WhyviewError(
            f"{WHAT} gives another result each time, in {some_of(list(changed), _NAMED)} (for example for "
            f"{instance_name(instances, next(iter(changed.values())))}). Take out random() and samples, and give each "
            "ORDER BY a key that breaks ties."
        )


def _depending_on_others(
    query: FeatureQuery, fitted: Fitted, instances: Instances, values: list[pa.Array]
) -> list[str]:
    """The features that change with the other rows of `instances`, as a rank among them does."""
    picks = np.sort(np.random.default_rng(1).permutation(len(instances))[: min(200, len(instances) // 3 + 1)])
    apart = query.values(fitted.positions, instances.take(picks))
    return list(_differing(fitted, [column.take(picks) for column in values], apart))


def _about_query(query: FeatureQuery, together: list[str]) -> list[str]:
    called = {call.name.lower() for call in query.tree.find_all(exp.Anonymous)}
    clock = f"{WHAT} reads the clock, and so gives another result each day. Use the time column of `instances`."
    others = (
        f"The values of {some_of(together, _NAMED)} depend on the other rows of `instances`, or on their order. "
        "So the query always gets all of the task's instances, which is slower."
    )
    return [clock] * bool(query.tree.find(*_CLOCKS) or called.intersection(_CLOCK_NAMES)) + [others] * bool(together)


def _doubts(task: Task, fitted: Fitted, instances: Instances, values: list[pa.Array], outputs: np.ndarray) -> list[str]:
    """What only the owner's outputs could settle."""
    estimator, labelled = fitted.estimator, instances.labelled
    doubts = estimator.doubts(values)
    if estimator.names is None and estimator.count is not None:
        names = some_of([field.name for field in fitted.fields], 4)
        doubts.append(f"The estimator has no names for its features, so it gets them in the query's order: {names}.")
    if not labelled.any() or estimator.classes:
        return doubts
    labels = np.asarray(instances.labels)[labelled]
    if task.kind == "multiclass" and len(classes := class_order(labels)) != outputs.shape[1]:
        doubts.append(
            f"The estimator has {outputs.shape[1]} classes and the task {len(classes)}, so they go by number."
        )
    if task.kind == "binary" and labels.std() and outputs[labelled].std():
        backwards = np.corrcoef(labels, outputs[labelled, 0])[0, 1] < _BACKWARDS
        doubts += [
            f"The predictions are lower where the label is {task.positive or 1}. Its file does not name its "
            "classes, and gives the probability of the one that sorts last: make that the task's `positive`."
        ] * bool(backwards)
    return doubts


def _verified(query: FeatureQuery, fitted: Fitted, count: int, given: PathLike | pd.DataFrame) -> Estimator:
    """The estimator, used in whichever way reproduces the `given` predictions or logits."""
    is_frame = isinstance(given, pd.DataFrame)
    text = given.to_csv(index=False) if isinstance(given, pd.DataFrame) else read_text(given, "outputs file")
    choices = [output_names(count), *[["prediction"]] * (count == 1)]
    instances, expected = known_outputs(query.database, query.task, text, "verify" if is_frame else given, choices)
    meanings = [expected] if query.task.kind == "regression" else [expected, probabilities(expected)]
    values, first, misses = query.values(fitted.positions, instances), fitted.estimator, []
    for usage in (first.usage, *first.other_usages()):
        outputs = (tried := Fitted(first.used_as(usage), query, query.task)).of_values(values)
        errors, meant = min(((differences(outputs, m), m) for m in meanings), key=lambda pair: pair[0].mean())
        if errors.max() <= TOLERANCE:
            return tried.estimator
        misses.append((errors, outputs, meant))
    errors, outputs, meant = misses[0]
    worst, wrong = int(errors.argmax()), errors > TOLERANCE
    output = int(np.abs(outputs - meant)[worst].argmax())
    raise WhyviewError(
        f"The model's outputs differ from the given ones on {wrong.sum()} of {len(wrong)} rows. For "
        f"{instance_name(instances, worst)} it predicts {outputs[worst, output]:.4g}, not {meant[worst, output]:.4g}. "
        f"{_likely_cause(fitted, values, wrong, outputs, meant)}"
    )


def _likely_cause(
    fitted: Fitted, values: list[pa.Array], wrong: np.ndarray, ours: np.ndarray, theirs: np.ndarray
) -> str:
    if differences(1 - ours, theirs).max() <= TOLERANCE:
        return "The file has the probability of the other class."
    if differences(np.log(np.maximum(ours, 1e-300)), theirs).max() <= TOLERANCE:
        return "The file has their logarithms: give what the library's predict returns."
    nulls = {f.name: v.is_null(nan_is_null=True).to_numpy(False) for f, v in zip(fitted.fields, values, strict=True)}
    if not wrong.all() and (suspects := [name for name, null in nulls.items() if null[wrong].all() and not null.all()]):
        return f"They differ only where {some_of(suspects, _NAMED)} is NULL: fill that in the query as training did."
    return (
        "Check that the query, the data and the file are those of training, and that the query does whatever your code "
        "did to its result."
    )
