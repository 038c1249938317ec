"""The items of a recommendation task."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog, Table
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.schema import Task
from whyview.sql.errors import WhyviewError
from whyview.sql.trees import fill

DEFAULT_K = 10


@dataclass(frozen=True)
class Items:
    """All that can be recommended.

    Attributes:
        column: what predictions call an item's key.
        rows: [n] ascending row ids in `table`.
        keys: [n] their primary keys, and `texts` the same as text.
    """

    table: str
    column: str
    rows: np.ndarray
    keys: pa.Array
    texts: pa.Array

    def __len__(self) -> int:
        return len(self.rows)

    def keys_of(self, wanted: np.ndarray) -> pa.Array:
        return self.keys.take(pa.array(np.searchsorted(self.rows, wanted)))

    def rows_of(self, texts: list[str]) -> np.ndarray:
        """-1 for a key that no item has."""
        places = pc.index_in(pa.array(texts, self.texts.type), self.texts).fill_null(-1).to_numpy()
        return np.where(places < 0, -1, self.rows[places])

    def labelled(self, labels: np.ndarray) -> list[np.ndarray]:
        """The rows in each instance's label. An item that the table lacks is -1, and no list can have it."""
        return [np.array([self._row_by_key.get(key, -1) for key in label], dtype=np.int64) for label in labels]

    @cached_property
    def _row_by_key(self) -> dict[object, int]:
        return dict(zip(self.keys.to_pylist(), self.rows.tolist(), strict=True))


def item_table(catalog: Catalog, name: str) -> Table:
    table = catalog.table(name)
    if len(table.primary_key) != 1:
        raise WhyviewError(
            f"The item table {table.name} needs a primary key of one column. Give it one, or a `row_number`, in the "
            "schema file."
        )
    return table


def read_items(database: Reader, task: Task) -> Items:
    table = item_table(database.catalog, task.item_table or "")
    query = fill(
        "SELECT r, $key AS key, CAST($key AS VARCHAR) AS text FROM $items AS i WHERE $key IS NOT NULL ORDER BY r",
        key=rows.slot(table, table.primary_key[0]),
        items=rows.first_by_key(
            table, table.primary_key, rows.rows(database.catalog, table.name), rows.horizon_of(task)
        ),
    )
    found = database.query(query)
    if not len(found):
        raise WhyviewError(f"{table.name} has no rows, so the task {task.name!r} has nothing to recommend.")
    taken = {name.lower() for name in (*task.entity_columns, task.time_column or "")}
    column = trees.unused_name(task.target_column or table.primary_key[0], taken)
    keys, texts = (found[name].combine_chunks() for name in ("key", "text"))
    return Items(table.name, column, found["r"].to_numpy().astype(np.int64), keys, texts)


def item_lists(pairs: exp.Expr, columns: list[str], item_type: str) -> exp.Expr:
    """One row for each instance among `pairs`, whose `y` is an item or a list of them. It lists them all, once each."""
    items = "flatten(list(y))" if item_type.endswith("]") else "list(y)"
    return fill(
        f"SELECT $others, list_sort(list_distinct({items})) AS y FROM $pairs AS p GROUP BY $others",
        others=[trees.column(name) for name in columns if name != "y"],
        pairs=pairs,
    )
