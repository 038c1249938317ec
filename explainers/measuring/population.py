"""A few hundred instances that stand for a whole split, with their predictions, and the spread of those."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import torch

from whyview.explainers.measuring.deviation import BalancedInstances, gap
from whyview.explainers.measuring.readings import CLEAR
from whyview.sql.catalog.schema import TaskKind
from whyview.sql.tasks.instances import Instances

SIZE = 384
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

    kind: TaskKind
    instances: Instances
    strata: np.ndarray
    natural: np.ndarray
    balanced: np.ndarray
    predictions: np.ndarray

    @classmethod
    def of(cls, kind: TaskKind, split: BalancedInstances, predict: Callable[[Instances], np.ndarray]) -> Self:
        """`split` is in random order."""
        strata = _tail(split.instances) if kind == "regression" else split.classes
        strata = strata if len(np.unique(strata)) <= _MOST_STRATA else np.zeros_like(strata)
        picks = even_batch(strata, SIZE, 0)
        natural, instances = _restoring(np.ones(len(split)), strata, picks), split.instances.take(picks)
        predictions = predict(instances).astype(np.float64)
        return cls(kind, instances, strata[picks], natural, _restoring(split.weights, strata, picks), predictions)

    def __len__(self) -> int:
        return len(self.strata)

    def batch(self, size: int, number: int) -> tuple[Self, np.ndarray]:
        """A smaller sample, and its places in this one. Batches differ for as long as there are instances."""
        picks = even_batch(self.strata, size, number)
        natural, balanced = (_restoring(weights, self.strata, picks) for weights in (self.natural, self.balanced))
        parts = (self.instances.take(picks), self.strata[picks], natural, balanced, self.predictions[picks])
        return type(self)(self.kind, *parts), picks

    @cached_property
    def spread(self) -> float:
        """The mean distance between the predictions of two instances: one by class, and any other.

        For lists, it is how much of one would clearly change if it gave way to a random one.
        """
        if self.kind == "recommendation":
            return max(float(self.balanced @ self.predictions[:, CLEAR]), 0.0)
        found = torch.from_numpy(self.predictions)
        gaps = np.array([gap(self.kind, one, found).numpy() @ self.natural for one in found])
        return float(self.balanced @ (gaps / np.maximum(1 - self.natural, 1e-9)))

    @property
    def label_spread(self) -> float:
        """About the spread of a perfect model, or 0 for a regression without labels."""
        if self.kind != "regression":
            return 0.5
        labelled = self.instances.labels is not None and self.instances.labelled.all()
        return replace(self, predictions=np.asarray(self.instances.labels)[:, None]).spread if labelled else 0.0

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


def even_shares(limits: list[int], total: int) -> list[int]:
    """`total` split as evenly as `limits` allow."""
    counts = [0] * len(limits)
    for done, at in enumerate(np.argsort(limits, kind="stable")):
        counts[at] = min(limits[at], max(total // (len(limits) - done), 1))
        total -= counts[at]
    return counts


def even_batch(groups: np.ndarray, size: int, number: int) -> np.ndarray:
    """The sorted places of batch `number`, which takes about as many from each group, in turn."""
    members = [np.flatnonzero(groups == name) for name in np.unique(groups)]
    counts = even_shares([len(part) for part in members], size)
    picks = (part.take(np.arange(n) + number * n, mode="wrap") for part, n in zip(members, counts, strict=True))
    return np.sort(np.concatenate(list(picks)))


def _restoring(weights: np.ndarray, strata: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """The weights of `picks`, scaled so that each stratum keeps its part of the whole."""
    whole, picked = np.bincount(strata, weights), np.bincount(strata[picks], weights[picks])
    return weights[picks] * whole[strata[picks]] / picked[strata[picks]] / whole.sum()


def _tail(instances: Instances) -> np.ndarray:
    """1 for the few labels that make up half of all distance from the median. A mostly zero target needs those."""
    strata = np.zeros(len(instances), dtype=np.int64)
    if instances.labels is not None and instances.labelled.all():
        away = np.abs(instances.labels - np.median(instances.labels))
        order = np.argsort(-away, kind="stable")
        strata[order[np.cumsum(away[order]) - away[order] < away.sum() / 2]] = 1
    return strata
