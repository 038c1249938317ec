"""Training the built-in network, with early stopping on the validation split."""

import copy
import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from whyview.models.bundles.manifest import Architecture, Manifest, Sampling, reach, visible_keys
from whyview.models.bundles.model import Model
from whyview.models.features.statistics import choose_kinds, measure_table
from whyview.models.networks.network import Network
from whyview.models.runner import Runner
from whyview.models.training.metrics import METRICS, loss, metric, squared_error, targets
from whyview.models.training.options import FitOptions, TrainOptions
from whyview.models.training.rare_classes import oversample
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks.instances import Instances, read_instances

MAX_CLASSES = 1000
MAX_VALIDATION = 5000
"""Early stopping looks at no more validation instances than this; the reported metric is on all."""

_TIES = "seeded"
"""Or a network could read the order of the rows in the file."""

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


def design(database: Database, task: Task, options: TrainOptions) -> Manifest:
    """The manifest of a new model: the tables within reach, their columns, and the network's size."""
    names, keys = reach(task.entity_table, visible_keys(database.catalog, task), len(options.neighbors))
    tables = [measure_table(database, task, n, choose_kinds(database, task, n), options.embedder) for n in names]
    for at, table in enumerate(tables):
        # A constant column would otherwise be divided by almost nothing, once newer data varies it.
        features = tuple(feature.model_copy(update={"std": feature.std or 1.0}) for feature in table.features)
        tables[at] = table.model_copy(update={"features": features})
    classes: list[str] = []
    if task.kind == "multiclass":
        labels = read_instances(database, task, "train").with_labels().labels
        classes = sorted(set([] if labels is None else labels), key=lambda name: (name.isdigit() and len(name), name))
        if len(classes) > MAX_CLASSES:
            raise WhyviewError(f"The task {task.name!r} has {len(classes)} classes; at most {MAX_CLASSES} are learned.")
    return Manifest(
        task_name=task.name,
        task_kind=task.kind,
        entity_table=task.entity_table,
        classes=tuple(classes),
        tables=tuple(tables),
        foreign_keys=tuple(keys),
        architecture=Architecture(
            channels=options.channels,
            encoder_channels=options.channels,
            layers=len(options.neighbors) if keys else 0,
            aggr=options.aggr,
            outputs=max(len(classes), 1),
        ),
        sampling=Sampling(neighbors=options.neighbors, strategy=options.temporal_strategy),
        embedder=options.embedder if any(f.kind == "text" for table in tables for f in table.features) else None,
    )


def fit(
    database: Database,
    task: Task,
    manifest: Manifest,
    options: FitOptions,
    device: torch.device,
    progress: Progress = silent,
) -> Model:
    """Train a network for `manifest`. The result is the running average of its weights that validated best."""
    train, validation = (read_instances(database, task, split).with_labels() for split in ("train", "val"))
    for split, instances in (("train", train), ("val", validation)):
        if not len(instances):
            raise WhyviewError(f"The task {task.name!r} has no labelled {split} instances, so it cannot be trained.")
    if task.kind != "regression" and len(set(np.asarray(train.labels))) < 2:
        raise WhyviewError(f"All training labels of {task.name!r} are the same, so there is nothing to learn.")
    manifest = manifest.changed("sampling", ties=_TIES, subseconds=True)
    with torch.random.fork_rng(devices=[device] if device.type == "cuda" else []):
        torch.manual_seed(options.seed)
        runner = Runner(database, Model(manifest, Network(manifest).to(device)), task)
        for table in runner.tables:
            runner.store.read_whole(table)
        model = _Trainer(runner, train, validation, options).run(progress)
    runner.model = model
    value = metric(task.kind, torch.from_numpy(runner.outputs(validation)), targets(manifest, validation))
    return Model(manifest.model_copy(update={"metrics": {f"val_{METRICS[task.kind]}": value}}), model.network)


