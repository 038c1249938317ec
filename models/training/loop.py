"""The steps of training, with early stopping on the validation split."""

import copy
import math
from abc import ABC, abstractmethod

import numpy as np
import torch

from whyview.models.bundles.model import Model
from whyview.models.runner import Runner
from whyview.models.training.metrics import METRICS
from whyview.models.training.options import FitOptions
from whyview.sql.errors import WhyviewError
from whyview.sql.progress import Progress
from whyview.sql.tasks.instances import Instances

_STEPS = 600
_STEPS_PER_CHECK = 20
_PATIENCE = 10
"""Checks without improvement before training stops."""
_PERFECT = 1 - 1e-4
"""A classifier's score with every instance right and a loss of 0.001."""
_DECAY = 0.3
"""Strong enough that weights on columns without signal fade within a short run."""
_AVERAGING = 0.05
"""The newest step's share in the running average of the weights."""


class Trainer(ABC):
    """Early stopping looks at no more than `most` validation instances."""

    def __init__(self, runner: Runner, train: Instances, validation: Instances, options: FitOptions, most: int) -> None:
        self._runner, self._train, self._options, self._kind = runner, train, options, runner.task.kind
        self._random = np.random.default_rng(options.seed)
        self._model = runner.model
        self._averaged = Model(self._model.manifest, copy.deepcopy(self._model.network).eval().requires_grad_(False))
        self._validation = validation.take(np.sort(self._random.permutation(len(validation))[:most]))
        self._weights, self._means = (
            list[torch.Tensor](model.network.parameters()) for model in (self._model, self._averaged)
        )

    @abstractmethod
    def batches(self) -> list[np.ndarray]:
        """The places of each step's instances in one epoch."""

    @abstractmethod
    def _loss(self, batch: np.ndarray, step: int) -> torch.Tensor:
        """Of the runner's model."""

    @abstractmethod
    def _validate(self) -> tuple[float, float]:
        """The metric of the runner's model, and a score to maximise."""

    def run(self, progress: Progress) -> Model:
        """The running average of the weights that validated best."""
        network, options, batches = self._model.network, self._options, self.batches()
        optimiser = torch.optim.AdamW(network.parameters(), lr=options.learning_rate, weight_decay=_DECAY, fused=True)
        steps = len(batches) * (options.epochs or max(3, math.ceil(_STEPS / len(batches))))
        # Validating should cost less than the training between two validations.
        interval = max(_STEPS_PER_CHECK, 2 * math.ceil(len(self._validation) / self._runner.batch_size))
        best, best_score, stale, label = None, -math.inf, 0, "Training"
        for step in range(1, steps + 1):
            progress(label, step / steps)
            batches = batches or self.batches()
            self._step(optimiser, batches.pop(), step)
            if step % interval and step < steps:
                continue
            self._runner.model = self._averaged
            with torch.no_grad():
                value, score = self._validate()
            stale = 0 if score > best_score + 1e-4 else stale + 1
            if score > best_score:
                best, best_score = copy.deepcopy(self._averaged.network.state_dict()), score
                label = f"Training (validation {METRICS[self._kind]} {value:.3f})"
            if stale >= _PATIENCE or best_score > _PERFECT:
                break
        if best is None:
            raise WhyviewError("Training diverged: the outputs are not finite. Lower --learning-rate.")
        self._averaged.network.load_state_dict(best)
        return self._averaged

    def _step(self, optimiser: torch.optim.Optimizer, batch: np.ndarray, step: int) -> None:
        self._runner.model = self._model
        optimiser.zero_grad()
        if (loss := self._loss(batch, step)).requires_grad:
            loss.backward()
        torch.nn.utils.clip_grad_norm_(self._weights, 1.0, foreach=True)
        optimiser.step()
        with torch.no_grad():
            torch._foreach_lerp_(self._means, self._weights, max(_AVERAGING, 1 / step))
