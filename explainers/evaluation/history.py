"""Which labels were known at an instance's time. A label tells of what came after its own."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks.instances import SPLITS, Instances, read_instances, task_query
from whyview.sql.trees import fill

DAY = 86_400


class Matchup(NamedTuple):
    """What baselines learn from, and the places of the evaluated instances that they are tried on."""

    fit: Instances
    places: np.ndarray


class History:
    """A task's labelled instances.

    Attributes:
        window: how long after its time a label is known, as a DuckDB interval. None for a task without time.
    """

    def __init__(self, database: Database, task: Task, window: str | None) -> None:
        self._database, self._task = database, task
        self.instances = read_instances(database, task, "all").with_labels()
        if task.time_column is None and window is not None:
            raise WhyviewError(f"The task {task.name!r} has no time, so its labels have no window.")
        self.window = task.time_column and self._checked(window or self._added_in_query() or self._from_times())

    @property
    def window_days(self) -> float | None:
        query = "SELECT epoch(CAST($window AS INTERVAL))"
        return self._database.row(fill(query, window=trees.string(self.window)))[0] / DAY if self.window else None

    def matchup(self, evaluated: Instances, most: int, random: np.random.Generator) -> Matchup:
        """At `most` so many training instances, whose labels were all known by the time of each that is tried.

        In a split by time that is nearly all of both. Where times mix, it is the earlier half and what follows that.
        """
        train, places = self._split("train").with_labels(), np.arange(len(evaluated))
        if train.times is not None and evaluated.times is not None and len(train):
            known = self._known(train.times)
            is_by_time = train.times.max() < evaluated.times.min()
            start = max(evaluated.times.min(), known.min()) if is_by_time else np.median(known)
            places = np.flatnonzero(evaluated.times >= start)
            train = train.take(np.flatnonzero(known <= self._within_horizon(start)))
        return Matchup(train.take(random.permutation(len(train))[:most]), np.sort(random.permutation(places)[:most]))

    def earlier(self, instances: Instances) -> list[np.ndarray]:
        """For each of `instances`, the places in `self.instances` of its entity's known labels, the latest first."""
        ours = self.instances
        if ours.times is None or instances.times is None:
            return [np.zeros(0, dtype=np.int64)] * len(instances)
        order = np.lexsort((-ours.times, ours.rows))
        rows, known = ours.rows[order], self._known(ours.times)[order]
        starts, ends = (np.searchsorted(rows, instances.rows, side) for side in ("left", "right"))
        spans = zip(starts, ends, self._within_horizon(instances.times), strict=True)
        return [order[start:end][known[start:end] <= now] for start, end, now in spans]

    def _split(self, name: str) -> Instances:
        return read_instances(self._database, self._task, name, quiet=True)

    def _within_horizon(self, times: np.ndarray) -> np.ndarray:
        """The model sees no row after the horizon, so no baseline gets a label that is made of such rows."""
        return times if self._task.horizon is None else np.minimum(times, self._task.horizon)

    def _known(self, times: np.ndarray) -> np.ndarray:
        """DuckDB adds the window, since months differ in length."""
        distinct, places = np.unique(times, return_inverse=True)
        query = fill(
            "SELECT epoch(make_timestamp(t * 1000000) + CAST($window AS INTERVAL)) AS known FROM why_times ORDER BY t",
            window=trees.string(self.window or ""),
        )
        return self._database.query(query, why_times=pa.table({"t": distinct}))["known"].to_numpy()[places]

    def _checked(self, window: str) -> str:
        query = "SELECT epoch(TRY_CAST($window AS INTERVAL)) BETWEEN 1 AND 1e11"
        if not self._database.row(fill(query, window=trees.string(window)))[0]:
            raise WhyviewError(f"Cannot read {window!r} as a label's window. Write it as 30 days, 1 month or 12 hours.")
        return window

    def _added_in_query(self) -> str | None:
        """The longest fixed interval that the task's query adds to a time, as a forecast's does."""
        intervals = task_query(self._task).find_all(exp.Interval)
        added = [i for i in intervals if isinstance(i.parent, exp.Add | exp.DateAdd) and not i.find(exp.Column)]
        longest = "SELECT CAST(max(i) AS VARCHAR) FROM unnest([$added]) AS added(i) WHERE i >= INTERVAL 1 SECOND"
        return self._database.row(fill(longest, added=added))[0] if added else None

    def _from_times(self) -> str:
        """The shortest step between an entity's instances, or a longer gap that was left between the splits."""
        ours = self.instances
        assert ours.times is not None
        order = np.lexsort((ours.times, ours.rows))
        steps = np.diff(ours.times[order])[np.diff(ours.rows[order]) == 0]
        seconds = int(steps[steps > 0].min()) if steps.any() else 1
        times = [np.unique(split.times) for split in map(self._split, SPLITS) if split.times is not None and len(split)]
        gap = min((later[0] - sooner[-1] for sooner, later in pairwise(times)), default=0)
        if gap > max((np.diff(each).max(initial=0) for each in times), default=0):
            seconds = int(gap)
        unit, length = next((u, n) for u, n in (("day", DAY), ("hour", 3600), ("second", 1)) if seconds % n == 0)
        if self._task.time_unit == "year":
            unit, length = "year", 365 * DAY
        return f"{(count := max(seconds // length, 1))} {unit}{'s' * (count > 1)}"
