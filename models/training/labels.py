"""Learning a class or a number for each instance."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from whyview.models.bundles.model import Model
from whyview.models.runner import Runner
from whyview.models.training.loop import Trainer
from whyview.models.training.metrics import loss, metric, squared_error, targets
from whyview.models.training.options import FitOptions
from whyview.models.training.rare_classes import oversample
from whyview.sql.progress import Progress
from whyview.sql.tasks.instances import Instances

MAX_VALIDATION = 5000


class LabelTrainer(Trainer):
    def __init__(self, runner: Runner, train: Instances, validation: Instances, options: FitOptions) -> None:
        super().__init__(runner, train, validation, options, MAX_VALIDATION)
        self._sampled = [runner.sample(chunk) for chunk in self._validation.chunks(runner.batch_size)]
        self._targets, self._expected = (targets(self._model.manifest, part) for part in (train, self._validation))
        self._epoch, self._scale = np.arange(len(train)), 1.0
        self._error: Callable[[torch.Tensor, torch.Tensor], torch.Tensor] = partial(loss, self._kind)
        if self._kind == "regression":
            # The network learns standardised labels; the head takes over the scale at the end.
            self._centre = self._targets.median()
            self._scale = float((self._targets - self._centre).abs().mean()) or 1.0
            if (self._targets == self._centre).float().mean() > 0.5:
                # Most labels are one value, and under an absolute error so would all predictions be.
                self._error, self._scale = squared_error, float(self._targets.std()) or 1.0
            self._targets, self._expected = ((y - self._centre) / self._scale for y in (self._targets, self._expected))
        else:
            outputs = self._model.manifest.architecture.outputs
            self._epoch, self._centre = oversample(self._targets.long().numpy(), outputs)

    def batches(self) -> list[np.ndarray]:
        count = math.ceil(len(self._epoch) / self._options.batch_size)
        return np.array_split(self._random.permutation(self._epoch), count)

    def run(self, progress: Progress) -> Model:
        model = super().run(progress)
        last = model.network.get_submodule(f"head.lins.{len(model.manifest.architecture.head_channels)}")
        last.get_parameter("weight").mul_(self._scale)
        last.get_parameter("bias").mul_(self._scale).add_(self._centre.to(model.device))
        return model

    def _loss(self, batch: np.ndarray, step: int) -> torch.Tensor:
        runner = self._runner
        outputs = runner.forward(runner.engine(), runner.sample(self._train.take(batch), seed=step))
        return self._error(outputs, self._targets[batch].to(outputs.device))

    def _validate(self) -> tuple[float, float]:
        """The loss breaks the ties of a perfect metric."""
        engine = self._runner.engine()
        outputs = torch.cat([self._runner.forward(engine, part) for part in self._sampled]).cpu()
        if not outputs.isfinite().all():
            return math.nan, -math.inf
        value, spent = (
            metric(self._kind, outputs, self._expected),
            float(self._error(outputs, self._expected).nan_to_num()),
        )
        return (value * self._scale, -spent) if self._kind == "regression" else (value, value - 0.1 * spent)
