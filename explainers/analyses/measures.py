"""One value for each instance, from the rows that it reaches along a path and that are visible at its time."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
from sqlglot import exp

from whyview.explainers.analyses.reach import affordable, along, instance_rows
from whyview.explainers.measuring.job import Job
from whyview.explainers.measuring.subject import Subject
from whyview.sql import trees
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.paths import Path, row_time
from whyview.sql.perturbations.plan import Side
from whyview.sql.tasks.instances import Instances
from whyview.sql.trees import fill

Scale = Literal["integer", "real", "date", "flag", "category"]


class Measure(NamedTuple):
    """`aggregate` over the rows at the end of `path`. An instance without any has NULL, or 0 if it `counts` them."""

    path: Path
    aggregate: exp.Expr
    scale: Scale
    words: str
    counts: bool = False
    side: Side | None = None
    """On the item's, the path starts at each instance's one candidate."""


def column_measure(subject: Subject, column: ColumnRef, path: Path) -> Measure:
    family = subject.catalog.tables[column.table].family(column.column)
    value, many = trees.column(column.column, f"t{len(path)}"), not all(hop.to_parent for hop in path)
    name = f"{column.column} among the instance's visible {column.table} rows" if many else column.column
    if family in ("date", "timestamp"):
        return Measure(path, fill("max(CAST($v AS DATE))", v=value), "date", f"{'latest ' * many}{name}")
    if (family in ("integer", "real") and not subject.is_categorical(column)) or (family == "boolean" and many):
        # Rounding hides the order in which threads add up.
        mean = "CAST(CAST(avg(CAST($v AS DOUBLE)) AS FLOAT) AS DOUBLE)" if many else "max(CAST($v AS DOUBLE))"
        scale: Scale = "integer" if family == "integer" and not many else "real"
        return Measure(path, fill(mean, v=value), scale, f"{'mean ' * many}{name}")
    commonest = fill("mode(CAST($v AS VARCHAR) ORDER BY CAST($v AS VARCHAR))", v=value)
    return Measure(path, commonest, "flag" if family == "boolean" else "category", f"{'most frequent ' * many}{name}")


def count_measure(path: Path) -> Measure:
    words = f"number of visible rows that the join to {path[-1].target} gives" if path else "one row"
    return Measure(path, fill("count(*)"), "integer", words, counts=True)


def age_measure(subject: Subject, path: Path) -> Measure:
    table = path[-1].target if path else subject.entity
    time = row_time(subject.catalog, table, f"t{len(path)}") or exp.null()
    days = fill("round(min(i.seconds - $time) / 86400, 2)", time=time)
    return Measure(path, days, "real", f"days since the latest visible {table} row")


def measured(job: Job, instances: Instances, measures: Iterable[Measure]) -> dict[Measure, pa.ChunkedArray]:
    """The instances' values, in their order. A path that joins too many rows is left out, with a warning."""
    by_path, found = defaultdict(list), dict[Measure, pa.ChunkedArray]()
    for measure in dict.fromkeys(measures):
        by_path[measure.side, measure.path].append(measure)
    sides = {side for side, _ in by_path}
    starts = {
        side: replace(instances, rows=np.asarray(instances.candidates)[:, 0]) if side else instances for side in sides
    }
    sources = {side: instance_rows(job.subject.on(side), starts[side], {}) for side in sides}
    for done, ((side, path), group) in enumerate(by_path.items()):
        job.progress("Finding directions", done / len(by_path))
        subject, source = job.subject.on(side), sources[side]
        if not affordable(subject, starts[side], path):
            job.warnings.append(f"The instances reach too many rows of {path[-1].target} for a cohort table.")
            continue
        # One scan answers for all the measures on a path.
        values = subject.database.query(per_instance(subject, group).order_by("id").with_("instances", as_=source))
        found |= {measure: values[f"value{at or ''}"] for at, measure in enumerate(group)}
    return found


def per_instance(subject: Subject, measures: Sequence[Measure]) -> exp.Select:
    """The columns of `instances`, and value, value1, ... for measures on one path."""
    names = [f"value{at or ''}" for at in range(len(measures))]
    aggregates = [trees.alias(measure.aggregate, name) for measure, name in zip(measures, names, strict=True)]
    outputs = [
        trees.alias(fill("coalesce($v, 0)", v=trees.column(name)), name) if measure.counts else trees.column(name)
        for measure, name in zip(measures, names, strict=True)
    ]
    grouped = along(subject, measures[0].path).select("i.id", *aggregates).group_by("i.id")
    query = fill(
        "SELECT instances.*, $outputs FROM instances LEFT JOIN $grouped AS g USING (id)",
        outputs=outputs,
        grouped=grouped,
    )
    assert isinstance(query, exp.Select)
    return query
