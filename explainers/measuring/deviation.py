"""Deviation: how far predictions move when all that an explanation does not show is scrambled."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from whyview.explainers.measuring.balanced import BalancedInstances
from whyview.explainers.measuring.subject import Predictor, Tick
from whyview.explainers.results.result import Estimate
from whyview.models.recent import Recent
from whyview.sql.perturbations.steps import UNPERTURBED, Draw, Perturbation

Distance = Callable[[Tensor, Tensor], Tensor]

_KEPT_PLANS = 128


class Meter:
    """Measures perturbations on one set of instances and one set of draws. Every method shares it."""

    def __init__(self, balanced: BalancedInstances, predictor: Predictor, draws: Sequence[Draw]) -> None:
        self.balanced, self.predictor, self.draws = balanced, predictor, list(draws)
        self._original: np.ndarray | None = None
        self._known = Recent(_KEPT_PLANS)

    def redrawn(self, draws: Sequence[Draw]) -> "Meter":
        """The same instances and neighbourhoods under other draws."""
        other = Meter(self.balanced, self.predictor, draws)
        other._original = self._original
        return other

    def original(self, tick: Tick = lambda done: None) -> np.ndarray:
        """[instances, outputs] the predictions on the database as it is."""
        if self._original is None:
            self._original = self.predictor.predict([(UNPERTURBED, self.draws[0])], tick)[0]
        return self._original

    def predictions(self, plans: Sequence[Perturbation], tick: Tick = lambda done: None) -> list[np.ndarray]:
        """[samples, instances, outputs] for each plan."""
        known = {plan: self._known[plan] for plan in plans if plan in self._known}
        if UNPERTURBED in plans:
            known[UNPERTURBED] = np.stack([self.original(tick)] * len(self.draws))
        if new := [plan for plan in dict.fromkeys(plans) if plan not in known]:
            runs = [(plan, draw) for plan in new for draw in self.draws]
            outputs = self.predictor.predict(
                runs if self._original is not None else [*runs, (UNPERTURBED, runs[0][1])], tick
            )
            if self._original is None:
                self._original = outputs[-1]
            if rounding := self.predictor.rounding:
                outputs = np.where(np.isclose(outputs, self._original, rounding, 0), self._original, outputs)
            known.update(zip(new, np.split(outputs[: len(runs)], len(new)), strict=True))
        return [self._known.get_or_build(plan, partial(known.__getitem__, plan)) for plan in plans]

    def distances(self, plans: Sequence[Perturbation], tick: Tick, by: Distance) -> list[np.ndarray]:
        """[samples, instances] for each plan."""
        afters = [torch.from_numpy(after).double() for after in self.predictions(plans, tick)]
        return [by(torch.from_numpy(self.original()).double(), after).numpy() for after in afters]

    def estimates(self, plans: Sequence[Perturbation], tick: Tick, by: Distance) -> list[Estimate]:
        tick(0.0)  # Or sampling and reading would count as part of the stage before.
        return [self.balanced.estimate(each) for each in self.distances(plans, tick, by)]
