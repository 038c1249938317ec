"""Retraining on only what the views keep: a check that they hold the signal, and not just what one model used."""

import tempfile
from pathlib import Path

import torch

from whyview.explainers.measuring.subject import Subject
from whyview.explainers.results.result import Retraining, Standing
from whyview.models.bundles.manifest import Manifest, reach
from whyview.models.bundles.model import Model
from whyview.models.features.statistics import table_input
from whyview.models.replay import with_replay
from whyview.models.runner import Runner
from whyview.models.training.fit import fit
from whyview.models.training.metrics import METRICS, metric, targets
from whyview.models.training.options import FitOptions
from whyview.sql.catalog import rows
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.progress import Progress
from whyview.sql.tasks.instances import find_task, read_instances
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.parse import parse_views
from whyview.sql.views.reduce import reduce


def retrain(subject: Subject, sql: str, options: FitOptions, progress: Progress) -> tuple[Retraining, Model]:
    """Train the subject's architecture afresh on the views' data, and put the two models side by side."""
    given = subject.trainable()
    if subject.task.item_table is not None:
        raise WhyviewError("A recommender cannot be retrained on views. To measure them, use `score`.")
    explanation, original = parse_views(sql, subject.catalog).explanation, given.model
    with tempfile.TemporaryDirectory(prefix="whyview-") as folder:
        progress("Reducing the database", 0.0)
        reduce(subject.database, subject.task, explanation, Path(folder) / "reduced.duckdb")
        with Database(Path(folder) / "reduced.duckdb") as database:
            task = find_task(database, subject.task.name)
            manifest = _reduced(original.manifest, explanation, database, task)
            runner = Runner(database, fit(database, task, manifest, options, original.device, progress), task)
            before, after = _standing(given), _standing(runner)
            model = with_replay(runner)
    reduction = 1 - after.cells / before.cells if before.cells else 0.0
    return Retraining(metric=METRICS[task.kind], original=before, retrained=after, size_reduction=reduction), model


def _reduced(manifest: Manifest, explanation: Explanation, database: Database, task: Task) -> Manifest:
    kept = tuple(key for key in manifest.foreign_keys if key in database.catalog.foreign_keys)
    names, keys = reach(task.entity_table, kept, len(manifest.sampling.neighbors))
    tables = []
    for old in map(manifest.table, names):
        table = database.catalog.tables[old.name]
        features = [
            feature.model_copy(update={"dead": False})
            for feature in old.columns
            if (old.name, feature.name) in explanation.columns or feature.name == table.time_column
        ]
        tables.append(table_input(table, task, features).model_copy(update={"shallow_rows": old.shallow_rows}))
    shape = manifest.architecture.model_copy(update={} if keys else {"layers": 0})
    return manifest.model_copy(update={"tables": tuple(tables), "foreign_keys": tuple(keys), "architecture": shape})


def _standing(runner: Runner) -> Standing:
    """The model's metric on each labelled split, and the size of its database within the horizon."""
    database, task, scores = runner.database, runner.task, {}
    for split in ("val", "test"):
        if len(instances := read_instances(database, task, split).with_labels()):
            outputs = torch.from_numpy(runner.outputs(instances))
            scores[split] = metric(task.kind, outputs, targets(runner.model.manifest, instances))
    cells = 0
    for name, table in database.catalog.tables.items():
        cells += len(table.columns) * database.row(rows.counting(database.catalog, name, rows.horizon_of(task)))[0]
    return Standing(val=scores.get("val"), test=scores.get("test"), cells=cells)
