"""Instances in classes that count equally, and batches that take evenly from each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from whyview.explainers.results.result import Estimate
from whyview.sql.tasks.instances import Instances


@dataclass(frozen=True)
class BalancedInstances:
    """Instances with their classes, each of which counts equally. A regression has one class."""

    instances: Instances
    classes: np.ndarray

    def __len__(self) -> int:
        return len(self.classes)

    def take(self, positions: np.ndarray) -> "BalancedInstances":
        return BalancedInstances(self.instances.take(positions), self.classes[positions])

    @cached_property
    def weights(self) -> np.ndarray:
        """[instances], adding up to 1."""
        _, places, counts = np.unique(self.classes, return_inverse=True, return_counts=True)
        return 1 / (len(counts) * counts[places])

    def estimate(self, distances: np.ndarray) -> Estimate:
        """The balanced mean of [samples, instances], with the error from having drawn both.

        Instances share each perturbed database, so the two variances are added and not pooled.
        """
        weights, by_instance = self.weights, distances.mean(axis=0)
        variance = (distances @ weights).var(ddof=1) / len(distances) if len(distances) > 1 else 0.0
        for name in np.unique(self.classes):
            members = self.classes == name
            if members.sum() > 1:
                variance += by_instance[members].var(ddof=1) * np.square(weights[members]).sum()
        return Estimate(mean=float(by_instance @ weights), stderr=float(np.sqrt(variance)))


def one_class(instances: Instances) -> BalancedInstances:
    return BalancedInstances(instances, np.zeros(len(instances), dtype=np.int64))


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
