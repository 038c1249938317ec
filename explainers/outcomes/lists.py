"""A recommender's lists. A prediction is how much of an instance's own top k is left."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from whyview.explainers.measuring.balanced import BalancedInstances
from whyview.explainers.measuring.subject import Read, Subject
from whyview.explainers.options import MOST_TOLERANCE, ScoreOptions
from whyview.explainers.outcomes.chance import list_agreement
from whyview.explainers.outcomes.outcome import Multiclass, Outcome, Predict
from whyview.explainers.outcomes.pairs import PairScore
from whyview.models.recommending.listing import listing
from whyview.models.recommending.pairs import Scores, padded
from whyview.models.recommending.ranking import precisions_of
from whyview.sql.errors import WhyviewError
from whyview.sql.progress import Progress
from whyview.sql.tasks.instances import Instances

KEPT, CLEAR = 0, 1
"""The two outputs for a list."""

_CLOSE = 0.25
"""Scores on no scale of their own are close within this part of the top k's lead over the other items."""


_RANKED = 128
"""How many instances' whole lists are set beside their labels."""

_EMBEDDED = (512, 8192)
"""About how many items two towers embed for one batch, in a search and for a reported figure."""

_PAIRS = (50_000, 2_000_000)
"""Likewise, how many pairs a function gets."""


class TopK(Outcome):
    """Its outputs are those of `Lists`."""

    is_number, has_unit, quality_name, most_tolerance, lone_samples = False, False, "map", MOST_TOLERANCE, 10

    def __init__(self, subject: Subject, options: ScoreOptions) -> None:
        super().__init__(subject, options)
        self.k = subject.task.k or 1

    @cached_property
    def pairs(self) -> PairScore:
        return PairScore(self.subject, self.options)

    def gap(self, before: Tensor, after: Tensor) -> Tensor:
        """The clear changes."""
        return (before - after)[..., CLEAR].abs()

    def distance(self, before: Tensor, after: Tensor) -> Tensor:
        return (before - after)[..., KEPT].abs()

    @property
    def smooth(self) -> Outcome:
        """A list has no gradient, so masks follow the softmax of its scores, as if each item were a class."""
        return Multiclass(self.subject, self.options)

    def spread(self, predicted: np.ndarray, balanced: np.ndarray, natural: np.ndarray) -> float:
        """How much of a list would clearly change if it gave way to a random one."""
        return max(float(balanced @ predicted[:, CLEAR]), 0.0)

    def contrast(self, predicted: np.ndarray, balanced: np.ndarray, natural: np.ndarray) -> np.ndarray:
        return np.outer(balanced, np.eye(2)[CLEAR])

    def perfect(self, instances: Instances) -> None:
        return None

    def predicts(self, output: int, count: int) -> str:
        return "the score"

    def arranged(self, instances: BalancedInstances, most: int | None = None) -> BalancedInstances:
        """Two towers embed items anew for each time, so instances of one time then come together."""
        places, times = np.arange(len(instances))[:most], instances.instances.times
        if self.subject.has_towers and times is not None:
            _, firsts, groups = np.unique(times[places], return_index=True, return_inverse=True)
            places = np.argsort(firsts[groups], kind="stable")
        return instances.take(places)

    def lone(self, instance: Instances) -> Instances:
        if self.pairs.ranker.best(instance, 1).items[0, 0] < 0:
            raise WhyviewError(
                f"The model scores no item for {self.subject.entity} {self.options.entity} at that time, so there is "
                "no list to explain. The usual cause is an entity with no history."
            )
        return instance

    def quality(self, instances: Instances, predicted: np.ndarray) -> float:
        return float(precisions_of(self.pairs.ranker, instances, self.k).mean())

    def skill(self, instances: Instances, predicted: np.ndarray) -> float | None:
        few, items = instances.take(np.arange(min(len(instances), _RANKED))), self.subject.items
        listed = self.pairs.rough.best(few, self.k).items
        return list_agreement(listed, items.labelled(np.asarray(few.labels)), len(items))

    def table(self, instances: Instances, predict: Predict, progress: Progress) -> pa.Table:
        return listing(self.pairs.ranker, instances, self.k, progress)

    def posed(self, instances: Instances, reported: bool) -> tuple[Instances, Read]:
        """With their candidates. An instance that comes with one is a pair."""
        if instances.candidates is not None:
            return self.pairs.posed(instances, reported)
        # An ID-GNN names its own candidates, and is trained to give logits.
        items, sampled = self.subject.items, self.subject.names_items
        if self.subject.has_towers and self.k >= len(items):
            raise WhyviewError(
                f"k is {self.k}, and {items.table} has only {len(items)} rows, so every list has them all and none can "
                "change. Lower the task's k, or explain one pair with --entity and --item."
            )
        read = partial(Lists, k=self.k, count=len(items), logits=sampled)
        return instances if sampled else replace(instances, candidates=self._chosen(instances, reported)), read

    def _chosen(self, instances: Instances, reported: bool) -> np.ndarray:
        """All items if that is affordable. Else the best 2k and random others, shared by instances of the same time."""
        groups, budget = np.arange(len(instances)), _PAIRS
        if self.subject.has_towers:
            times = 0 * groups if instances.cutoffs is None else instances.cutoffs
            groups, budget = np.unique(times, return_inverse=True)[1], _EMBEDDED
        allowance, rows = max(budget[reported] // (groups.max() + 1), 3 * self.k), self.subject.items.rows
        if len(rows) <= allowance:
            return self.pairs.ranker.visible(instances)
        best, random = self.pairs.rough.best(instances, 2 * self.k).items, np.random.default_rng([self.options.seed, 7])
        sets = []
        for group in range(groups.max() + 1):
            listed = np.intersect1d(best[groups == group], rows)
            others = random.choice(rows, max(allowance - len(listed), self.k), replace=False)
            sets.append(np.union1d(listed, others))
        candidates = padded(np.concatenate(sets), np.repeat(np.arange(len(sets)), list(map(len, sets))), len(sets))
        if reported:
            self.candidates = candidates.shape[1]
        return self.pairs.ranker.visible(instances, candidates[groups])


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


def _mean(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """[instances, 1]."""
    return (np.where(members, values, 0).sum(axis=1, dtype=float) / members.sum(axis=1).clip(min=1))[:, None]


def _among(items: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each of an instance's `items` is one of its `others`."""
    owners = np.arange(len(items))[:, None] << 32
    return np.isin(owners | items.clip(min=0), (owners | others)[others >= 0]) & (items >= 0)
