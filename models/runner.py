"""A model on a database and a task: sampling, fetching and running, batch by batch."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch

from whyview.models.bundles.manifest import as_seen_by, check_fit, reach
from whyview.models.bundles.model import Model
from whyview.models.engines.engine import Engine, Mix, Pass
from whyview.models.engines.fast import FastEngine
from whyview.models.features.store import RowStore
from whyview.models.recommending.pairs import item_seeds, pair_scores, with_sampled_pairs
from whyview.models.sampler import Neighbourhoods, sample
from whyview.sql.catalog.rows import horizon_of
from whyview.sql.catalog.schema import Task, TaskKind
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.graph.graph import Graph, Shape
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks.instances import Instances
from whyview.sql.tasks.items import Items, read_items

logger = logging.getLogger(__name__)

BATCH_SIZE = 256

UNSCORED = -1e9
"""What `Runner.outputs` gives for a pair that has no score."""

_UNVERIFIED = (
    "The model has not been checked against your own pipeline, so whyview may feed it differently. Add "
    "verify=val_loader to from_torch or save_bundle, or --verify OUTPUTS.csv to import-model."
)
_RANDOM = (
    "The module is random in eval mode, so it runs with one fixed seed and the result describes that draw. The usual "
    "cause is F.dropout inside to_hetero, which stays on: use torch.nn.Dropout there."
)


def predictions(kind: TaskKind, outputs: torch.Tensor) -> torch.Tensor:
    """[n, outputs] probabilities for a classifier, and the outputs themselves for a regression."""
    return outputs.sigmoid() if kind == "binary" else outputs.softmax(-1) if kind == "multiclass" else outputs


def dead_warning(columns: list[str]) -> str:
    return (
        f"The model ignores {', '.join(columns)}: their weights are NaN, as stock RelBench training leaves "
        "them for a numeric column with NULLs. They appear in no explanation."
    )


class Runner:
    """`tables` and `keys` are those that the sampler can reach."""

    def __init__(self, database: Database, model: Model, task: Task, batch_size: int = BATCH_SIZE) -> None:
        manifest = model.manifest
        check_fit(manifest, database.catalog, task)
        self.database, self.model, self.task, self.batch_size = database, model, as_seen_by(manifest, task), batch_size
        hops = manifest.sampling.neighbors
        self.tables, self.keys = reach(
            manifest.seed_tables, manifest.foreign_keys, hops.index(0) if 0 in hops else len(hops)
        )
        self.graph = Graph(database, horizon_of(task), task.time_column is not None, manifest.sampling.subseconds)
        self.store = RowStore(self.graph, manifest)

    @cached_property
    def items(self) -> Items:
        return read_items(self.database, self.task)

    @cached_property
    def warnings(self) -> list[str]:
        manifest = self.model.manifest
        found = [dead_warning(manifest.dead_columns)] if manifest.dead_columns else []
        if manifest.task_name != self.task.name:
            found.append(f"The model was made for the task {manifest.task_name!r}, not {self.task.name!r}.")
        if manifest.architecture.random:
            found.append(_RANDOM)
        if not manifest.trusted:
            found.append(manifest.unchecked or _UNVERIFIED)
        if manifest.item_table is not None and (known := manifest.table(manifest.item_table).shallow_rows):
            ids = self.store.node_ids(manifest.item_table, self.items.rows)
            if new := np.count_nonzero((ids < 0) | (ids >= known)):
                found.append(
                    f"The model never saw {new:,} of the {len(ids):,} rows of {manifest.item_table}. They have no "
                    "learned vector, and are scored by their columns and joins alone."
                )
        return found + self.graph.warnings(self.tables, self.keys)

    def prepare(self, tick: Callable[[float], None]) -> None:
        """Build the index and read the small tables now, rather than when they are first needed."""
        for done, key in enumerate(self.keys):
            tick(done / len(self.keys))
            self.graph.link(key)
        for table in self.tables:
            self.store.prefetch(table, np.zeros(0, dtype=np.int64))

    def engine(self, name: str = "fast") -> Engine:
        """The fast engine knows the built-in network. Any other runs its own `forward`, with shortcuts unless plain."""
        if name == "fast" and self.model.built_in:
            return FastEngine(self.model)
        # PyG and PyTorch Frame take seconds to load.
        from whyview.models.engines.plain import PlainEngine
        from whyview.models.engines.shortcuts import ShortcutEngine

        return (ShortcutEngine if name == "fast" else PlainEngine)(self.model)

    def sample(self, instances: Instances, shape: Shape | None = None, seed: int = 0) -> Neighbourhoods:
        manifest, items, pairs = self.model.manifest, None, None
        if manifest.architecture.scorer == "two-tower":
            items, pairs = item_seeds(self.items.table, instances)
        seeds = (manifest.entity_table, instances.rows, instances.cutoffs)
        found = sample(shape or self.graph, self.keys, manifest.sampling, *seeds, seed, items)
        if manifest.read_table is not None:
            return with_sampled_pairs(found, manifest.read_table, instances.candidates)
        return replace(found, pairs=pairs)

    def around(self, table: str, rows: np.ndarray, times: np.ndarray | None, seed: int = 0) -> Neighbourhoods:
        """The subgraphs of some rows of one table, such as those that one of two towers embeds."""
        return sample(self.graph, self.keys, self.model.manifest.sampling, table, rows, times, seed)

    def bind(
        self, engine: Engine, neighbourhoods: Neighbourhoods, posing_as: Mapping[str, np.ndarray] | None = None
    ) -> Pass:
        """A table's distinct rows take the learned vectors of the rows that they are `posing_as`."""
        ids = {
            table: self.store.node_ids(table, (posing_as or {}).get(table, nodes.distinct[0]))
            for table, nodes in neighbourhoods.nodes.items()
            if not self.model.built_in or self.model.manifest.table(table).shallow_rows
        }
        return engine.bind(neighbourhoods, ids)

    def forward(self, engine: Engine, neighbourhoods: Neighbourhoods) -> torch.Tensor:
        """[nodes with an output, outputs] on the cells as they are."""
        inputs = {
            table: Mix(engine.prepare(table, self.store.cells(table, nodes.distinct[0])))
            for table, nodes in neighbourhoods.nodes.items()
        }
        return self.bind(engine, neighbourhoods).outputs(inputs)

    @torch.no_grad()
    def outputs(
        self, instances: Instances, engine: str = "fast", progress: Progress = silent, seed: int = 0
    ) -> np.ndarray:
        """[instances, outputs] raw outputs: logits for a classifier, and a recommender's scores of the candidates."""
        chosen, parts = self.engine(engine), []
        chunks = instances.chunks(self.batch_size) if len(instances) else []
        for done, chunk in enumerate(chunks):
            progress("Predicting", done / len(chunks))
            found = self.sample(chunk, seed=seed)
            outputs = self.forward(chosen, found)
            parts.append((pair_scores(found, outputs).clamp(min=UNSCORED) if found.pairs else outputs).cpu().numpy())
        nothing = np.zeros((0, self.model.manifest.architecture.outputs), np.float32)
        return check_finite(np.concatenate(parts or [nothing]))


class NotFiniteError(WhyviewError):
    """A model's outputs overflowed."""


def check_finite(outputs: np.ndarray) -> np.ndarray:
    if not np.isfinite(outputs).all():
        raise NotFiniteError("The model's outputs are not finite. Check its weights, and the data for huge values.")
    return outputs
