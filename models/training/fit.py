"""Training the built-in network."""

import numpy as np
import torch

from whyview.models.bundles.manifest import Manifest
from whyview.models.bundles.model import Model
from whyview.models.networks.network import Network
from whyview.models.runner import Runner
from whyview.models.training.labels import LabelTrainer
from whyview.models.training.lists import ListTrainer
from whyview.models.training.metrics import METRICS, metric, targets
from whyview.models.training.options import FitOptions
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks.checks import check_classes
from whyview.sql.tasks.instances import Instances, read_instances

_TIES = "seeded"
"""Rows of equal time are sampled at random. Taken in file order, they would let a network learn that order."""


def fit(
    database: Database,
    task: Task,
    manifest: Manifest,
    options: FitOptions,
    device: torch.device,
    progress: Progress = silent,
) -> Model:
    """Train a classifier or a regression for `manifest`."""
    train, validation = labelled_splits(database, task)
    if task.kind != "regression" and len(set(np.asarray(train.labels))) < 2:
        raise WhyviewError(f"All training labels of {task.name!r} are the same, so there is nothing to learn.")
    runner = trained(database, task, manifest, (train, validation), options, device, progress)
    value = metric(task.kind, torch.from_numpy(runner.outputs(validation)), targets(manifest, validation))
    return with_metrics(runner.model, {f"val_{METRICS[task.kind]}": value})


def labelled_splits(database: Database, task: Task) -> tuple[Instances, Instances]:
    train, validation = (read_instances(database, task, split).with_labels() for split in ("train", "val"))
    for split, instances in (("train", train), ("val", validation)):
        if not len(instances):
            raise WhyviewError(f"The task {task.name!r} has no labelled {split} instances, so it cannot be trained.")
        check_classes(database, task, split, np.asarray(instances.labels))
    return train, validation


def trained(
    database: Database,
    task: Task,
    manifest: Manifest,
    splits: tuple[Instances, Instances],
    options: FitOptions,
    device: torch.device,
    progress: Progress,
) -> Runner:
    """A runner of the trained network."""
    manifest = manifest.changed("sampling", ties=_TIES, subseconds=True)
    with torch.random.fork_rng(devices=[device] if device.type == "cuda" else []):
        torch.manual_seed(options.seed)
        runner = Runner(database, Model(manifest, Network(manifest).to(device)), task)
        for table in runner.tables:
            runner.store.read_whole(table)
        trainer = ListTrainer if task.kind == "recommendation" else LabelTrainer
        runner.model = trainer(runner, *splits, options).run(progress)
    return runner


def with_metrics(model: Model, metrics: dict[str, float]) -> Model:
    return Model(model.manifest.model_copy(update={"metrics": metrics}), model.network)
