"""What the boosted trees read: aggregates of each instance's whole history, up to its time.

They follow from the database and the task alone, so all models of a task meet the same trees.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pandas as pd

from whyview.explainers.cohorts.reach import affordable
from whyview.explainers.distill.windows import windows_of
from whyview.explainers.measuring.population import joined
from whyview.explainers.measuring.subject import Subject, Tick
from whyview.models.bundles.manifest import visible_keys
from whyview.sql import names
from whyview.sql.aggregates.aggregate import LAST_ROW, ROW_AGE, Aggregate, Operand, RowTest, Window, reaches_many
from whyview.sql.aggregates.joins import Joined, Target
from whyview.sql.aggregates.profile import profile
from whyview.sql.aggregates.run import values
from whyview.sql.catalog.paths import Path, all_paths
from whyview.sql.tasks.instances import Instances

_MOST_AGGREGATES = 600
_PROFILED = 1000
"""The instances whose rows suggest windows and categories."""

_MOST_BATCHES = (1, 16, 2)
"""By a path's length. One that cannot be joined in so many batches of instances is skipped."""

_SHARES, _CATEGORIES, _SHARED_BY = 4, 60, 5


class Summaries:
    """`fit` and `tried` have a column for each aggregate that varies. `skipped` are the tables that are too large."""

    def __init__(self, subject: Subject, fit: Instances, tried: Instances, days: float | None, tick: Tick) -> None:
        self._subject, self._days, self._profiled = subject, days, fit.take(np.arange(min(len(fit), _PROFILED)))
        # A model sees no row after the horizon either.
        self._target = replace(Target.of(subject.database, subject.task), horizon=subject.task.horizon)
        self._windows: dict[Path, list[Window]] = {}
        self._tick = tick
        both = joined(fit, tried)
        times = np.zeros(len(both)) if both.cutoffs is None else both.cutoffs
        _, firsts, places = np.unique(np.stack([both.rows, times]), axis=1, return_index=True, return_inverse=True)
        distinct = both.take(firsts)
        batches = {
            p: self._batches(distinct, p)
            for p in all_paths(subject.entity, visible_keys(subject.catalog, subject.task), 2)
        }
        self.skipped = [path[0].target for path, parts in batches.items() if not parts and len(path) == 1]

        by_path, columns = defaultdict(list), list[np.ndarray]()
        for aggregate in islice(self._aggregates([path for path in batches if batches[path]]), _MOST_AGGREGATES):
            by_path[aggregate.path].append(aggregate)
        for done, (path, aggregates) in enumerate(by_path.items()):
            tick(done / len(by_path))
            parts = [values(subject.database, self._target, aggregates, part.keys) for part in batches[path]]
            columns += [np.concatenate(pieces)[places] for pieces in zip(*parts, strict=True)]
        encoded = (_encoded(column, fit) for column in columns)
        frame = pd.DataFrame(
            {at: each for at, each in enumerate(encoded) if each[: len(fit)].nunique(dropna=False) > 1}
        )
        self.fit, self.tried = frame[: len(fit)], frame[len(fit) :]

    def _batches(self, instances: Instances, path: Path) -> list[Instances]:
        count = 1
        while count <= _MOST_BATCHES[len(path)]:
            parts = instances.chunks(-(-len(instances) // count))
            if all(affordable(self._subject, part, path) for part in parts):
                return parts
            count *= 2
        return []

    def _aggregates(self, paths: list[Path]) -> Iterator[Aggregate]:
        """Those that usually tell most come first, since a wide database has too many."""
        near = [path for path in paths if len(path) == 1 and reaches_many(path)]
        far = [path for path in paths if len(path) == 2 and reaches_many(path)]
        return chain(
            *(self._cells(path) for path in paths if not reaches_many(path)),
            *map(self._counts, near),
            *map(self._main, near),
            *map(self._further, near),
            *(self._counts(path) for path in far if not path[-1].to_parent),
            *map(self._main, far),
        )

    def _cells(self, path: Path) -> Iterator[Aggregate]:
        timed = Joined(self._target, path).clock is not None
        return (Aggregate(path, "value", operand) for operand in [*self._operands(path), *[ROW_AGE] * timed])

    def _counts(self, path: Path) -> Iterator[Aggregate]:
        yield from (Aggregate(path, "count", window=window) for window in (None, *self._spans(path)))
        if Joined(self._target, path).clock is not None:
            yield from (Aggregate(path, function, ROW_AGE) for function in ("min", "max"))

    def _main(self, path: Path) -> Iterator[Aggregate]:
        recent = next(iter(self._spans(path)), None)
        for operand in self._operands(path):
            if operand.form == "text":
                self._tick(0.0)
                common = profile(self._subject.database, self._target, path, operand, self._profiled.keys).common
                for value in islice((value for value, count in common.items() if count >= _SHARED_BY), _SHARES):
                    for window in dict.fromkeys([None, *self._spans(path)[-2:-1]]):
                        yield Aggregate(path, "share", operand, RowTest("in", (value,)), window)
            else:
                yield Aggregate(path, "mean", operand)
                yield Aggregate(path, "sum", operand, window=recent)

    def _further(self, path: Path) -> Iterator[Aggregate]:
        spans = self._spans(path)
        for operand in (operand for operand in self._operands(path) if operand.form != "text"):
            yield from (Aggregate(path, "sum", operand, window=window) for window in [*spans, None][1:])
            yield from (Aggregate(path, "mean", operand, window=window) for window in spans + [LAST_ROW] * bool(spans))
            yield from (Aggregate(path, function, operand) for function in ("min", "max"))

    def _operands(self, path: Path) -> Iterator[Operand]:
        table, catalog = self._target.end(path), self._subject.catalog
        for column in catalog.data_columns(table.name):
            family, kind = table.family(column), catalog.specs[table.name].kinds.get(column)
            if (table.name, column) in self._subject.task.hidden or kind == "ignore":
                continue
            if family == "text" or (family == "integer" and (kind == "categorical" or names.stem(column) is not None)):
                yield Operand(column, "text")
            elif family in ("integer", "real", "boolean"):
                yield Operand(column, "finite")
            elif family in ("date", "timestamp"):
                yield Operand(column, "year" if self._target.moment is None else "age")

    def _spans(self, path: Path) -> list[Window]:
        """As long as a label's window, and 3 and 12 times that. If those hold no rows, some that the rows suggest."""
        if path not in self._windows:
            suggested = windows_of(self._subject, self._target, path, self._profiled).by_time
            in_years = Joined(self._target, path).unit == "year"
            size = max(round((self._days or 0) / 365), 1) if in_years else self._days or 0
            if suggested and suggested[0].size <= 3 * size:
                self._windows[path] = [Window("time", times * size) for times in (1, 3, 12)]
            else:
                self._windows[path] = list(suggested[len(suggested) // 4 :: max(len(suggested) // 4, 1)][:3])
        return self._windows[path]


def _encoded(column: np.ndarray, fit: Instances) -> pd.Series:
    """`column` starts with `fit`. A category counts if several of its entities share it, since any other is a name."""
    if column.dtype != object:
        # Single precision hides the order in which threads add up.
        return pd.Series(column.clip(-1e38, 1e38).astype(np.float32))
    entities = pd.Series(fit.rows).groupby(column[: len(fit)]).nunique()
    shared = entities[entities >= _SHARED_BY].nlargest(_CATEGORIES).index
    return pd.Series(pd.Categorical.from_codes(shared.get_indexer(column), range(len(shared))))
