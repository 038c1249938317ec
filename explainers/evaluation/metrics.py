"""A metric as a mean of one part for each instance, which gives it a standard error over entities."""

from typing import NamedTuple

import numpy as np


class MetricValue(NamedTuple):
    """`influence` is how far each instance moves `value`. It adds up to 0."""

    value: float
    influence: np.ndarray

    def less(self, other: "MetricValue") -> "MetricValue":
        """The difference on the same instances, in which whatever they have in common cancels."""
        return MetricValue(self.value - other.value, self.influence - other.influence)

    def stderr(self, entities: np.ndarray) -> float | None:
        """An entity's instances are alike, so they count as one draw. None for a single entity."""
        sums = np.bincount(np.unique(entities, return_inverse=True)[1], self.influence)
        return float(np.sqrt(sums @ sums * len(sums) / (len(sums) - 1))) if len(sums) > 1 else None


def mean_of(parts: np.ndarray) -> MetricValue:
    value = float(parts.mean(dtype=np.float64))
    return MetricValue(value, (parts - value) / len(parts))


def roc_auc(labels: np.ndarray, scores: np.ndarray) -> MetricValue | None:
    """With DeLong's parts: the share of the other class that each instance is ranked rightly against."""
    positive = labels == 1
    if positive.all() or not positive.any():
        return None
    of_positives = mean_of(_share_below(scores[positive], scores[~positive]))
    influence = np.empty(len(labels))
    influence[positive] = of_positives.influence
    influence[~positive] = mean_of(1 - _share_below(scores[~positive], scores[positive])).influence
    return MetricValue(of_positives.value, influence)


def _share_below(scores: np.ndarray, others: np.ndarray) -> np.ndarray:
    """A tie counts half."""
    others = np.sort(others)
    return (np.searchsorted(others, scores, "left") + np.searchsorted(others, scores, "right")) / (2 * len(others))
