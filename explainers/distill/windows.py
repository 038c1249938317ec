"""The windows that are worth trying on a path, from the ages and the numbers of the rows that the model reads."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from whyview.explainers.cohorts.reach import limits_of
from whyview.explainers.drivers.windows import DAYS, YEARS
from whyview.explainers.measuring.subject import Subject
from whyview.sql.aggregates.aggregate import ROW_AGE, Aggregate, Window, reaches_many
from whyview.sql.aggregates.joins import Joined, Target
from whyview.sql.aggregates.profile import profile
from whyview.sql.aggregates.run import values
from whyview.sql.catalog.paths import Path
from whyview.sql.tasks.instances import Instances

_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)
_SPANS: dict[str, tuple[float, ...]] = {
    "year": YEARS,
    "day": (*(minutes / 1440 for minutes in _MINUTES), *DAYS, *(365 * years for years in YEARS)),
}
_ROWS = (1, 2, 3, 5, 10, 20, 30, 50, 100, 200, 500)
_SOME = 0.02
"""A window must make a difference to this part of the instances."""


class Windows(NamedTuple):
    """Each from the shortest. Among windows, None stands for all rows."""

    by_rows: tuple[Window, ...] = ()
    by_time: tuple[Window, ...] = ()

    @property
    def every(self) -> list[Window | None]:
        return [None, *self.by_rows, *self.by_time]

    @property
    def coarse(self) -> list[Window | None]:
        """All rows, the last, a good many of the last, and a short time."""
        many, short = self.by_rows[len(self.by_rows) * 2 // 3 :], self.by_time[len(self.by_time) // 3 :]
        return list(dict.fromkeys([None, *self.by_rows[:1], *many[:1], *short[:1]]))


def windows_of(subject: Subject, target: Target, path: Path, instances: Instances) -> Windows:
    joined, database = Joined(target, path), subject.database
    if joined.clock is None or not reaches_many(path):
        return Windows()
    ages = profile(database, target, path, ROW_AGE, instances.keys).quantiles
    count = Aggregate(path, "count", limits=limits_of(subject, path))
    wanted = [replace(count, function="min", operand=ROW_AGE), replace(count, function="max", operand=ROW_AGE), count]
    latest, oldest, counts = values(database, target, wanted, instances.keys)
    spans = [span for span in _SPANS[joined.unit] if np.mean(latest < span) > _SOME and np.any(oldest >= span)]
    # Of several spans that hold the same rows, the shortest is enough.
    distinct = {(np.sum(latest < span), np.searchsorted(ages, span)): span for span in reversed(spans)}
    sizes = [size for size in _ROWS if np.mean(counts > size) > _SOME]
    return Windows(
        tuple(Window("rows", size) for size in sizes), tuple(Window("time", span) for span in sorted(distinct.values()))
    )
