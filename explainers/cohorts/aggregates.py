"""The aggregate that stands for a column or a time in a cohort table, and its value for each instance."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from whyview.explainers.cohorts.reach import affordable, instance_rows, numbered
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Side, Subject
from whyview.sql.aggregates.aggregate import Aggregate, Operand, reaches_many
from whyview.sql.aggregates.features import numbered_features
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.paths import Path, Relation
from whyview.sql.tasks.instances import Instances

Sided = tuple[Side | None, Aggregate]
"""On the item's side, the path starts at each instance's one candidate."""


def of_column(subject: Subject, column: ColumnRef, path: Path) -> Aggregate:
    """The latest date, the mean of a number, or the commonest category."""
    table, name, many = subject.catalog.tables[column.table], column.column, reaches_many(path)
    family = table.family(name)
    if family in ("date", "timestamp"):
        return Aggregate(path, "max" if many else "value", Operand(name, "date"))
    if (family in ("integer", "real") and not subject.is_categorical(column)) or (family == "boolean" and many):
        number = Operand(name, "finite" if family == "real" else "number")
        return Aggregate(path, "mean" if many else "value", number, rounded=many)
    return Aggregate(path, "mode" if many else "value", Operand(name, "text"))


def of_timing(subject: Subject, path: Path) -> Aggregate:
    """The age of the latest row at the end of `path`."""
    table = subject.catalog.tables[path[-1].target if path else subject.entity]
    if table.time_from is not None and path and path[-1].to_parent:
        # An age without a column would be that of the child before it.
        return of_timing(subject, (*path, Relation(table.time_from, True)))
    return Aggregate(path, "min", Operand(table.time_column, "age"), rounded=True)


def aggregated(study: Study, instances: Instances, wanted: Iterable[Sided]) -> dict[Sided, pa.ChunkedArray]:
    """The instances' values, in their order. A path that joins too many rows is left out, with a warning."""
    by_side, values = defaultdict(list), dict[Sided, pa.ChunkedArray]()
    for side, aggregate in dict.fromkeys(wanted):
        by_side[side].append(aggregate)
    for done, (side, aggregates) in enumerate(by_side.items()):
        study.progress("Finding directions", done / len(by_side))
        subject = study.subject.on(side)
        starts = replace(instances, rows=np.asarray(instances.candidates)[:, 0]) if side == "item" else instances
        too_large = [p for p in dict.fromkeys(a.path for a in aggregates) if not affordable(subject, starts, p)]
        study.warnings += [
            f"The instances reach too many rows of {p[-1].target} for a cohort table." for p in too_large
        ]
        named = {f"value{at}": a for at, a in enumerate(aggregates) if a.path not in too_large}
        query = numbered_features(numbered(subject, instance_rows(subject, starts, {})), named)
        table = subject.database.query(query.order_by("id", copy=False))
        values |= {(side, aggregate): table[name] for name, aggregate in named.items()}
    return values
