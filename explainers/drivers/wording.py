"""Drivers in a person's words, each with its direction, its cohorts and, for one prediction, the entity's value."""

from typing import Literal

import numpy as np

from whyview.explainers.cohorts.aggregates import of_column, of_timing
from whyview.explainers.cohorts.cohorts import Cohorts, trend
from whyview.explainers.drivers.factors import Group, Identity, Join
from whyview.explainers.drivers.find import Attributed
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.results.result import Driver
from whyview.explainers.results.words import some_of
from whyview.sql.aggregates.aggregate import Aggregate
from whyview.sql.aggregates.wording import measure
from whyview.sql.catalog.paths import Path, Relation

_NAMED = 3
_GROWING = {"column": ("larger", "smaller"), "count": ("more", "fewer"), "timing": ("older", "more recent")}


def aggregate_of(subject: Subject, found: Attributed) -> Aggregate:
    """For a join to a parent, the number of rows that share the parent, since a link alone tells nothing else."""
    if isinstance(found.factor, Group):
        return of_column(subject, found.factor.columns[0], found.path)
    if isinstance(found.factor, Join | Identity):
        back = (Relation(hop.key, False) for hop in found.path[-1:] if hop.to_parent)
        return Aggregate((*found.path, *back), "count")
    return of_timing(subject.on(found.side), found.path)


def has_cohorts(study: Study, found: Attributed) -> bool:
    """Not for the entity's side of a list, which cannot rise or fall, nor for which parents its history refers to."""
    if isinstance(found.factor, Join) and found.side == "entity" and found.path and found.path[-1].to_parent:
        return False
    return not isinstance(found.factor, Identity) and (study.outcome.is_number or found.side == "item")


def driver(subject: Subject, found: Attributed, aggregate: Aggregate, cohorts: Cohorts | None) -> Driver:
    """`cohorts` are of the instances that `found.effects` are for, or None if there are none."""
    factor, path, whose = found.factor, found.path, "the item's " * (found.side == "item")
    start = subject.on(found.side).entity
    table = path[-1].target if path else start
    direction: Literal["rises", "falls", "mixed"] = "mixed"
    if cohorts is not None and (seen := trend(cohorts, found.effects, np.ones(len(found.effects)))) != "flat":
        direction = seen
    kind: Literal["column", "count", "timing", "identity"]
    column: str | None = None
    columns = [each.column for each in factor.columns] if isinstance(factor, Group) else []
    if isinstance(factor, Group):
        kind, table, column = "column", factor.table, columns[0]
        way = _way(path, " in other rows") if path else " of its own row" * (not whose)
        names = f"{table}: {some_of(columns, _NAMED)}" if len(columns) > 1 else factor.columns[0]
        label, direction = f"{whose}{names}{way * found.ambiguous}", direction if factor.one_signal else "mixed"
    elif isinstance(factor, Identity):
        kind, label = "identity", "item identity"
    elif not isinstance(factor, Join):
        kind, column = "timing", subject.catalog.tables[factor.table].time_column
        rows = f"{whose}{table} rows{_way(path) * found.ambiguous}" if path else f"{whose or 'its '}own {table} row"
        label, table = f"timing of {rows} ({factor.table}.{column})", factor.table
    elif path and path[-1].to_parent and direction == "mixed":
        kind, label = "count", f"which {table} row {whose}{path[-1].key} refers to"
        if found.side is not None and len(path) > 1:
            label = f"which {table} {whose or 'its '}{path[-1].source} rows refer to ({path[-1].key})"
    else:
        path = aggregate.path
        kind, table = "count", path[-1].target if path else factor.keys[0].table
        label = f"number of {whose}{table} rows{_way(path) * (found.ambiguous or len(path) > 1)}"
    return Driver(
        kind=kind,
        table=table,
        column=column,
        columns=columns,
        path=[str(hop.key) for hop in path],
        label=label,
        share=found.share,
        stderr=found.stderr,
        direction=direction,
        reading=_reading(kind, direction, found, cohorts),
        measure="" if kind == "identity" else measure(aggregate, start, whose.strip() or "the instance's"),
        cohorts=cohorts.table if cohorts else [],
        partner=found.partner and str(found.partner),
        side=found.side,
    )


def _way(path: Path, siblings: str = "") -> str:
    if len(path) > 1 and path[-1].key == path[-2].key and path[-2].to_parent and not path[-1].to_parent:
        return f"{siblings} with the same {' and '.join(path[-1].key.columns)}"
    return f" via {', '.join(str(hop.key) for hop in path)}"


def _reading(kind: str, direction: str, found: Attributed, cohorts: Cohorts | None) -> str:
    if kind == "identity":
        return "a learned vector for each item, which no view can show"
    if found.side == "entity" and cohorts is None:
        return "decides which items suit it"
    words, first = [], ""
    if isinstance(found.factor, Group) and len(found.factor.columns) > 1:
        if not found.factor.one_signal:
            return "weak columns, named together"
        first = found.factor.columns[0].column
    if cohorts is not None and direction != "mixed":
        growing = {"date": ("later", "earlier"), "flag": ("true", "false")}.get(cohorts.scale, _GROWING[kind])
        when = "with" if kind == "count" else f"when {first} is" if first else "when"
        words.append(f"higher {when} {growing[direction == 'falls']}")
    elif cohorts is not None and (ends := cohorts.extremes(found.effects)):
        unit = "days old" if kind == "timing" else first
        words.append(f"highest for {ends[0]}, lowest for {ends[1]}{f' ({unit})' * bool(unit)}")
    if found.partner is not None:
        words.append(f"works only as a pair with {found.partner}")
    return "; ".join(words) or "no single direction"
