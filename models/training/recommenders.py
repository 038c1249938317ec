"""Training each kind of recommender that fits a task, and keeping the one that validates best."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import torch

from whyview.models.bundles.manifest import Manifest, Scorer, visible_keys
from whyview.models.bundles.model import Model
from whyview.models.recommending.ranking import NetworkRanker, precisions_of
from whyview.models.training.design import design
from whyview.models.training.fit import labelled_splits, trained, with_metrics
from whyview.models.training.options import TrainOptions
from whyview.sql.catalog.paths import shortest_paths
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks.instances import Instances
from whyview.sql.tasks.items import Items, read_items

_NEIGHBORS: dict[Scorer, tuple[tuple[int, ...], ...]] = {
    "id-gnn": ((128, 8), (16, 16, 4)),
    "two-tower": ((16, 8), (16, 8, 4)),
}
"""For items within two joins of the entity, and within three. An ID-GNN can list only the items that it samples."""

_MOST_IDENTITIES = 100_000
_WITH_IDENTITY = "two-tower with identity"


def fit_recommender(
    database: Database, task: Task, options: TrainOptions, device: torch.device, progress: Progress = silent
) -> Model:
    """Learned vectors for the items explain nothing, so they must win by two standard errors."""
    splits, metrics = labelled_splits(database, task), dict[str, float]()
    best: tuple[Model, np.ndarray] | None = None
    for name, manifest in _designs(database, task, options, splits[0]):

        def named(stage: str, done: float, name: str = name) -> None:
            progress(f"{name}: {stage}", done)

        runner = trained(database, task, manifest, splits, options, device, named)
        found = precisions_of(NetworkRanker(runner), splits[1], task.k or 1)
        metrics[f"val_map ({name})"] = float(found.mean())
        lead = found - (-1 if best is None else best[1])
        if lead.mean() > (2 * lead.std() / len(lead) ** 0.5 if name == _WITH_IDENTITY else 0):
            best = runner.model, found
    assert best is not None
    return with_metrics(best[0], {"val_map": float(best[1].mean())} | (metrics if len(metrics) > 1 else {}))


def _designs(database: Database, task: Task, options: TrainOptions, train: Instances) -> Iterator[tuple[str, Manifest]]:
    items = read_items(database, task)
    path = shortest_paths(task.entity_table, visible_keys(database.catalog, task)).get(items.table)
    for scorer in _NEIGHBORS if options.scorer == "auto" else (options.scorer,):
        neighbors = options.neighbors
        if "neighbors" not in options.model_fields_set:
            neighbors = _NEIGHBORS[scorer][len(path or ()) == 3]
        if scorer == "id-gnn" and (path is None or len(path) > len(neighbors)):
            if options.scorer == "auto":
                continue
            raise WhyviewError(
                f"An ID-GNN scores the rows within {len(neighbors)} joins of {task.entity_table}, and none is of "
                f"{items.table}. Give more --neighbors, or use --scorer two-tower."
            )
        manifest = design(database, task, options.model_copy(update={"neighbors": neighbors}), scorer)
        yield scorer, manifest
        if scorer == "two-tower" and (keys := _commonest(items, train)):
            own = {"shallow_keys": keys, "shallow_rows": len(keys)}
            tables = tuple(t.model_copy(update=own if t.name == items.table else {}) for t in manifest.tables)
            yield _WITH_IDENTITY, manifest.model_copy(update={"tables": tables})


def _commonest(items: Items, train: Instances) -> tuple[str, ...]:
    """The keys of the items in the training labels."""
    counts = Counter(np.concatenate(items.labelled(np.asarray(train.labels))).tolist())
    rows = sorted(row for row, _ in counts.most_common(_MOST_IDENTITIES) if row >= 0)
    return tuple(items.texts.take(np.searchsorted(items.rows, rows)).to_pylist())
