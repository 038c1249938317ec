"""Which items a job asks a recommender about: all, some candidates for each instance, or one."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from whyview.explainers.measuring.black_box import FunctionRanker, Sandbox
from whyview.explainers.measuring.population import SIZE
from whyview.explainers.measuring.readings import Lists, Pair, Read
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import ScoreOptions
from whyview.models.recommending.pairs import padded
from whyview.models.recommending.ranking import NetworkRanker, Ranker
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks.instances import Instances, read_instances
from whyview.sql.tasks.subgroups import item_row

_EMBEDDED = (512, 8192)
"""About how many items two towers embed for one batch, in a search and for a reported figure."""

_PAIRS = (50_000, 2_000_000)
"""Likewise, how many pairs a function gets."""

_REPEATS = 8
"""In a small split, an instance is in up to so many of the random pairs."""


class Recommender:
    """`ranker` is exact."""

    def __init__(self, subject: Subject, options: ScoreOptions, sandbox: Sandbox | None) -> None:
        self._subject, self._options, self._items, self._k = subject, options, subject.items, subject.task.k or 1
        self.ranker: Ranker
        self._rough: Ranker
        if subject.runner is not None:
            self.ranker, self._rough = (NetworkRanker(subject.runner, options.engine, rough) for rough in (False, True))
        else:
            assert sandbox is not None
            self.ranker = self._rough = FunctionRanker(subject, sandbox)
        if subject.scorer == "two-tower" and self._k >= len(self._items) and options.item is None:
            raise WhyviewError(
                f"k is {self._k}, and {self._items.table} has only {len(self._items)} rows, so every list has them all "
                "and none can change. Lower the task's k, or explain one pair with --entity and --item."
            )
        self.candidates: int | None = None
        """The most candidates that an instance had in a reported figure, unless it had all items."""

    def posed(self, instances: Instances, reported: bool) -> tuple[Instances, Read]:
        """The instances with their candidates, and how to read the scores. One that has a candidate is a pair."""
        if instances.candidates is not None:
            return instances, lambda _: Pair(self.floor)
        # An ID-GNN names its own candidates, and is trained to give logits.
        sampled = self._subject.scorer == "id-gnn"
        read = partial(Lists, k=self._k, count=len(self._items), logits=sampled)
        return instances if sampled else replace(instances, candidates=self._chosen(instances, reported)), read

    def _chosen(self, instances: Instances, reported: bool) -> np.ndarray:
        """All items if that is affordable. Else the best 2k and random others, shared by instances of the same time."""
        groups, budget = np.arange(len(instances)), _PAIRS
        if self._subject.runner is not None:
            times = 0 * groups if instances.cutoffs is None else instances.cutoffs
            groups, budget = np.unique(times, return_inverse=True)[1], _EMBEDDED
        allowance, rows = max(budget[reported] // (groups.max() + 1), 3 * self._k), self._items.rows
        if len(rows) <= allowance:
            return self.ranker.visible(instances)
        best, random = self._rough.best(instances, 2 * self._k).items, np.random.default_rng([self._options.seed, 7])
        sets = []
        for group in range(groups.max() + 1):
            listed = np.intersect1d(best[groups == group], rows)
            others = random.choice(rows, max(allowance - len(listed), self._k), replace=False)
            sets.append(np.union1d(listed, others))
        found = padded(np.concatenate(sets), np.repeat(np.arange(len(sets)), list(map(len, sets))), len(sets))
        if reported:
            self.candidates = found.shape[1]
        return self.ranker.visible(instances, found[groups])

    def one(self, instance: Instances) -> Instances:
        """The job's one `instance`, with its item if it is about a pair. It is an error if there is no score."""
        if self._options.item is None:
            if self.ranker.best(instance, 1).items[0, 0] < 0:
                raise WhyviewError(
                    f"The model scores no item for {self._subject.entity} {self._options.entity} at that time, so "
                    "there is no list to explain. The usual cause is an entity with no history."
                )
            return instance
        row = item_row(self._subject.database, self._items, self._options.item)
        found = replace(instance, candidates=np.array([[row]]))
        self.rank(found)
        return found

    def rank(self, pair: Instances) -> int:
        """From 1, as in `predict`."""
        listed = self.ranker.best(replace(pair, candidates=None), len(self._items)).items
        if not (places := np.flatnonzero(listed == pair.candidates)).size:
            why = "The item does not exist yet at that time."
            if self._subject.scorer != "two-tower":
                count = np.count_nonzero(listed >= 0)
                why = f"It scores {count or 'no'} item(s) for that entity, those that its history leads to."
            raise WhyviewError(
                f"The model has no score for {self._subject.entity} {self._options.entity} and {self._items.table} "
                f"{self._options.item}, so it never recommends that. {why}"
            )
        return int(places[0]) + 1

    @property
    def references(self) -> Instances:
        """Instances of the whole task in random order, each with a random one of the items that it has a score for."""
        return self._references[0]

    @property
    def floor(self) -> float:
        """What no score counts as: 1 below the lowest that any of the `references` has."""
        return self._references[1]

    @cached_property
    def _references(self) -> tuple[Instances, float]:
        database, task, random = (
            self._subject.database,
            self._subject.task,
            np.random.default_rng([self._options.seed, 8]),
        )
        found = read_instances(database, task, self._options.split) or read_instances(database, task, "all")
        found = replace(
            found.take(np.resize(random.permutation(len(found)), min(SIZE, _REPEATS * len(found)))), labels=None
        )
        picks, lowest = np.full((len(found), 1), -1), np.inf
        for places, scores in self._rough.chunks(found):
            scored = np.isfinite(scores.values)
            picks[places] = scores._replace(values=np.where(scored, random.random(scored.shape), -np.inf)).best(1).items
            lowest = min(lowest, scores.values[scored].min(initial=np.inf))
        if lowest == np.inf:
            raise WhyviewError(f"The model scores no item for the {self._options.split} instances. Try --split all.")
        return replace(found, candidates=picks).take(np.flatnonzero(picks >= 0)), float(lowest) - 1
