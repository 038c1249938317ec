"""A few hundred instances that stand for a whole split, with their predictions, and the spread of those."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa

from whyview.explainers.measuring.balanced import BalancedInstances, even_batch
from whyview.explainers.outcomes.outcome import POPULATION, Outcome, Predict
from whyview.sql.tasks.instances import Instances

_MOST_STRATA = 32


@dataclass(frozen=True)
class Population:
    """A stratified sample, in which a rare class or the tail of a regression has as many members as the rest.

    Attributes:
        strata: [n] the stratum of each instance.
        natural: [n] weights that restore the split's own proportions. They add up to 1.
        balanced: [n] weights under which classes count equally, as they do in a deviation.
        predictions: [n, outputs].
    """

    outcome: Outcome
    instances: Instances
    strata: np.ndarray
    natural: np.ndarray
    balanced: np.ndarray
    predictions: np.ndarray

    @classmethod
    def of(cls, outcome: Outcome, split: BalancedInstances, predict: Predict) -> Self:
        """`split` is in random order."""
        strata = outcome.strata(split)
        strata = strata if len(np.unique(strata)) <= _MOST_STRATA else np.zeros_like(strata)
        picks = even_batch(strata, POPULATION, 0)
        natural, instances = _restoring(np.ones(len(split)), strata, picks), split.instances.take(picks)
        predictions = predict(instances).astype(np.float64)
        return cls(outcome, instances, strata[picks], natural, _restoring(split.weights, strata, picks), predictions)

    def __len__(self) -> int:
        return len(self.strata)

    def batch(self, size: int, number: int) -> tuple[Self, np.ndarray]:
        """A smaller sample, and its places in this one. Batches differ for as long as there are instances."""
        picks = even_batch(self.strata, size, number)
        natural, balanced = (_restoring(weights, self.strata, picks) for weights in (self.natural, self.balanced))
        parts = (self.instances.take(picks), self.strata[picks], natural, balanced, self.predictions[picks])
        return type(self)(self.outcome, *parts), picks

    @cached_property
    def spread(self) -> float:
        """How far predictions move when nothing is known."""
        return self.outcome.spread(self.predictions, self.balanced, self.natural)

    @property
    def label_spread(self) -> float:
        """About the spread of a perfect model, or 0 for a regression without labels."""
        if not self.outcome.has_unit:
            return 0.5
        perfect = self.outcome.perfect(self.instances)
        return 0.0 if perfect is None else self.outcome.spread(perfect, self.balanced, self.natural)

    @property
    def mean(self) -> np.ndarray:
        """[outputs] the split's mean prediction."""
        return self.natural @ self.predictions


def joined(first: Instances, second: Instances) -> Instances:
    """Without their labels."""

    def both(ours: np.ndarray | None, theirs: np.ndarray | None) -> np.ndarray | None:
        return None if ours is None or theirs is None else np.concatenate([ours, theirs])

    keys = pa.concat_tables([first.keys.cast(second.keys.schema, safe=False), second.keys])
    rows, times = np.concatenate([first.rows, second.rows]), both(first.times, second.times)
    return Instances(
        rows, times, None, keys, both(first.cutoffs, second.cutoffs), both(first.candidates, second.candidates)
    )


def _restoring(weights: np.ndarray, strata: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """The weights of `picks`, scaled so that each stratum keeps its part of the whole."""
    whole, picked = np.bincount(strata, weights), np.bincount(strata[picks], weights[picks])
    return weights[picks] * whole[strata[picks]] / picked[strata[picks]] / whole.sum()
