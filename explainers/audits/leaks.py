"""Leaks: a column, or a group of rows, that gives a near-perfect model its answer.

A model may rightly compute its answer from one column, by counting flags for instance. What marks
a leak is that a single cell tells the label, so that is tested too, on the data and without the model.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sqlglot import exp

from whyview.explainers.cohorts.reach import INSTANCES, affordable, along, instance_rows, task_instances
from whyview.explainers.explain import explain
from whyview.explainers.measuring.study import Study
from whyview.explainers.options import ExplainOptions
from whyview.explainers.outcomes.outcome import Outcome
from whyview.explainers.results.result import Finding, Result
from whyview.sql import trees
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.paths import Path, row_time, shortest_paths
from whyview.sql.ingest.cells.time_encodings import earliest_second
from whyview.sql.tasks.instances import Instances
from whyview.sql.trees import fill
from whyview.sql.views.parse import parse_views
from whyview.sql.views.predicates import Filter

NEAR_PERFECT = 0.95
TELLING = 0.92
"""The quality with which single cells must predict the label."""

NEARLY_ALL = 0.85
"""The share of the spread at which one column is the model."""

_ROWS_PER_INSTANCE = 50


def leaks(study: Study, found: Result, instances: Instances, model_quality: float) -> Iterator[Finding]:
    """`found` is the model's projection, with its ranking; `instances` have labels."""
    subject, empty = study.subject, found.empty_deviation.mean
    paths, name = shortest_paths(subject.entity, subject.keys), study.outcome.quality_name
    if model_quality < NEAR_PERFECT or not empty:
        return
    for rank in (rank for rank in found.ranking if rank.without.mean >= 0.25 * empty):
        column = subject.catalog.column(rank.name)
        if column.table not in paths or not affordable(subject, instances, paths[column.table]):
            continue
        evidence = {f"model_{name}": model_quality, "empty_deviation": empty, "deviation_without": rank.without.mean}
        rows, deviation = None, rank.alone.mean
        telling = cell_quality(study, instances, column, paths[column.table], None)
        if telling < TELLING and (
            beside := [c for c in found.columns if subject.catalog.column(c).table == column.table]
        ):
            rows, deviation = _group(study, column, [c for c in beside if c != rank.name])
            telling = cell_quality(study, instances, column, paths[column.table], rows) if rows else 0.0
        if telling < TELLING or deviation > 0.6 * empty:
            continue
        where = f" where {trees.text(rows.tree())}" if rows else ""
        yield Finding(
            kind="row-leak" if rows else "column-leak",
            severity="alarm",
            column=rank.name,
            message=f"{rank.name}{where} gives the label away: one of its values predicts it with {name} "
            f"{telling:.3f}, the model reaches {model_quality:.3f}, and keeping just that leaves a deviation of "
            f"{deviation:.3f} out of {empty:.3f}. Check that it is known before the outcome is.",
            evidence=evidence
            | {f"cell_{name}": telling, "deviation_alone": deviation}
            | ({"rows": where[7:]} if rows else {}),
            sql=trees.text(_by_value(study, column, paths[column.table], rows), pretty=True) + ";",
        )


def dominant_columns(study: Study, found: Result, model_quality: float) -> Iterator[Finding]:
    """A column that carries nearly all of a good model. A noisy leak looks like this, and so may an honest rule."""
    subject, name = study.subject, study.outcome.quality_name
    paths = shortest_paths(subject.entity, subject.keys)
    for column in subject.columns if model_quality >= study.outcome.good_quality else []:
        share = sum(d.share for d in found.drivers if d.kind == "column" and (d.table, d.column) == column)
        if share >= NEARLY_ALL:
            shown = _by_value(study, column, paths[column.table], None) if column.table in paths else profile(column)
            yield Finding(
                kind="dominant-column",
                severity="warning",
                column=str(column),
                message=f"{column} carries {share:.0%} of what the model relies on, and the model reaches {name} "
                f"{model_quality:.3f}. Check that it is known before the outcome is.",
                evidence={"share": share, f"model_{name}": model_quality},
                sql=trees.text(shown, pretty=True) + ";",
            )


def profile(column: ColumnRef) -> exp.Expr:
    query = "SELECT count(*) AS total, count($v) AS filled, count(DISTINCT $v) AS different FROM $table"
    return fill(query, v=trees.column(column.column), table=trees.table(column.table, "main"))


def _group(study: Study, column: ColumnRef, on: list[str]) -> tuple[Filter | None, float]:
    """The rows of the column's table that the model needs, told apart by the columns `on`."""
    if not on:
        return None, 1.0
    shared = study.options.model_dump(exclude={"method"}, exclude_unset=True)
    options = ExplainOptions.model_validate(shared | {"language": "selection", "on": on, "details": False})
    result = explain(study.subject, options, study.progress)
    found = parse_views(result.sql, study.subject.catalog).explanation.filter_of(column.table)
    return (found if found and found.terms else None), result.deviation.mean


