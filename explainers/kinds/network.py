"""A graph neural network: the built-in one, an imported checkpoint, or a user's own module."""

import os
from functools import cached_property
from typing import Literal

import numpy as np

from whyview.explainers.kinds.batches import Encoder
from whyview.explainers.kinds.network_predictor import NetworkBackend
from whyview.explainers.measuring.donors import Donors
from whyview.explainers.measuring.subject import Exposure, Subject, Tick
from whyview.explainers.options import ScoreOptions
from whyview.models.bundles.model import Model, load_model
from whyview.models.recommending.ranking import NetworkRanker
from whyview.models.replay import Replayed, check_replay
from whyview.models.runner import Runner
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.files import PathLike
from whyview.sql.progress import Progress
from whyview.sql.tasks.instances import Instances

_SQUASHED = (
    "All the module's outputs lie between 0 and 1, and are taken for logits. If they are probabilities, pass "
    "forward=lambda module, batch: module(batch).logit()."
)
_TRAIN_AGAIN = (
    "It reads the last rows, and among equal times those are the last in the file. Train it again on shuffled rows, "
    "or with `whyview train`."
)


class NetworkSubject(Subject):
    offers_masks = knows_columns = own_donors = True
    sees_later_rows = False

    def __init__(self, database: Database, model: Model, task: Task) -> None:
        self._manifest = manifest = model.manifest
        self.runner = runner = Runner(database, model, task)
        self.names_items = manifest.architecture.scorer == "id-gnn"
        super().__init__(database, model, runner.task)
        self.graph, self.tables, self.keys = runner.graph, runner.tables, runner.keys
        self.sampling, self.hops = manifest.sampling, len(manifest.sampling.neighbors)
        self.dead_columns = manifest.dead_columns
        self.has_towers, self.opaque_module = manifest.architecture.scorer == "two-tower", not model.built_in
        self.vector_tables = [table.name for table in manifest.tables if table.shallow_rows]
        self._kinds = {ColumnRef(table.name, f.name): f.kind for table in manifest.tables for f in table.columns}

    @classmethod
    def accepts(cls, model: object) -> bool:
        return isinstance(model, Model | str | os.PathLike)

    @classmethod
    def loaded(cls, model: Model | PathLike, device: str) -> Model:
        return model if isinstance(model, Model) else load_model(model, device)

    def backend(self, options: ScoreOptions, donors: Donors) -> NetworkBackend:
        return NetworkBackend(Encoder(self, self.runner, options, donors))

    def ranker(self, options: ScoreOptions, rough: bool = False) -> NetworkRanker:
        return NetworkRanker(self.runner, options.engine, rough)

    def raw_outputs(self, instances: Instances, options: ScoreOptions, progress: Progress) -> np.ndarray:
        return self.runner.outputs(instances, options.engine, progress)

    def trainable(self) -> Runner:
        return super().trainable() if self.opaque_module else self.runner

    def prepare(self, tick: Tick) -> None:
        self.runner.prepare(tick)

    def encoding(self, column: ColumnRef) -> Literal["category", "number"] | None:
        kind = self._kinds.get(column)
        return None if kind is None else "category" if kind == "categorical" else "number"

    def rows_read(self, instances: Instances) -> float:
        sampled = self.runner.around(self.entity, instances.rows, instances.cutoffs)
        return sum(len(nodes.rows) for nodes in sampled.nodes.values()) / len(sampled)

    def class_names(self, count: int) -> list[str]:
        return list(self._manifest.classes)

    def doubts(self, predictions: np.ndarray) -> list[str]:
        """A user's module may end in a sigmoid that autograd did not show."""
        suspect = self.opaque_module and self.task.kind == "binary" and not self._manifest.architecture.probabilities
        return [_SQUASHED] * bool(
            suspect and 0.5 <= predictions.min() <= predictions.max() <= 1 / (1 + np.e**-1) + 1e-6
        )

    @property
    def batch_size(self) -> int:
        return self.runner.batch_size

    @batch_size.setter
    def batch_size(self, size: int) -> None:
        self.runner.batch_size = size

    @property
    def exposure(self) -> Exposure:
        """A network meets the order only where its last rows end among equal times."""
        children = sorted({key.table for key in self.keys if self.graph.times(key.table) is not None})
        return Exposure(
            children * ((self.sampling.strategy, self.sampling.ties) == ("last", "file")), True, _TRAIN_AGAIN
        )

    @cached_property
    def _replayed(self) -> Replayed:
        return check_replay(self.runner)

    @property
    def verified(self) -> bool:  # type: ignore[override]
        return self._manifest.trusted and self._replayed.passed is not False

    @property
    def warnings(self) -> list[str]:
        return [*self._replayed.warnings, *self.runner.warnings]

    @property
    def nbytes(self) -> int:
        return super().nbytes + self.runner.store.nbytes + sum(value.nbytes for value in self.model.weights.values())

    def close(self) -> None:
        super().close()
        self.runner.store.forget()
