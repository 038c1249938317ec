"""The aggregates that the drivers allow: a coarse set to begin with, and the variants of any one of them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from whyview.explainers.cohorts.reach import limits_of
from whyview.explainers.distill.bases import SHARED_BY
from whyview.explainers.distill.rounding import rounded
from whyview.explainers.distill.sample import FEWEST
from whyview.explainers.distill.sources import Lead
from whyview.explainers.distill.windows import Windows, windows_of
from whyview.explainers.drivers.factors import Join
from whyview.explainers.measuring.subject import Subject
from whyview.sql import names
from whyview.sql.aggregates.aggregate import (
    LAST_ROW,
    ROW_AGE,
    Aggregate,
    Constant,
    Function,
    Operand,
    RowTest,
    reaches_many,
)
from whyview.sql.aggregates.joins import Joined, Target
from whyview.sql.aggregates.profile import Profile, largest, profile
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.paths import Path
from whyview.sql.tasks.instances import Instances

_NUMERIC: tuple[Function, ...] = ("mean", "sum", "min", "max")
_COUNTING: tuple[Function, ...] = ("share", "count")
_FEW_VALUES = 12
_PERCENTILES = (1, 2, 5, *range(10, 100, 10), 95, 98, 99)
_LONGEST_LIST = 4
_WINDOWED = 6
"""So many of a column's predicates start with windows. The others get theirs once they are chosen."""


class _Family(NamedTuple):
    """Aggregates that differ only in their function, their predicate and their window."""

    functions: tuple[Function, ...]
    predicates: list[RowTest]