def _cells(study: Study, column: ColumnRef, path: Path, rows: Filter | None) -> tuple[exp.Select, exp.Expr, str]:
    query, alias = along(study.subject, path)
    if rows is not None:
        query = query.where(rows.tree(lambda name: trees.column(name, alias)))
    value: exp.Expr = trees.column(column.column, alias)
    if column in study.moments:
        # A date tells most by how far it lies from the moment of the prediction.
        now = fill("i.seconds" if study.subject.graph.temporal else "0")
        value = fill("($moment - $now) / 86400", moment=earliest_second(value, study.moments[column]), now=now)
    return query, value, alias


def cell_quality(study: Study, instances: Instances, column: ColumnRef, path: Path, rows: Filter | None) -> float:
    """How well one cell predicts its instance's label, out of fold: any visible cell, or the latest."""
    subject = study.subject
    query, value, alias = _cells(study, column, path, rows)
    time = row_time(subject.catalog, column.table, alias)
    cells = query.select(
        "i.id",
        trees.alias(fill("TRY_CAST(CAST($v AS VARCHAR) AS DOUBLE)", v=value), "number"),
        trees.alias(fill("CAST($v AS VARCHAR)", v=value), "word"),
        trees.alias(time or exp.Literal.number(0), "moment"),
    )
    ranked = fill(
        "SELECT id, number, word, moment = max(moment) OVER (PARTITION BY id) AS latest FROM $cells AS c "
        "QUALIFY row_number() OVER (PARTITION BY id ORDER BY moment DESC, hash(id, word), word) <= $most ORDER BY ALL",
        cells=cells,
        most=_ROWS_PER_INSTANCE,
    )
    assert isinstance(ranked, exp.Select) and instances.labels is not None
    found = subject.database.query(ranked.with_(INSTANCES, as_=instance_rows(subject, instances, {})))
    ids, latest = found["id"].to_numpy(), found["latest"].fill_null(True).to_numpy(zero_copy_only=False)
    if len(np.unique(ids)) < max(20, len(instances) // 2):
        return 0.0
    codes = pc.dictionary_encode(found["word"].combine_chunks()).indices.fill_null(-1).to_numpy()
    numbers = np.clip(np.nan_to_num(found["number"].to_numpy(zero_copy_only=False), nan=-1e30), -1e30, 1e30)
    features = (numbers if found["number"].null_count == found["word"].null_count else codes).reshape(-1, 1)
    labels = instances.labels[ids]
    return max(
        _out_of_fold(study.outcome, features[part], labels[part], ids[part] % 4)
        for part in (np.ones(len(ids), bool), latest)
    )


def _out_of_fold(outcome: Outcome, features: np.ndarray, labels: np.ndarray, folds: np.ndarray) -> float:
    predicted = np.empty(len(labels), dtype=labels.dtype)
    for fold in np.unique(folds):
        if (folds == fold).all():
            return 0.0
        learner = DecisionTreeClassifier if outcome.labels_are_names else DecisionTreeRegressor
        tree = learner(max_leaf_nodes=32, min_samples_leaf=5, random_state=0)
        predicted[folds == fold] = tree.fit(features[folds != fold], labels[folds != fold]).predict(
            features[folds == fold]
        )
    return outcome.rate(labels, predicted)


def _by_value(study: Study, column: ColumnRef, path: Path, rows: Filter | None) -> exp.Expr:
    """The labels of the instances, by the values that they reach."""
    query, value, _ = _cells(study, column, path, rows)
    table = study.subject.catalog.tables[column.table]
    if study.outcome.labels_are_names or not (
        table.family(column.column) in ("integer", "real") or column in study.moments
    ):
        summary = "mode(label) AS commonest_label" if study.outcome.labels_are_names else "avg(label) AS mean_label"
        shown = (
            f"SELECT value, count(*) AS cells, {summary} FROM $cells AS c GROUP BY value ORDER BY cells DESC LIMIT 50"
        )
    else:
        shown = (
            "SELECT min(value) AS lowest, max(value) AS highest, count(*) AS cells, avg(label) AS mean_label FROM "
            "(SELECT *, floor(10 * percent_rank() OVER (ORDER BY value)) AS tenth FROM $cells AS c) "
            "GROUP BY tenth ORDER BY tenth"
        )
    whole = fill(shown, cells=query.select(trees.alias(value, "value"), "i.label"))
    assert isinstance(whole, exp.Select)
    return whole.with_(INSTANCES, as_=task_instances(study.task))
