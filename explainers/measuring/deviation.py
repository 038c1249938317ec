"""Deviation: how far predictions move when all that an explanation does not show is scrambled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from whyview.explainers.measuring.readings import CLEAR, KEPT
from whyview.explainers.results.result import Estimate
from whyview.models.recent import Recent
from whyview.sql.catalog.schema import TaskKind
from whyview.sql.perturbations.steps import UNPERTURBED, Draw, Perturbation
from whyview.sql.tasks.instances import Instances

Tick = Callable[[float], None]

Distance = Callable[[TaskKind, Tensor, Tensor], Tensor]

_KEPT_PLANS = 128


class Predictor(Protocol):
    rounding: float
    """The relative difference that two equal passes may show."""

    def predict(self, jobs: Sequence[tuple[Perturbation, Draw]], tick: Tick) -> np.ndarray:
        """[jobs, instances, outputs] predictions on each perturbed database. `tick` gets the share that is done."""


def gap(kind: TaskKind, before: Tensor, after: Tensor) -> Tensor:
    """Over the last axis: the absolute difference, for several classes total variation, for lists the clear changes."""
    if kind == "recommendation":
        return (before - after)[..., CLEAR].abs()
    return (before - after).abs().sum(-1) / (2 if kind == "multiclass" else 1)


def distance(kind: TaskKind, before: Tensor, after: Tensor) -> Tensor:
    """What a deviation averages, between 0 and 1: the `gap`, or for a regression |y - y'| / (|y| + |y'|).

    For lists it is the share that changed.
    """
    if kind == "recommendation":
        return (before - after)[..., KEPT].abs()
    found = gap(kind, before, after)
    return found / (before.abs() + after.abs()).sum(-1).clamp_min(1e-30) if kind == "regression" else found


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


class Meter:
    """Measures perturbations on one set of instances and one set of draws. Every method shares it."""

    def __init__(
        self, kind: TaskKind, balanced: BalancedInstances, predictor: Predictor, draws: Sequence[Draw]
    ) -> None:
        self.kind, self.balanced, self.predictor, self.draws = kind, balanced, predictor, list(draws)
        self._original: np.ndarray | None = None
        self._known = Recent(_KEPT_PLANS)

    def redrawn(self, draws: Sequence[Draw]) -> "Meter":
        """The same instances and neighbourhoods under other draws."""
        other = Meter(self.kind, self.balanced, self.predictor, draws)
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
        if new := [plan for plan in dict.fromkeys(plans) if plan not in known]:
            jobs = [(plan, draw) for plan in new for draw in self.draws]
            found = self.predictor.predict(
                jobs if self._original is not None else [*jobs, (UNPERTURBED, jobs[0][1])], tick
            )
            if self._original is None:
                self._original = found[-1]
            if rounding := self.predictor.rounding:
                found = np.where(np.isclose(found, self._original, rounding, 0), self._original, found)
            known.update(zip(new, np.split(found[: len(jobs)], len(new)), strict=True))
        return [self._known.get_or_build(plan, partial(known.__getitem__, plan)) for plan in plans]

    def distances(self, plans: Sequence[Perturbation], tick: Tick, by: Distance = distance) -> list[np.ndarray]:
        """[samples, instances] for each plan."""
        afters = [torch.from_numpy(found).double() for found in self.predictions(plans, tick)]
        return [by(self.kind, torch.from_numpy(self.original()).double(), after).numpy() for after in afters]

    def estimates(self, plans: Sequence[Perturbation], tick: Tick, by: Distance = distance) -> list[Estimate]:
        tick(0.0)  # Or sampling and reading would count as part of the stage before.
        return [self.balanced.estimate(found) for found in self.distances(plans, tick, by)]