class _Trainer:
    def __init__(self, runner: Runner, train: Instances, validation: Instances, options: FitOptions) -> None:
        self._runner, self._train, self._options, self._kind = runner, train, options, runner.task.kind
        self._random = np.random.default_rng(options.seed)
        self._model = runner.model
        self._averaged = Model(self._model.manifest, copy.deepcopy(self._model.network).eval().requires_grad_(False))
        validation = validation.take(np.sort(self._random.permutation(len(validation))[:MAX_VALIDATION]))
        self._validation = [runner.sample(chunk) for chunk in validation.chunks(runner.batch_size)]
        self._targets, self._expected = (targets(self._model.manifest, part) for part in (train, validation))
        self._weights, self._means = (
            list[torch.Tensor](model.network.parameters()) for model in (self._model, self._averaged)
        )
        self._epoch, self._scale = np.arange(len(train)), 1.0
        self._loss: Callable[[torch.Tensor, torch.Tensor], torch.Tensor] = partial(loss, self._kind)
        if self._kind == "regression":
            # The network learns standardised labels; the head takes over the scale at the end.
            self._centre = self._targets.median()
            self._scale = float((self._targets - self._centre).abs().mean()) or 1.0
            if (self._targets == self._centre).float().mean() > 0.5:
                # Most labels are one value, and under an absolute error so would all predictions be.
                self._loss, self._scale = squared_error, float(self._targets.std()) or 1.0
            self._targets, self._expected = ((y - self._centre) / self._scale for y in (self._targets, self._expected))
        else:
            outputs = self._model.manifest.architecture.outputs
            self._epoch, self._centre = oversample(self._targets.long().numpy(), outputs)

    def _batches(self) -> list[np.ndarray]:
        count = math.ceil(len(self._epoch) / self._options.batch_size)
        return np.array_split(self._random.permutation(self._epoch), count)

    def run(self, progress: Progress) -> Model:
        network, options = self._model.network, self._options
        optimiser = torch.optim.AdamW(network.parameters(), lr=options.learning_rate, weight_decay=_DECAY, fused=True)
        per_epoch = math.ceil(len(self._epoch) / options.batch_size)
        steps = per_epoch * (options.epochs or max(3, math.ceil(_STEPS / per_epoch)))
        # Validating should cost less than the training between two validations.
        interval = max(_STEPS_PER_CHECK, 2 * len(self._validation))
        best, best_score, stale, batches, label = None, -math.inf, 0, list[np.ndarray](), "Training"
        for step in range(1, steps + 1):
            progress(label, step / steps)
            batches = batches or self._batches()
            self._step(optimiser, batches.pop(), step)
            if step % interval and step < steps:
                continue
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
        last = self._averaged.network.get_submodule(f"head.lins.{len(self._model.manifest.architecture.head_channels)}")
        last.get_parameter("weight").mul_(self._scale)
        last.get_parameter("bias").mul_(self._scale).add_(self._centre.to(self._model.device))
        return self._averaged

    def _step(self, optimiser: torch.optim.Optimizer, batch: np.ndarray, step: int) -> None:
        runner = self._runner
        runner.model = self._model
        outputs = runner.forward(runner.engine(), runner.sample(self._train.take(batch), seed=step))
        optimiser.zero_grad()
        self._loss(outputs, self._targets[batch].to(outputs.device)).backward()
        torch.nn.utils.clip_grad_norm_(self._weights, 1.0, foreach=True)
        optimiser.step()
        with torch.no_grad():
            torch._foreach_lerp_(self._means, self._weights, max(_AVERAGING, 1 / step))

    @torch.no_grad()
    def _validate(self) -> tuple[float, float]:
        """The metric, and a score to maximise in which the loss breaks the ties of a perfect metric."""
        self._runner.model = self._averaged
        engine = self._runner.engine()
        outputs = torch.cat([self._runner.forward(engine, part) for part in self._validation]).cpu()
        if not outputs.isfinite().all():
            return math.nan, -math.inf
        value, spent = (
            metric(self._kind, outputs, self._expected),
            float(self._loss(outputs, self._expected).nan_to_num()),
        )
        return (value * self._scale, -spent) if self._kind == "regression" else (value, value - 0.1 * spent)
