"""Shares by Shapley's rule: put the factors back one by one, in random orders, and credit each with its step.

A join goes back before the columns and times behind it. Its step is then what the model makes of the bare
rows, which is their number, and it takes no credit for the data that it leads to.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from whyview.explainers.drivers.factors import Factor
from whyview.explainers.drivers.screening import Field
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
    trials: Trials, field: Field, behind: Mapping[Factor, Sequence[Factor]]
) -> tuple[dict[Factor, Credit], np.ndarray]:
    """Each factor's credit, and by order the whole that there is to share. `behind` has the joins that lead to each."""
    study, factors = trials.study, field.factors
    effects: dict[Factor, list[np.ndarray]] = {factor: [] for factor in factors}
    random, wholes = np.random.default_rng([study.options.seed, 6]), list[float]()
    # A function's small tables get one donor for all instances, and one entity has no others to average over.
    most = _MOST_ORDERS if study.subject.own_donors and len(study.focus) >= 16 else _MOST_FOR_FEW
    while True:
        for turns in _turns(random, len(factors) + 1):
            trial, hidden = trials[len(wholes)], {*factors, *field.others}
            before = trial.scrambling(hidden)
            for step in _order(field, factors, turns, behind):
                hidden.difference_update(step)
                after = trial.scrambling(hidden)
                if step[0] in effects:
                    effects[step[0]].append(after - before)
                before = after
            wholes.append(trial.weigh(trial.original))
            if len(wholes) > 2:  # The first two go on to tell a factor's ways apart.
                trial.release()
        gains = {f: np.array([trials[at].weigh(e) for at, e in enumerate(found)]) for f, found in effects.items()}
        for first, second in field.pairs:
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
    return np.stack([turns, 1 - turns], axis=1).reshape(-1, count)


def _order(
    field: Field, factors: list[Factor], turns: np.ndarray, behind: Mapping[Factor, Sequence[Factor]]
) -> list[list[Factor]]:
    """The steps of one order. The last of `turns` is that of all the weak factors together."""
    when: dict[Factor | None, float] = dict(zip([*factors, None], turns, strict=True))
    when |= {second: when[first] for first, second in field.pairs}
    steps: dict[Factor | None, list[Factor]] = {}
    for factor in sorted(when, key=when.__getitem__):
        members = field.others if factor is None else [factor]
        steps |= {join: [join] for member in members for join in behind[member]}
        steps[factor] = members
    return [members for members in steps.values() if members]
