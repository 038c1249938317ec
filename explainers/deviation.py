"""Deviation: how far predictions move when all that an explanation does not show is scrambled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from whyview.explainers.result import Estimate
from whyview.explainers.scene import UNPERTURBED
from whyview.sql.perturbation import Draw, Perturbation
from whyview.sql.schema import TaskKind
from whyview.sql.tasks import Instances

Tick = Callable[[float], None]


class Predictor(Protocol):
    def predict(self, jobs: Sequence[tuple[Perturbation, Draw]], tick: Tick) -> np.ndarray:
        """[jobs, instances, outputs] predictions on each perturbed database. `tick` gets the share that is done."""


def distance(kind: TaskKind, before: Tensor, after: Tensor) -> Tensor:
    """Between 0 and 1, over the last axis: |p - p'|, |y - y'| / (|y| + |y'|), or total variation."""
    gap = (before - after).abs().sum(-1)
    if kind == "regression":
        return gap / (before.abs() + after.abs()).sum(-1).clamp_min(1e-30)
    return gap / 2 if kind == "multiclass" else gap


@dataclass(frozen=True)
class Panel:
    """Instances with their classes, each of which counts equally. A regression has one class."""

    instances: Instances
    classes: np.ndarray

    def __len__(self) -> int:
        return len(self.classes)

    def take(self, positions: np.ndarray) -> "Panel":
        return Panel(self.instances.take(positions), self.classes[positions])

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
    """Measures perturbations on one panel and one set of draws. Every method shares it."""

    def __init__(self, kind: TaskKind, panel: Panel, predictor: Predictor, draws: Sequence[Draw]) -> None:
        self.kind, self.panel, self.predictor, self.draws = kind, panel, predictor, list(draws)
        self._original: np.ndarray | None = None
        self._known: dict[Perturbation, np.ndarray] = {}

    def redrawn(self, draws: Sequence[Draw]) -> "Meter":
        """The same instances and neighbourhoods under other draws."""
        other = Meter(self.kind, self.panel, self.predictor, draws)
        other._original = self._original
        return other

    def original(self, tick: Tick = lambda done: None) -> np.ndarray:
        """[instances, outputs] the predictions on the database as it is."""
        if self._original is None:
            self._original = self.predictor.predict([(UNPERTURBED, self.draws[0])], tick)[0]
        return self._original

    def distances(self, plans: Sequence[Perturbation], tick: Tick) -> list[np.ndarray]:
        """[samples, instances] for each plan."""
        if new := [plan for plan in dict.fromkeys(plans) if plan not in self._known]:
            jobs = [(plan, draw) for plan in new for draw in self.draws]
            found = self.predictor.predict(
                jobs if self._original is not None else [*jobs, (UNPERTURBED, jobs[0][1])], tick
            )
            if self._original is None:
                self._original = found[-1]
            before, after = (torch.from_numpy(values).double() for values in (self._original, found[: len(jobs)]))
            gaps = distance(self.kind, before, after).numpy().reshape(len(new), len(self.draws), -1)
            self._known.update(zip(new, gaps, strict=True))
        return [self._known[plan] for plan in plans]

    def estimates(self, plans: Sequence[Perturbation], tick: Tick) -> list[Estimate]:
        tick(0.0)  # Or sampling and reading would count as part of the stage before.
        return [self.panel.estimate(found) for found in self.distances(plans, tick)]
