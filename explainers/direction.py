"""Direction: how the mean prediction varies with each kept column and each kept join's row count."""

from collections import Counter, defaultdict
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
from sqlglot import exp

from whyview.explainers import languages
from whyview.explainers.atoms import cuts
from whyview.explainers.job import Job
from whyview.explainers.options import Language
from whyview.explainers.reach import affordable, along, instance_rows
from whyview.explainers.result import Cohort, Direction
from whyview.explainers.subject import Subject
from whyview.models.model import Model
from whyview.sql import trees
from whyview.sql.catalog import ColumnRef, ForeignKey
from whyview.sql.explanation import Explanation
from whyview.sql.paths import Relation, shortest_paths
from whyview.sql.tasks import read_instances
from whyview.sql.trees import fill

INSTANCES = 300
COHORTS = 5
_CATEGORIES = 8
_SMALLEST = 0.02

Scale = Literal["integer", "real", "date", "category"]


class _Measure(NamedTuple):
    """One value for each instance: `aggregate` over the rows at the end of `path`."""

    item: ColumnRef | ForeignKey
    path: tuple[Relation, ...]
    aggregate: exp.Expr
    scale: Scale
    words: str


def directions(job: Job, explanation: Explanation, language: Language) -> list[Direction]:
    """Cohorts of a plain random sample of the split; for one entity, of the whole task's."""
    subject, options = job.subject, job.options
    parts = languages.chosen(subject, explanation, language)
    paths = shortest_paths(subject.entity, [key for key in subject.keys if key in explanation.links])
    measures = [
        _column_measure(subject, column, paths[column.table]) for column in parts.columns if column.table in paths
    ]
    measures += [_join_measure(key, paths) for key in parts.joins if key.table in paths and key.parent in paths]
    everyone = read_instances(subject.database, job.task if options.entity is None else subject.task, options.split)
    if not measures or not len(everyone):
        return []
    instances = everyone.take(np.sort(np.random.default_rng([options.seed, 4]).permutation(len(everyone))[:INSTANCES]))
    predictions = job.predictions(instances)
    output = int(predictions.var(axis=0).argmax())
    source = instance_rows(subject, instances, {"prediction": predictions[:, output]})
    by_path = defaultdict(list)
    for measure in measures:
        by_path[measure.path].append(measure)
    found = {}
    for done, (path, group) in enumerate(by_path.items()):
        job.progress("Finding directions", done / len(by_path))
        if not affordable(subject, instances, path):
            job.warnings.append(f"The instances reach too many rows of {path[-1].target} for a cohort table.")
            continue
        # One scan answers for all the measures on a path; the query that is handed out has just its own.
        values = subject.database.query(_per_instance(subject, group).with_("instances", as_=source))
        for at, measure in enumerate(group):
            table = pa.table({"prediction": values["prediction"], "value": values[f"value{at or ''}"]})
            found[measure.item] = _direction(subject, measure, table, source, _predicts(subject, output))
    return [found[item] for item in (*parts.columns, *parts.joins) if item in found]


def _predicts(subject: Subject, output: int) -> str:
    if subject.task.kind == "multiclass":
        name = subject.model.manifest.classes[output] if isinstance(subject.model, Model) else output
        return f"the probability of class {name}"
    return "the predicted probability" if subject.task.kind == "binary" else "the predicted value"


def _column_measure(subject: Subject, column: ColumnRef, path: tuple[Relation, ...]) -> _Measure:
    family, value = (
        subject.catalog.tables[column.table].family(column.column),
        trees.column(column.column, f"t{len(path)}"),
    )
    many = not all(hop.to_parent for hop in path)
    among = f" among the instance's visible {column.table} rows" if many else ""
    if family in ("date", "timestamp"):
        return _Measure(
            column, path, fill("max(CAST($v AS DATE))", v=value), "date", f"{'latest ' * many}{column.column}{among}"
        )
    if (family in ("integer", "real") and not subject.is_categorical(column)) or (family == "boolean" and many):
        scale: Scale = "integer" if family == "integer" and not many else "real"
        # Rounding hides the order in which threads add up.
        mean = fill(
            "CAST(CAST(avg(CAST($v AS DOUBLE)) AS FLOAT) AS DOUBLE)" if many else "max(CAST($v AS DOUBLE))", v=value
        )
        return _Measure(column, path, mean, scale, f"{'mean ' * many}{column.column}{among}")
    commonest = fill("mode(CAST($v AS VARCHAR) ORDER BY CAST($v AS VARCHAR))", v=value)
    return _Measure(column, path, commonest, "category", f"{'most frequent ' * many}{column.column}{among}")


def _join_measure(key: ForeignKey, paths: dict[str, tuple[Relation, ...]]) -> _Measure:
    to_parent = len(paths[key.table]) < len(paths[key.parent])
    hop = Relation(key, to_parent)
    path = (*paths[key.table if to_parent else key.parent], hop)
    return _Measure(
        key, path, fill("count(*)"), "integer", f"number of visible rows that the join to {hop.target} gives"
    )


