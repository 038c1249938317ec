"""Shares by Shapley's rule: put the factors back one by one, in random orders, and credit each with its step.

A join goes back before the columns and times behind it. Its step is then what the model makes of the bare
rows, which is their number, and it takes no credit for the data that it leads to. What is not in the core stays
scrambled throughout.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from whyview.explainers.drivers.factors import Factor, Scrambled
from whyview.explainers.drivers.trials import Trials

_STRATA = 6
"""Within so many orders, each factor comes once in each part of the order."""

_PRECISION = 0.08
_MOST_ORDERS, _MOST_FOR_FEW = 12, 36


class Credit(NamedTuple):
    """By order: a factor's [instances, outputs] `effects`, and what they add to the batch's spread."""

    effects: list[np.ndarray]
    gains: np.ndarray


def attribute(
    trials: Trials,
    behind: Mapping[Factor, Sequence[Factor]],
    pairs: Sequence[tuple[Factor, Factor]],
    rest: Collection[Scrambled],
) -> tuple[dict[Factor, Credit], np.ndarray]:
    """Each factor's credit, and by order the whole that there is to share.

    `behind` has the factors, each with the joins that lead to it. The two of a pair go back together.
    """
    study, factors = trials.study, list(behind)
    effects: dict[Factor, list[np.ndarray]] = {factor: [] for factor in factors}
    random, wholes = np.random.default_rng([study.options.seed, 6]), list[float]()
    # A function's small tables get one donor for all instances, and one entity has no others to average over.
    most = _MOST_ORDERS if study.subject.own_donors and len(study.focus) >= 16 else _MOST_FOR_FEW
    while True:
        for turns in _turns(random, len(factors)):
            trial, hidden = trials[len(wholes)], {*factors, *rest}
            before = trial.scrambling(hidden)
            for factor in _order(behind, pairs, turns):
                hidden.remove(factor)
                after = trial.scrambling(hidden)
                effects[factor].append(after - before)
                before = after
            wholes.append(trial.weigh(trial.original))
            if len(wholes) > 2:  # The first two go on to tell a factor's ways apart.
                trial.release()
        gains = {f: np.array([trials[at].weigh(e) for at, e in enumerate(found)]) for f, found in effects.items()}
        for first, second in pairs:
            gains[first] = gains[second] = (gains[first] + gains[second]) / 2
        noise = max((standard_error(found, np.array(wholes)) for found in gains.values()), default=0.0)
        precise = noise <= _PRECISION * abs(np.mean(wholes)) and not study.single
        if precise or len(wholes) >= most:
            return {factor: Credit(effects[factor], gains[factor]) for factor in factors}, np.array(wholes)


def standard_error(gains: np.ndarray, wholes: np.ndarray) -> float:
    """Of the mean gain, apart from the batches' own differences in how much there is to gain."""
    ratio = gains.sum() / wholes.sum() if abs(wholes.sum()) >= abs(gains.sum()) / 2 and wholes.sum() else 0.0
    return float((gains - ratio * wholes).std(ddof=1) / np.sqrt(len(gains)))


def _turns(random: np.random.Generator, count: int) -> np.ndarray:
    """[orders, count] when each factor goes back, between 0 and 1. Each order is followed by its reverse."""
    half = _STRATA // 2
    early = (random.permuted(np.tile(np.arange(half), (count, 1)), axis=1).T + random.random((half, count))) / _STRATA
    turns = np.where(random.random((half, count)) < 0.5, early, 1 - early)
    return np.stack([turns, 1 - turns], axis=1).reshape(_STRATA, count)


def _order(
    behind: Mapping[Factor, Sequence[Factor]], pairs: Sequence[tuple[Factor, Factor]], turns: np.ndarray
) -> list[Factor]:
    when = dict(zip(behind, turns, strict=True))
    when |= {second: when[first] for first, second in pairs}
    return list(
        dict.fromkeys(step for factor in sorted(when, key=when.__getitem__) for step in (*behind[factor], factor))
    )
