"""Values fetched from DuckDB by row id, only for the rows that are asked for, and remembered."""

from collections.abc import Callable, Collection, Mapping

import numpy as np
import pyarrow as pa
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.graph.cache import Arrays
from whyview.sql.graph.graph import Graph, among
from whyview.sql.trees import fill

WANTED = trees.table("whyview_wanted")

MAX_BYTES = 256 * 2**20
"""What one `RowCache` keeps between calls."""


class RowCache:
    """Arrays by row id. `fetch` gets sorted, distinct rows that are not yet known."""

    def __init__(self, fetch: Callable[[np.ndarray], Arrays]) -> None:
        self._fetch = fetch
        self._rows = np.zeros(0, dtype=np.int64)
        self._arrays: Arrays | None = None
        self._places: np.ndarray | None = None
        """By row id, its place. Kept only if one fetch had most ids, as for a table that is read whole."""

    @property
    def nbytes(self) -> int:
        arrays = [self._rows, self._places, *(self._arrays or {}).values()]
        return sum(array.nbytes for array in arrays if array is not None)

    def load(self, wanted: np.ndarray) -> np.ndarray:
        """Make sure that `wanted` are known, and return their places."""
        if self._places is not None:
            places = self._places.take(wanted, mode="clip")
            if (self._rows[places] == wanted).all():
                return places
        missing = np.unique(wanted[~among(self._rows, wanted)])
        if self._arrays is None or (len(missing) and self.nbytes > MAX_BYTES):
            self._rows = np.unique(wanted).astype(np.int64)
            self._arrays, self._places = self._fetch(self._rows), _dense_index(self._rows)
        elif len(missing):
            new, at = self._fetch(missing), np.searchsorted(self._rows, missing)
            self._arrays = {name: np.insert(array, at, new[name], axis=0) for name, array in self._arrays.items()}
            self._rows, self._places = np.insert(self._rows, at, missing), None
        return np.searchsorted(self._rows, wanted)

    def get(self, wanted: np.ndarray, names: Collection[str] | None = None) -> Arrays:
        places = self.load(wanted)
        arrays = self._arrays or {}
        return {name: array.take(places, axis=0) for name, array in arrays.items() if names is None or name in names}


def _dense_index(rows: np.ndarray) -> np.ndarray | None:
    if not len(rows) or rows[0] < 0 or rows[-1] >= 2 * len(rows):
        return None
    places = np.zeros(rows[-1] + 1, dtype=np.int32)
    places[rows] = np.arange(len(rows))
    return places


def select_rows(
    graph: Graph, table: str, values: Mapping[str, exp.Expr], wanted: np.ndarray, source: exp.Expr | None = None
) -> dict[str, pa.Array]:
    """`values`, over the columns of `rows.rows` or of `source`, for the sorted and distinct rows `wanted`."""
    if not values:
        return {}
    query = fill(
        "SELECT $values FROM $rows AS s WHERE r IN (SELECT r FROM $wanted) ORDER BY r",
        values=[trees.alias(value, f"v{at}") for at, value in enumerate(values.values())],
        rows=source or rows.rows(graph.catalog, table),
        wanted=WANTED,
    )
    found = graph.database.query(query, **{WANTED.name: pa.table({"r": wanted})})
    return {name: column.combine_chunks() for name, column in zip(values, found.columns, strict=True)}
