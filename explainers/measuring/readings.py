"""From a recommender's scores to predictions: how much of each list is left, or the score of one pair."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from whyview.models.recommending.pairs import Scores

KEPT, CLEAR = 0, 1
"""The two outputs for a list."""

_CLOSE = 0.25
"""Scores on no scale of their own are close within this part of the top k's lead over the other items."""


class Reading(Protocol):
    def outputs(self, scores: Scores) -> np.ndarray:
        """[instances, outputs] predictions."""

    def logits(self, scores: Tensor) -> Tensor:
        """What masks follow, for scores of the items that are scored on the database as it is."""


Read = Callable[[Scores], Reading]
"""Takes the scores on the database as it is."""


class Lists:
    """Each instance's top `k`, among `count` items, and what other scores leave of it.

    `KEPT` is the share that is left. Which of two items with almost equal scores is listed says little about the
    model, so in `CLEAR` such a swap counts as almost none. It is less what a random list would leave, and is
    always 0 for an instance that had no list, which has nothing to explain.
    """

    def __init__(self, original: Scores, k: int, count: int, logits: bool) -> None:
        self._original, self._top = original, original.best(min(k, count))
        scored, listed = np.isfinite(original.values), self._top.items >= 0
        top, everything = _mean(self._top.values, listed), _mean(original.values, scored)
        self._close = (
            np.ones_like(top) if logits else np.maximum(_CLOSE * (top - everything), 1e-6 * np.abs(top) + 1e-30)
        )
        others = scored & ~_among(original.items, self._top.items)
        near = self._near(np.where(others, np.maximum(top - original.values, 0), np.inf))
        rivals = np.full(len(top), count) if logits else (original.items >= 0).sum(axis=1).clip(min=1)
        self._chance = (listed.sum(axis=1) + near.sum(axis=1)) / rivals

    def outputs(self, scores: Scores) -> np.ndarray:
        old, new = self._top, scores.best(self._top.items.shape[1]).items
        stays = _among(old.items, new)
        lost = -np.sort(-np.where(stays, -np.inf, old.values))
        entered = -np.sort(-np.where(_among(new, old.items), -np.inf, self._original.of(new)))
        swaps = np.subtract(lost, entered, out=np.full(lost.shape, np.inf), where=np.isfinite(lost + entered))
        size = np.maximum((old.items >= 0).sum(axis=1), (new >= 0).sum(axis=1))
        kept = np.where(size, stays.sum(axis=1) / size.clip(min=1), 1)
        clear = kept + self._near(swaps).sum(axis=1) / size.clip(min=1) - self._chance
        return np.stack([kept, np.where(old.items[:, 0] < 0, 0, clear)], axis=1)

    def logits(self, scores: Tensor) -> Tensor:
        return (scores / torch.from_numpy(self._close).to(scores)).masked_fill(scores.isinf(), -1e9)

    def _near(self, differences: np.ndarray) -> np.ndarray:
        return np.exp(-np.square((differences / self._close).clip(max=30)))


class Pair(NamedTuple):
    """Each instance has one candidate. Where that has no score, it counts as `floor`."""

    floor: float

    def outputs(self, scores: Scores) -> np.ndarray:
        return np.where(np.isfinite(scores.values), scores.values, self.floor)

    def logits(self, scores: Tensor) -> Tensor:
        return scores.masked_fill(scores.isinf(), self.floor)


def _mean(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """[instances, 1]."""
    return (np.where(members, values, 0).sum(axis=1, dtype=float) / members.sum(axis=1).clip(min=1))[:, None]


def _among(items: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each of an instance's `items` is one of its `others`."""
    owners = np.arange(len(items))[:, None] << 32
    return np.isin(owners | items.clip(min=0), (owners | others)[others >= 0]) & (items >= 0)
