"""What a user gives as `verify`, and which rows of the database its nodes are."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self

import numpy as np
from torch_geometric.data import HeteroData

from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import ForeignKey
from whyview.sql.catalog.paths import Relation
from whyview.sql.errors import WhyviewError
from whyview.sql.graph.graph import Graph
from whyview.sql.trees import fill

_BATCHES = 2


def mismatch(cause: str) -> WhyviewError:
    return WhyviewError(f"whyview would not feed the model as your pipeline does: {cause}")


@dataclass(frozen=True)
class Pipeline:
    """The whole `graph`, some sampled `batches`, or both, as shallow copies on the CPU; and a loader's `neighbors`."""

    graph: HeteroData | None
    batches: list[HeteroData]
    neighbors: tuple[int, ...] | None

    @classmethod
    def of(cls, given: Any, entity: str) -> Self:
        try:
            found = [given] if isinstance(given, HeteroData) else list(islice(given, _BATCHES))
        except TypeError:
            found = []
        if not found or not all(isinstance(data, HeteroData) and entity in data.node_types for data in found):
            raise WhyviewError(f"verify= takes a loader, a batch or a graph, as HeteroData with the table {entity}.")
        found += [given.data] if isinstance(getattr(given, "data", None), HeteroData) else []
        found = [copy.copy(data).cpu() for data in found]
        graph = next((data for data in found if "batch_size" not in data[entity]), None)
        counts = getattr(getattr(getattr(given, "node_sampler", None), "num_neighbors", None), "values", None)
        batches = [data for data in found if "batch_size" in data[entity]]
        return cls(graph, batches, tuple(counts) if isinstance(counts, list) else None)

    @property
    def parts(self) -> list[HeteroData]:
        return self.batches if self.graph is None else [self.graph, *self.batches]

    def followed(self, keys: Iterable[ForeignKey]) -> list[ForeignKey]:
        """Those of `keys` that it has edges for, in its order."""
        known = {Relation(key, True).edge_type: key for key in keys}
        return [known[name] for name in self.parts[0].edge_types if name in known]


class Numbering:
    """RelBench numbers a table's nodes by its primary key if that counts from 0, and else by their order."""

    def __init__(self, graph: Graph, pipeline: Pipeline) -> None:
        self._graph, self._pipeline, self._rows = graph, pipeline, dict[str, np.ndarray]()

    def rows(self, data: HeteroData, table: str) -> np.ndarray:
        """The row of each node."""
        if table not in data.node_types or "tf" not in data[table]:
            raise mismatch(f"it has no TensorFrame for the table {table}, which is in col_stats.")
        if table not in self._rows:
            self._rows[table] = self._read(table)
        known, store = self._rows[table], data[table]
        if data is not self._pipeline.graph and "n_id" not in store:
            raise mismatch(f"its batch has no n_id for {table}, so its rows are unknown.")
        ids = np.arange(len(store.tf)) if data is self._pipeline.graph else store.n_id.numpy()
        if ids.max(initial=-1) >= len(known) or (data is self._pipeline.graph and len(ids) != len(known)):
            raise mismatch(f"{table} has another number of rows there than the database's {len(known):,}.")
        return known[ids]

    def _read(self, name: str) -> np.ndarray:
        graph, table = self._graph, self._graph.catalog.tables[name]
        counted = len(table.primary_key) == 1 and table.family(table.primary_key[0]) == "integer"
        key = rows.slot(table, table.primary_key[0]) if counted else fill("r")
        query = fill("SELECT r, $key AS k FROM $rows AS s ORDER BY r", key=key, rows=rows.rows(graph.catalog, name))
        found, keys = (column.to_numpy() for column in graph.database.query(query).columns)
        # RelBench cuts a dataset off at its horizon.
        if (whole := self._pipeline.graph) is not None and len(whole[name].tf) == len(graph.existing(name)):
            found, keys = (array[np.isin(found, graph.existing(name))] for array in (found, keys))
        return found[np.argsort(keys)] if np.array_equal(np.sort(keys), np.arange(len(keys))) else found