def _per_instance(subject: Subject, measures: list[_Measure]) -> exp.Select:
    """(prediction, value, value1, ...) for every instance, whether or not it reaches a row."""
    names = [f"value{at or ''}" for at in range(len(measures))]
    aggregates = [trees.alias(measure.aggregate, name) for measure, name in zip(measures, names, strict=True)]
    outputs = [
        trees.alias(fill("coalesce($v, 0)", v=trees.column(name)), name)
        if isinstance(m.item, ForeignKey)
        else trees.column(name)
        for m, name in zip(measures, names, strict=True)
    ]
    grouped = along(subject, measures[0].path).select("i.id", *aggregates).group_by("i.id")
    query = fill(
        "SELECT prediction, $outputs FROM instances LEFT JOIN $grouped AS g USING (id)",
        outputs=outputs,
        grouped=grouped,
    )
    assert isinstance(query, exp.Select)
    return query


def _cohort_tests(scale: Scale, values: pa.ChunkedArray) -> list[tuple[str, exp.Expr]]:
    """(label, test) for each cohort. An instance belongs to the first whose test it passes."""
    value, present = trees.column("value"), values.drop_null()
    tests: list[tuple[str, exp.Expr]] = [("none", value.is_(exp.null()))]
    if scale == "category":
        counts = sorted(Counter(present.to_pylist()).items(), key=lambda pair: (-pair[1], pair[0]))
        tests += [(text, value.eq(trees.string(text))) for text, _ in counts[:_CATEGORIES]]
        return [*tests, ("other values", exp.true())]
    numbers = (
        (present.cast(pa.timestamp("s")).cast(pa.int64()) if scale == "date" else present).to_numpy().astype(float)
    )
    ordered = np.sort(numbers[np.isfinite(numbers)])
    # A value that only a few instances lie beyond would make a cohort of noise, so it is moved inwards.
    few = int(_SMALLEST * len(ordered))
    bounds = cuts(ordered.clip(ordered[few], ordered[-1 - few]) if few else ordered, scale, COHORTS)
    for low, high in zip([None, *bounds], [*bounds, None], strict=True):
        if low is None or high is None:
            label = f"below {high.text}" if high else f"{low.text} and above" if low else "any"
        elif scale == "integer":
            label = low.text if int(high.text) - 1 == int(low.text) else f"{low.text} to {int(high.text) - 1}"
        else:
            label = f"{low.text} to under {high.text}"
        tests.append((label, exp.LT(this=value.copy(), expression=high.tree()) if high else exp.true()))
    return tests


def _direction(subject: Subject, measure: _Measure, values: pa.Table, source: exp.Expr, predicts: str) -> Direction:
    tests = _cohort_tests(measure.scale, values["value"])
    place = exp.Case(
        ifs=[exp.If(this=test, true=exp.Literal.number(at)) for at, (_, test) in enumerate(tests, start=1)]
    )
    cohorts = fill(
        "SELECT list_extract($labels, place) AS cohort, count(*) / sum(count(*)) OVER () AS share, "
        "avg(prediction) AS mean_prediction FROM (SELECT prediction, $place AS place FROM per_instance) "
        "GROUP BY place ORDER BY place",
        labels=exp.Array(expressions=[trees.string(label) for label, _ in tests]),
        place=place,
    )
    assert isinstance(cohorts, exp.Select)
    found = subject.database.query(cohorts, per_instance=values).to_pylist()
    table = [Cohort(value=row["cohort"], share=row["share"], mean_prediction=row["mean_prediction"]) for row in found]
    query = cohorts.with_("instances", as_=source).with_(
        "per_instance", as_=_per_instance(subject, [measure]), copy=False
    )
    return Direction(
        name=str(measure.item),
        kind="join" if isinstance(measure.item, ForeignKey) else "column",
        measure=measure.words,
        predicts=predicts,
        trend=_trend(
            table[values["value"].null_count > 0 :], measure.scale, values["prediction"].to_numpy().astype(float)
        ),
        cohorts=table,
        sql=trees.text(query) + ";",
    )


def _trend(cohorts: list[Cohort], scale: Scale, predictions: np.ndarray) -> Literal["rises", "falls", "mixed", "flat"]:
    """Flat if the cohorts differ no more than chance would have them; else by their correlation with the order."""
    if len(cohorts) < 2:
        return "flat"
    means, shares = np.array([(cohort.mean_prediction, cohort.share) for cohort in cohorts]).T
    (spread, together), (_, between) = np.cov(np.arange(len(means)), means, aweights=shares, ddof=0)
    if between <= 3 * (len(means) - 1) * predictions.var() / len(predictions):
        return "flat"
    correlation = together / np.sqrt(spread * between)
    return "mixed" if scale == "category" or abs(correlation) < 0.7 else "rises" if correlation > 0 else "falls"
