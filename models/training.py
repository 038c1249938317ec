"""Training the built-in network, with early stopping on the validation split."""

import copy
import json
import math
import os

import numpy as np
import torch

from whyview.models.manifest import Architecture, Manifest, Sampling, reach, visible_keys
from whyview.models.metrics import METRICS, loss, metric, targets
from whyview.models.model import Model
from whyview.models.network import Network
from whyview.models.runner import Runner
from whyview.models.statistics import choose_kinds, measure_table
from whyview.models.train_options import FitOptions, TrainOptions
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.progress import Progress, silent
from whyview.sql.schema import Task
from whyview.sql.tasks import Instances, read_instances

H = {"dropout": 0.1, "wd": 0.01, "lasso": 0.0, "ema": 0.95, "check": 20, "patience": 10} | json.loads(
    os.environ.get("H", "{}")
)

MAX_CLASSES = 1000
MAX_VALIDATION = 5000
"""Early stopping looks at no more validation instances than this; the reported metric is on all."""


def labelled(database: Database, task: Task, split: str) -> Instances:
    instances = read_instances(database, task, split)
    return instances.take(np.flatnonzero(instances.labelled))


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
        labels = labelled(database, task, "train").labels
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
    train, validation = (labelled(database, task, split) for split in ("train", "val"))
    for split, instances in (("train", train), ("val", validation)):
        if not len(instances):
            raise WhyviewError(f"The task {task.name!r} has no labelled {split} instances, so it cannot be trained.")
    if task.kind != "regression" and len(set(np.asarray(train.labels))) < 2:
        raise WhyviewError(f"All training labels of {task.name!r} are the same, so there is nothing to learn.")
    with torch.random.fork_rng(devices=[device] if device.type == "cuda" else []):
        torch.manual_seed(options.seed)
        runner = Runner(database, Model(manifest, Network(manifest, H["dropout"]).to(device)), task)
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
        self._centre, self._scale = 0.0, 1.0
        if self._kind == "regression":
            # The network learns standardised labels; the head takes over the scale at the end.
            self._centre = float(self._targets.median())
            self._scale = float((self._targets - self._centre).abs().mean()) or 1.0
            self._targets, self._expected = ((y - self._centre) / self._scale for y in (self._targets, self._expected))

    def _batches(self) -> list[np.ndarray]:
        count = math.ceil(len(self._train) / self._options.batch_size)
        return np.array_split(self._random.permutation(len(self._train)), count)

    def run(self, progress: Progress) -> Model:
        network, options = self._model.network, self._options
        optimiser = torch.optim.AdamW(network.parameters(), lr=options.learning_rate, weight_decay=H["wd"], fused=True)
        per_epoch = math.ceil(len(self._train) / options.batch_size)
        steps = per_epoch * (options.epochs or max(3, math.ceil(600 / per_epoch)))
        # Validating should cost less than the training between two validations.
        interval = max(H["check"], 2 * len(self._validation))
        best, best_score, stale, batches, label = None, -math.inf, 0, [], "Training"
        for step in range(1, steps + 1):
            progress(label, step / steps)
            batches = batches or self._batches()
            self._step(optimiser, batches.pop(), step)
            if step % interval and step < steps:
                continue
            value, score = self._validate()
            if H.get("v"):
                print(step, round(value, 3), round(score, 3), end=" | ")
            stale = 0 if score > best_score + 1e-4 else stale + 1
            if score > best_score:
                best, best_score = copy.deepcopy(self._averaged.network.state_dict()), score
                label = f"Training (validation {METRICS[self._kind]} {value:.3f})"
            if stale >= H["patience"]:
                break
        if best is None:
            raise WhyviewError("Training diverged: the outputs are not finite. Lower --learning-rate.")
        self._averaged.network.load_state_dict(best)
        last = self._averaged.network.get_submodule("head").get_submodule("lins")[-1]
        last.weight.mul_(self._scale), last.bias.mul_(self._scale).add_(self._centre)
        return self._averaged

    def _step(self, optimiser: torch.optim.Optimizer, batch: np.ndarray, step: int) -> None:
        runner, network = self._runner, self._model.network
        runner.model = self._model
        outputs = runner.forward(runner.engine(), runner.sample(self._train.take(batch), seed=step))
        optimiser.zero_grad()
        total = loss(self._kind, outputs, self._targets[batch].to(outputs.device))
        if H["lasso"]:
            total = total + H["lasso"] * self._lasso()
        total.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        with torch.no_grad():
            averaged = list(self._averaged.network.parameters())
            torch._foreach_lerp_(averaged, list(network.parameters()), max(1 - H["ema"], 1 / step))

    def _lasso(self):
        total = 0
        network = self._model.network
        for table in self._model.manifest.tables:
            first = network.encoder.encoders[network.node_types[table.name]].backbone[0]
            if first.shortcut is None:
                continue
            w = torch.cat([first.lin1.weight, first.shortcut.weight])
            total = total + (w.view(len(w), len(table.features), -1).square().sum((0, 2)) + 1e-12).sqrt().sum()
        return total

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
            float(loss(self._kind, outputs, self._expected).nan_to_num()),
        )
        return (value * self._scale, -value) if self._kind == "regression" else (value, value - 0.1 * spent)
