"""Designing the built-in network for a task, and training it."""

import numpy as np
import torch

from whyview.models.bundles.manifest import Architecture, Manifest, Sampling, Scorer, reach, visible_keys
from whyview.models.bundles.model import Model
from whyview.models.features.statistics import choose_kinds, measure_table
from whyview.models.networks.network import Network
from whyview.models.runner import Runner
from whyview.models.training.labels import LabelTrainer
from whyview.models.training.lists import ListTrainer
from whyview.models.training.metrics import METRICS, metric, targets
from whyview.models.training.options import FitOptions, TrainOptions
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks.checks import check_classes
from whyview.sql.tasks.instances import Instances, read_instances

MAX_CLASSES = 1000

_TIES = "seeded"
"""Rows of equal time are sampled at random. Taken in file order, they would let a network learn that order."""


def design(database: Database, task: Task, options: TrainOptions, scorer: Scorer | None = None) -> Manifest:
    """The manifest of a new model: the tables within reach, their columns, and the network's size."""
    seeds = [task.entity_table, *filter(None, [task.item_table] if scorer == "two-tower" else [])]
    names, keys = reach(seeds, visible_keys(database.catalog, task), len(options.neighbors))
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
        item_table=task.item_table,
        k=task.k,
        classes=tuple(classes),
        tables=tuple(tables),
        foreign_keys=tuple(keys),
        architecture=Architecture(
            channels=options.channels,
            encoder_channels=options.channels,
            layers=len(options.neighbors) if keys else 0,
            aggr=options.aggr,
            outputs=options.channels if scorer == "two-tower" else max(len(classes), 1),
            scorer=scorer,
        ),
        sampling=Sampling(
            neighbors=options.neighbors,
            strategy=options.temporal_strategy,
            subgraph="bidirectional" if scorer == "id-gnn" else "directional",
        ),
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
