"""Which factors are worth a share of their own, and which columns work only as a pair."""

import heapq
from collections.abc import Sequence
from itertools import combinations, count, groupby
from typing import NamedTuple

import numpy as np

from whyview.explainers.drivers.factors import Factor, Identity, Join, identities
from whyview.explainers.drivers.trials import Trials
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.perturbations.retime import Retime

_NOTICEABLE = 0.04
"""The part of the spread by which scrambling a factor must move the predictions."""

_MOST_COLUMNS, _MOST_JOINS, _MOST_TIMINGS = 12, 6, 4
_PAIRED, _STRONG = 5, 0.15
"""Pairs are looked for among so many of the strongest columns, if they move the predictions by this much."""


class Field(NamedTuple):
    """The factors that get a share each, and the other columns and timings that move the predictions at all."""

    columns: list[ColumnRef]
    joins: list[Join]
    timings: list[Retime]
    others: list[Factor]
    pairs: list[tuple[ColumnRef, ColumnRef]]
    identities: list[Identity]

    @property
    def factors(self) -> list[Factor]:
        return [*self.joins, *self.timings, *self.columns, *self.identities]


def screen(trials: Trials, joins: Sequence[Join], timings: Sequence[Retime]) -> Field:
    # One entity's prediction can stay as it is by the luck of one donor.
    looks = range(-1, -1 - (4 if len(trials.study.focus) < 16 else 1), -1)

    def strongest(groups: list[list], most: int, settings: Sequence[Sequence[Factor]] = ((),)) -> tuple[list, list]:
        """Halve the group that matters most, until `most` single factors are found. Also gives those left over."""
        heap, found, order = list[tuple[float, int, list]](), list[Factor](), count()
        while True:
            for group in groups:
                if moved := np.mean([trials[look].deviation(group, rest) for look in looks for rest in settings]):
                    heapq.heappush(heap, (-round(float(moved), 3), next(order), group))
            if not heap or len(found) == most or -heap[0][0] < _NOTICEABLE:
                return found, [(-moved, factor) for moved, _, group in heap for factor in group]
            *_, group = heapq.heappop(heap)
            found += group if len(group) == 1 else []
            groups = [] if len(group) == 1 else [group[: len(group) // 2], group[len(group) // 2 :]]

    tables = [list(columns) for _, columns in groupby(trials.study.read_columns, lambda column: column.table)]
    # With the other columns kept, one that they make up for looks idle. With them scrambled, half of a pair does.
    columns, weak = strongest(tables, _MOST_COLUMNS, [(), [column for table in tables for column in table]])
    # Where the times of several tables tell the same, as a race's and its results' do, each alone looks idle.
    together = len(timings) > 1 and trials[-1].deviation(timings) > _NOTICEABLE + sum(
        trials[-1].deviation([timing]) for timing in timings
    )
    moving, crowded_out = strongest([[timing] for timing in timings], _MOST_TIMINGS, [(), timings][: 1 + together])
    # Scrambling a table's times takes a sample of its own, which one that hardly matters is not worth.
    others = [factor for _, factor in weak] + [factor for moved, factor in crowded_out if moved >= _NOTICEABLE]
    linking, _ = strongest([[join] for join in joins], _MOST_JOINS)
    learned = identities(trials.study.subject)
    # Only its predictions tell whether a user's own module has such vectors.
    if learned and trials.study.subject.opaque_module:
        learned, _ = strongest([learned], 1)
    return Field(columns, linking, moving, others, _pairs(trials, columns[:_PAIRED]), learned)


def _pairs(trials: Trials, columns: list[ColumnRef]) -> list[tuple[ColumnRef, ColumnRef]]:
    """Columns that cancel, as in a difference, or of which neither means anything without the other.

    Two columns that each work alone do more harm scrambled together than either does. These do not.
    """

    def slack(pair: tuple[ColumnRef, ColumnRef], looks: int) -> float:
        def moved(*factors: ColumnRef) -> float:
            return float(np.mean([trials[-1 - look].deviation(factors) for look in range(looks)]))

        low, high = sorted(map(moved, pair))
        return moved(*pair) / max(1.15 * low, 0.85 * high) if low >= max(_STRONG, 0.4 * high) else np.inf

    # A list can lose no more than all, so two strong columns always do less harm together than apart.
    if len(trials.study.focus) < 16 or not trials.study.outcome.is_number:
        return []
    suspects = {pair: slack(pair, 4) for pair in combinations(columns, 2) if slack(pair, 1) < 1.1}
    found: list[tuple[ColumnRef, ColumnRef]] = []
    for pair in sorted(suspects, key=suspects.__getitem__):
        if suspects[pair] < 1 and not any(set(pair) & set(other) for other in found):
            found.append(pair)
    return found