class Candidates:
    """Windows, categories and thresholds are taken from the rows that `instances` reach."""

    def __init__(self, subject: Subject, target: Target, instances: Instances) -> None:
        self._subject, self._target = subject, target
        self._instances = instances.take(np.arange(min(len(instances), 2 * FEWEST)))
        self._windows: dict[Path, Windows] = {}
        self._families: dict[tuple[Path, Operand | None], _Family] = {}

    def coarse(self, source: Lead) -> list[Aggregate]:
        """The first candidates, the plainest first. There are none for what no aggregate can follow."""
        path = source.path
        if path not in self._windows:
            self._windows[path] = windows_of(self._subject, self._target, path, self._instances)
        if isinstance(source.factor, ColumnRef):
            aggregates = self._of_column(path, source.factor)
        else:
            aggregates = self._of_join(path) if isinstance(source.factor, Join) else self._of_timing(path)
        return _sensible(replace(aggregate, limits=limits_of(self._subject, path)) for aggregate in aggregates)

    def variants(self, aggregate: Aggregate) -> list[Aggregate]:
        """The same with any other function and window, or with another predicate."""
        family = self._families.get((aggregate.path, aggregate.operand))
        if family is None:
            return []
        windows = self._windows[aggregate.path].every
        if (predicate := aggregate.predicate) is None:
            return _sensible(replace(aggregate, function=f, window=w) for f, w in product(family.functions, windows))
        others = list(family.predicates)
        if predicate.operator == "in" and len(predicate.values) < _LONGEST_LIST:
            lists = ({*predicate.values, *other.values} for other in others if other.operator == "in")
            others += [RowTest("in", tuple(sorted(values))) for values in lists]
        found = [replace(aggregate, function=f, window=w) for f, w in product(_COUNTING, windows)]
        return _sensible(found + [replace(aggregate, predicate=other) for other in others])

    def _of_join(self, path: Path) -> Iterator[Aggregate]:
        """How many rows there are or, where the last join leads to parents, how many different ones."""
        if not reaches_many(path):
            return
        windows, key = self._windows[path], path[-1].key
        if not path[-1].to_parent:
            yield from (Aggregate(path, "count", window=window) for window in (None, *windows.by_time))
        elif len(key.parent_columns) == 1:
            yield from self._family(path, Operand(key.parent_columns[0], "text"), ("distinct",))

    def _of_timing(self, path: Path) -> Iterator[Aggregate]:
        table = self._target.end(path)
        if Joined(self._target, path).clock is None:
            return
        if reaches_many(path):
            yield from (Aggregate(path, function, ROW_AGE) for function in ("min", "max"))
            yield from (Aggregate(path, "count", window=window) for window in self._windows[path].by_time)
            yield from self._family(path, ROW_AGE, ("mean",))
        else:
            yield Aggregate(path, "value", ROW_AGE)
        if self._subject.time_encoding(table.name):
            yield Aggregate(path, "max" if reaches_many(path) else "value", Operand(table.time_column, "year"))

    def _of_column(self, path: Path, column: ColumnRef) -> Iterator[Aggregate]:
        for operand in self._operands(column):
            found = profile(self._subject.database, self._target, path, operand, self._instances.keys)
            is_amount = operand.form != "text" and not self._is_code(column)
            shared = {value: count for value, count in found.common.items() if count >= SHARED_BY}
            if not reaches_many(path):
                is_category = not is_amount or self._subject.is_categorical(column)
                is_name = is_category and sum(shared.values()) < 0.25 * len(np.unique(self._instances.rows))
                # Systems spell a fraction or a timestamp differently, so neither is compared as text.
                family = self._target.end(path).family(column.column)
                category = Operand(column.column, "category" if family == "real" else "text")
                operands = [operand] * is_amount + [category] * (is_category and family != "timestamp")
                yield from (Aggregate(path, "value", own) for own in operands if not is_name)
            elif operand.form in ("year", "age"):
                yield from self._family(path, operand, ("mean", "min", "max"))
            else:
                is_category = not is_amount or found.distinct <= _FEW_VALUES or self._subject.is_categorical(column)
                tests = [RowTest("in", (value,)) for value in shared if is_category and _is_exact(value)]
                tests = [RowTest("null")] * found.has_nulls + _thresholds(found, (10, 50, 90)) * is_amount + tests
                yield from self._family(path, operand, _NUMERIC if is_amount else ("distinct",), tests)
                self._families[path, operand].predicates.extend(_thresholds(found, _PERCENTILES) * is_amount)

    def _family(
        self, path: Path, operand: Operand, functions: tuple[Function, ...], predicates: Sequence[RowTest] = ()
    ) -> Iterator[Aggregate]:
        """Notes the family, and gives its coarse members. Distinct counts are slow, so they start with no window."""
        self._families[path, operand] = _Family(functions, list(predicates))
        coarse = self._windows[path].coarse
        for function in functions:
            yield from (Aggregate(path, function, operand, None, w) for w in coarse if not w or function != "distinct")
        for (place, predicate), function in product(enumerate(predicates), _COUNTING):
            yield from (Aggregate(path, function, operand, predicate, w) for w in coarse if not w or place < _WINDOWED)

    def _operands(self, column: ColumnRef) -> list[Operand]:
        table, name = self._subject.catalog.tables[column.table], column.column
        family = table.family(name)
        if family in ("date", "timestamp"):
            return [Operand(name, "year")] + [Operand(name, "age")] * (self._target.moment is not None)
        if family in ("integer", "real"):
            most = largest(self._subject.database, *column)
            number = Operand(name, "number" if np.isfinite(most) else "finite")
            if family == "integer" and not _is_exact(most):
                is_code = self._is_code(column) or self._subject.is_categorical(column)
                return [Operand(name, "text") if is_code else number]
            return [number]
        return [Operand(name, "text")] if family in ("text", "boolean", "time") else []

    def _is_code(self, column: ColumnRef) -> bool:
        """Whether a number only names something, as a statusId does. Its mean would mean nothing."""
        whole = self._subject.catalog.tables[column.table].family(column.column) == "integer"
        return whole and names.stem(column.column) is not None and self._subject.encoding(column) != "number"


def _is_exact(value: Constant) -> bool:
    """Whether a double tells it from the next whole number."""
    return isinstance(value, str) or abs(value) < 2**53


def _sensible(aggregates: Iterable[Aggregate]) -> list[Aggregate]:
    """The last row has a value, but no sum or extreme. A mean age within a time only restates plainer aggregates."""

    def is_sensible(found: Aggregate) -> bool:
        if found.operand == ROW_AGE:
            return found.window is None or (found.window.kind == "rows" and found.window != LAST_ROW)
        return found.window != LAST_ROW or found.function in ("mean", "share")

    return list(filter(is_sensible, aggregates))


def _thresholds(found: Profile, percentiles: tuple[int, ...]) -> list[RowTest]:
    """Each picks the smaller side, and leaves some rows on the other."""
    if not (quantiles := found.quantiles):
        return []
    scale = (quantiles[90] - quantiles[10]) or (quantiles[-1] - quantiles[0])
    tests = (RowTest("<=" if at < 50 else ">=", (rounded(quantiles[at], scale, 2),)) for at in percentiles)
    return [test for test in dict.fromkeys(tests) if test.values[0] != quantiles[0 if test.operator == ">=" else -1]]
