"""Batches of instances on which factors are scrambled, and how much of what sets them apart is then left."""

from collections.abc import Collection

import numpy as np
import torch

from whyview.explainers.drivers.factors import Scrambled, Scrambler
from whyview.explainers.measuring.population import joined
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Predictor
from whyview.sql.perturbations.steps import UNPERTURBED, Draw, Perturbation

_FEWEST, _MOST, _NODES = 32, 96, 10_000
"""A batch has about so many sampled rows, within these numbers of instances."""

_REFERENCES = 32
_FIRST_SAMPLE = -(2 * 10**6)
"""Far from the draws of the reported figure and of any search."""


class Trial:
    """One batch under one draw. For a subgroup or one entity, others from the whole task follow for reference.

    Attributes:
        places: where the batch's members of `study.population` are in it. They come last.
        contrast: [instances, outputs] weights that add up to 0. On the true predictions they give the batch's
            spread, or how far the subgroup or the entity lies from the mean. For lists they give the mean of what
            is clearly left, which is the spread too.
    """

    def __init__(self, study: Study, scrambler: Scrambler, number: int, size: int, output: int) -> None:
        self._study, self.scrambler, self._done = study, scrambler, number / (number + 3)
        self._draw, self._known = Draw(study.options.seed, _FIRST_SAMPLE - number), dict[Perturbation, np.ndarray]()
        if study.focus is study.population:
            self.focus, self.places = study.population.batch(size, number)
            self.instances, self.contrast = (
                self.focus.instances,
                study.outcome.contrast(self.focus.predictions, self.focus.balanced, self.focus.natural),
            )
            self.original = self.focus.predictions
        else:
            self.focus, _ = study.focus.batch(size, number)
            others, self.places = study.population.batch(_REFERENCES, number)
            self.instances = joined(self.focus.instances, others.instances)
            self.original = np.concatenate([self.focus.predictions, others.predictions])
            sides = np.sign(self.focus.predictions - study.population.mean)
            ours = self.focus.balanced[:, None] * (np.eye(sides.shape[1])[output] if study.single else sides)
            self.contrast = np.concatenate([ours, -others.natural[:, None] * ours.sum(axis=0)])
        self._predictor: Predictor | None = None
        if not study.outcome.is_number:
            # What chance leaves of a list depends on the batch's candidates.
            self.original = self.under(UNPERTURBED)

    def scrambling(self, factors: Collection[Scrambled]) -> np.ndarray:
        """[instances, outputs] the predictions with these scrambled and all else kept."""
        return self.under(self.scrambler.plan(factors)) if factors else self.original

    def under(self, plan: Perturbation) -> np.ndarray:
        if plan not in self._known:
            self._study.progress("Finding drivers", self._done)
            self._predictor = self._predictor or self._study.predictor(self.instances)
            self._known[plan] = self._predictor.predict([(plan, self._draw)], lambda done: None)[0].astype(float)
        return self._known[plan]

    def release(self) -> None:
        """Let go of the sampled rows, which are sampled again if they are needed."""
        self._predictor = None

    def deviation(self, factors: Collection[Scrambled], others: Collection[Scrambled] = ()) -> float:
        """How far scrambling `factors` moves the focus's predictions, in parts of the spread, with `others` gone."""
        return self._gap(self.scrambling(set(others).difference(factors)), self.scrambling({*others, *factors}))

    def moved(self, plan: Perturbation) -> float:
        """How far `plan` moves the focus's predictions, in parts of the spread."""
        return self._gap(self.original, self.under(plan))

    def _gap(self, before: np.ndarray, after: np.ndarray) -> float:
        gaps = self._study.outcome.gap(torch.from_numpy(before), torch.from_numpy(after)).numpy()[: len(self.focus)]
        return float(gaps @ self.focus.balanced) / self._study.population.spread

    def weigh(self, effects: np.ndarray) -> float:
        """What [instances, outputs] `effects` add to the spread. It is linear, so parts add up to their whole."""
        return float((self.contrast * effects).sum())


class Trials:
    """A study's trials by number, made on demand. `output` is the one that effects and directions are of."""

    def __init__(self, study: Study) -> None:
        self.study, self.scrambler = study, Scrambler(study)
        # Of several classes, the one that is predicted for the entity, or else the one that varies most.
        telling = study.focus.mean if study.single else study.focus.predictions.var(axis=0)
        self.output = int(telling.argmax()) if study.outcome.is_number else 0
        self._made: dict[int, Trial] = {}
        rows = study.subject.rows_read(study.population.batch(_FEWEST, 0)[0].instances)
        self._size = int(np.clip(_NODES / rows, _FEWEST, _MOST)) if rows else 2 * _MOST

    def __getitem__(self, number: int) -> Trial:
        if number not in self._made:
            self._made[number] = Trial(self.study, self.scrambler, number, self._size, self.output)
        return self._made[number]
