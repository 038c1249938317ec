"""Designing the built-in network for a task. No torch here."""

from whyview.models.bundles.manifest import Architecture, Manifest, Sampling, Scorer, reach, visible_keys
from whyview.models.features.statistics import choose_kinds, measure_table
from whyview.models.training.options import TrainOptions
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks.instances import read_instances

MAX_CLASSES = 1000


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
