"""Which times are worth a share of their own, and which columns work only as a pair."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from whyview.explainers.drivers.factors import Identity, Scrambled, identities
from whyview.explainers.drivers.trials import Trials
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.perturbations.retime import Retime

_NOTICEABLE = 0.04
"""The part of the spread by which scrambling a time must move the predictions."""

_MOST_TIMINGS = 4
_PAIRED, _STRONG = 5, 0.15
"""Pairs are looked for among so many of the strongest columns, if they move the predictions by this much."""


def _moved(trials: Trials, factors: Sequence[Scrambled], others: Sequence[Scrambled] = (), looks: int = 1) -> float:
    # One entity's prediction can stay as it is by the luck of one donor.
    looks = 4 if len(trials.study.focus) < 16 else looks
    return float(np.mean([trials[look].deviation(factors, others) for look in range(looks)]))


def moving(trials: Trials, timings: Sequence[Retime]) -> dict[Retime, float]:
    """Those that are noticeable, the strongest first, with how far each moves the predictions."""
    moves = {timing: _moved(trials, [timing]) for timing in timings}
    # Where the times of several tables tell the same, as a race's and its results' do, each alone looks idle.
    if len(timings) > 1 and _moved(trials, timings) > _NOTICEABLE + sum(moves.values()):
        moves = {timing: (move + _moved(trials, [timing], timings)) / 2 for timing, move in moves.items()}
    strongest = sorted(moves, key=lambda timing: -round(moves[timing], 3))[:_MOST_TIMINGS]
    return {timing: moves[timing] for timing in strongest if moves[timing] >= _NOTICEABLE}


def learned(trials: Trials) -> list[Identity]:
    """Only its predictions tell whether a user's own module has learned vectors for its items."""
    subject = trials.study.subject
    return [each for each in identities(subject) if not subject.opaque_module or _moved(trials, [each]) >= _NOTICEABLE]


def pairs(trials: Trials, columns: Sequence[ColumnRef]) -> list[tuple[ColumnRef, ColumnRef]]:
    """Columns that cancel, as in a difference, or of which neither means anything without the other.

    Two columns that each work alone do more harm scrambled together than either does. These do not.
    """

    def slack(pair: tuple[ColumnRef, ColumnRef], looks: int) -> float:
        low, high = sorted(_moved(trials, [column], looks=looks) for column in pair)
        if low < max(_STRONG, 0.4 * high):
            return np.inf
        return _moved(trials, pair, looks=looks) / max(1.15 * low, 0.85 * high)

    # A list can lose no more than all, so two strong columns always do less harm together than apart.
    if len(trials.study.focus) < 16 or not trials.study.outcome.is_number:
        return []
    suspects = {pair: slack(pair, 4) for pair in combinations(columns[:_PAIRED], 2) if slack(pair, 1) < 1.1}
    found: list[tuple[ColumnRef, ColumnRef]] = []
    for pair in sorted(suspects, key=suspects.__getitem__):
        if suspects[pair] < 1 and not any(set(pair) & set(other) for other in found):
            found.append(pair)
    return found
