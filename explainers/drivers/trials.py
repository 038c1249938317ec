"""Batches of instances on which factors are scrambled, and how much of what sets them apart is then left."""

from collections.abc import Collection

import numpy as np
import torch

from whyview.explainers.drivers.factors import Factor, Scrambler
from whyview.explainers.measuring.deviation import Predictor, gap
from whyview.explainers.measuring.job import Job
from whyview.explainers.measuring.population import Population, joined
from whyview.explainers.measuring.readings import CLEAR
from whyview.sql.perturbations.steps import UNPERTURBED, Draw, Perturbation

_FEWEST, _MOST, _NODES = 32, 96, 10_000
"""A batch has about so many sampled rows, within these numbers of instances."""

_REFERENCES = 32
_FIRST_SAMPLE = -(2 * 10**6)
"""Far from the draws of the reported figure and of any search."""


class UnreadableError(Exception):
    """A model function raised an error on a database whose joins or times were scrambled."""

    def __init__(self, plan: Perturbation) -> None:
        self.plan = plan


class Trial:
    """One batch under one draw. For a subgroup or one entity, others from the whole task follow for reference.

    Attributes:
        places: where the batch's members of `job.population` are in it. They come last.
        contrast: [instances, outputs] weights that add up to 0. On the true predictions they give the batch's
            spread, or how far the subgroup or the entity lies from the mean. For lists they give the mean of what
            is clearly left, which is the spread too.
    """

    def __init__(self, job: Job, scrambler: Scrambler, number: int, size: int, output: int) -> None:
        self._job, self.scrambler, self._done = job, scrambler, max(number, 0) / (max(number, 0) + 3)
        self._draw, self._known = Draw(job.options.seed, _FIRST_SAMPLE - number), dict[Perturbation, np.ndarray]()
        if job.focus is job.population:
            self.focus, self.places = job.population.batch(size, number)
            self.instances, self.contrast = self.focus.instances, _between_all(self.focus)
            self.original = self.focus.predictions
        else:
            self.focus, _ = job.focus.batch(size, number)
            others, self.places = job.population.batch(_REFERENCES, number)
            self.instances = joined(self.focus.instances, others.instances)
            self.original = np.concatenate([self.focus.predictions, others.predictions])
            sides = np.sign(self.focus.predictions - job.population.mean)
            ours = self.focus.balanced[:, None] * (np.eye(sides.shape[1])[output] if job.single else sides)
            self.contrast = np.concatenate([ours, -others.natural[:, None] * ours.sum(axis=0)])
        self._predictor: Predictor | None = None
        if job.kind == "recommendation":
            # What chance leaves of a list depends on the batch's candidates.
            self.original, self.contrast = self.under(UNPERTURBED), np.outer(self.focus.balanced, np.eye(2)[CLEAR])

    def scrambling(self, factors: Collection[Factor]) -> np.ndarray:
        """[instances, outputs] the predictions with these scrambled and all else kept."""
        return self.under(self.scrambler.plan(factors)) if factors else self.original

    def under(self, plan: Perturbation) -> np.ndarray:
        if plan not in self._known:
            self._job.progress("Finding drivers", self._done)
            self._predictor = self._predictor or self._job.predictor(self.instances)
            try:
                self._known[plan] = self._predictor.predict([(plan, self._draw)], lambda done: None)[0].astype(float)
            except Exception as error:
                if self._job.subject.runner is None and any(step.resamples for step in plan):
                    raise UnreadableError(plan) from error
                raise
        return self._known[plan]

    def release(self) -> None:
        """Let go of the sampled rows, which are sampled again if they are needed."""
        self._predictor = None

    def deviation(self, factors: Collection[Factor], others: Collection[Factor] = ()) -> float:
        """How far scrambling `factors` moves the focus's predictions, in parts of the spread, with `others` gone."""
        before = torch.from_numpy(self.scrambling(set(others).difference(factors)))
        after = torch.from_numpy(self.scrambling({*others, *factors}))
        moves = gap(self.focus.kind, before, after).numpy()[: len(self.focus)]
        return float(moves @ self.focus.balanced) / self._job.population.spread

    def weigh(self, effects: np.ndarray) -> float:
        """What [instances, outputs] `effects` add to the spread. It is linear, so parts add up to their whole."""
        return float((self.contrast * effects).sum())


class Trials:
    """A job's trials by number, made on demand. `output` is the one that a single prediction is told by."""

    def __init__(self, job: Job, output: int) -> None:
        self.job, self.scrambler, self._output = job, Scrambler(job), output
        self._made: dict[int, Trial] = {}
        self._size = 2 * _MOST  # A function costs by the call.
        if (runner := job.subject.runner) is not None:
            few = job.population.batch(_FEWEST, 0)[0].instances
            sampled = runner.around(job.subject.entity, few.rows, few.cutoffs)
            nodes = sum(len(found.rows) for found in sampled.nodes.values()) / len(sampled)
            self._size = int(np.clip(_NODES / nodes, _FEWEST, _MOST))

    def __getitem__(self, number: int) -> Trial:
        if number not in self._made:
            self._made[number] = Trial(self.job, self.scrambler, number, self._size, self._output)
        return self._made[number]


def _between_all(batch: Population) -> np.ndarray:
    """|p - q| is sign(p - q) * (p - q), so a mean over pairs is a weighted sum of single predictions."""
    sides = np.sign(batch.predictions[:, None] - batch.predictions[None])
    pairs = sides * np.outer(batch.balanced, batch.natural)[..., None]
    return pairs.sum(axis=1) - pairs.sum(axis=0)
