"""A recommender's score for one pair of an entity and an item."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from torch import Tensor

from whyview.explainers.measuring.subject import Read, Subject
from whyview.explainers.options import ScoreOptions
from whyview.explainers.outcomes.outcome import POPULATION, Outcome
from whyview.models.recommending.pairs import Scores
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks.instances import Instances, read_instances
from whyview.sql.tasks.subgroups import item_row

_REPEATS = 8
"""In a small split, an instance is in up to so many of the random pairs."""


class PairReading(NamedTuple):
    """Each instance has one candidate. Where that has no score, it counts as `floor`."""

    floor: float

    def outputs(self, scores: Scores) -> np.ndarray:
        return np.where(np.isfinite(scores.values), scores.values, self.floor)

    def logits(self, scores: Tensor) -> Tensor:
        return scores.masked_fill(scores.isinf(), self.floor)


class PairScore(Outcome):
    """Each instance has one candidate. `ranker` is exact, and `rough` is quicker."""

    def __init__(self, subject: Subject, options: ScoreOptions) -> None:
        if (task := subject.task).item_table is None:
            raise WhyviewError(f"'item' belongs to a recommendation task, and {task.name!r} is {task.kind}.")
        super().__init__(subject, options)
        self.ranker, self.rough = subject.ranker(options), subject.ranker(options, rough=True)

    @property
    def pairs(self) -> "PairScore":
        return self

    def predicts(self, output: int, count: int) -> str:
        return "the score"

    def skill(self, instances: Instances, predicted: np.ndarray) -> None:
        """A pair has no label."""

    def posed(self, instances: Instances, reported: bool) -> tuple[Instances, Read]:
        return instances, lambda _: PairReading(self.floor)

    def lone(self, instance: Instances) -> Instances:
        row = item_row(self.subject.database, self.subject.items, str(self.options.item))
        pair = replace(instance, candidates=np.array([[row]]))
        self.rank(pair)
        return pair

    def rank(self, pair: Instances) -> int:
        """From 1, as in `predict`."""
        listed = self.ranker.best(replace(pair, candidates=None), len(self.subject.items)).items
        if not (places := np.flatnonzero(listed == pair.candidates)).size:
            why = "The item does not exist yet at that time."
            if not self.subject.has_towers:
                count = np.count_nonzero(listed >= 0)
                why = f"It scores {count or 'no'} item(s) for that entity, those that its history leads to."
            raise WhyviewError(
                f"The model has no score for {self.subject.entity} {self.options.entity} and "
                f"{self.subject.items.table} {self.options.item}, so it never recommends that. {why}"
            )
        return int(places[0]) + 1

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
            self.subject.database,
            self.subject.task,
            np.random.default_rng([self.options.seed, 8]),
        )
        sample = read_instances(database, task, self.options.split) or read_instances(database, task, "all")
        sample = replace(
            sample.take(np.resize(random.permutation(len(sample)), min(POPULATION, _REPEATS * len(sample)))),
            labels=None,
        )
        picks, lowest = np.full((len(sample), 1), -1), np.inf
        for places, scores in self.rough.chunks(sample):
            scored = np.isfinite(scores.values)
            picks[places] = scores._replace(values=np.where(scored, random.random(scored.shape), -np.inf)).best(1).items
            lowest = min(lowest, scores.values[scored].min(initial=np.inf))
        if lowest == np.inf:
            raise WhyviewError(f"The model scores no item for the {self.options.split} instances. Try --split all.")
        return replace(sample, candidates=picks).take(np.flatnonzero(picks >= 0)), float(lowest) - 1
