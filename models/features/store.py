"""The encoded cells of the rows that a model touches."""

from collections.abc import Collection
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlglot import exp

from whyview.models.bundles.manifest import Feature, Manifest
from whyview.models.features.cells import Cells, encode, value_sql
from whyview.models.features.text import HASH
from whyview.sql.catalog import rows
from whyview.sql.graph.cache import Arrays
from whyview.sql.graph.graph import Graph
from whyview.sql.graph.row_cache import MAX_BYTES, RowCache, select_rows
from whyview.sql.trees import fill

SMALL_ROWS = 50_000
"""Reading this many rows at once costs about as much as picking some out."""

PLAIN_ROWS, PLAIN_CELLS = 250_000, 3_000_000
"""Without text, reading a table within both limits costs about as much as a job's scans for some of its rows."""


class RowStore:
    """The encoded cells of the tables that one model reads."""

    def __init__(self, graph: Graph, manifest: Manifest) -> None:
        self._graph, self._manifest = graph, manifest
        self._caches: dict[str, RowCache] = {}

    @property
    def nbytes(self) -> int:
        return sum(cache.nbytes for cache in self._caches.values())

    def forget(self) -> None:
        self._caches.clear()

    def cells(self, table: str, wanted: np.ndarray, names: Collection[str] | None = None) -> Cells:
        return Cells(self._cache(table).get(wanted, names), len(wanted))

    def prefetch(self, table: str, wanted: np.ndarray) -> None:
        """One scan for rows that several calls of `cells` are about to ask for."""
        self._cache(table).load(wanted)

    def read_whole(self, table: str) -> None:
        """Fetch all of a table that fits the cache, for a job that will touch most of it anyway."""
        width = sum(8 + 4 * f.dimension + 48 * (f.kind == "timestamp") for f in self._manifest.table(table).columns)
        if len(self._graph.existing(table)) * (width + 8) <= MAX_BYTES:
            self.prefetch(table, self._graph.existing(table))

    def node_ids(self, table: str, wanted: np.ndarray) -> np.ndarray:
        """Each row's place among the model's `shallow_keys`, or -1.

        Without those, what RelBench numbers a row by: its integer primary key, or else its place in the table.
        """
        found, known = self._graph.catalog.tables[table], self._manifest.table(table).shallow_keys
        if len(found.primary_key) != 1 or not (known or found.family(found.primary_key[0]) == "integer"):
            return wanted

        def fetch(missing: np.ndarray) -> Arrays:
            key = rows.slot(found, found.primary_key[0])
            if known:
                texts = select_rows(self._graph, table, {"id": fill("CAST($key AS VARCHAR)", key=key)}, missing)["id"]
                return {"id": pc.index_in(texts, pa.array(known, texts.type)).fill_null(-1).to_numpy().astype(np.int64)}
            value = fill("coalesce(TRY_CAST($key AS BIGINT), -1)", key=key)
            return {"id": select_rows(self._graph, table, {"id": value}, missing)["id"].to_numpy()}

        return self._caches.setdefault(f"\0{table}", RowCache(fetch)).get(wanted)["id"]

    def fetch(self, table: str, features: list[Feature], wanted: np.ndarray, source: exp.Expr | None = None) -> Arrays:
        """Read and encode the sorted, distinct rows `wanted`, from the table or from a rewritten `source`."""
        values = {feature.name: value_sql(self._graph.catalog.tables[table], feature) for feature in features}
        found = select_rows(self._graph, table, values, wanted, source)
        return {feature.name: encode(feature, found[feature.name], self._manifest.embedder) for feature in features}

    def _cache(self, table: str) -> RowCache:
        if table not in self._caches:
            features = self._manifest.table(table).columns
            self._caches[table] = RowCache(partial(self.fetch, table, features))
            count, text = len(self._graph.existing(table)), any(f.kind == "text" for f in features)
            few_rows = count <= SMALL_ROWS and (not text or self._manifest.embedder in (None, HASH))
            if few_rows or (not text and count <= PLAIN_ROWS and count * len(features) <= PLAIN_CELLS):
                self.read_whole(table)
        return self._caches[table]
