"""The timing perturbation: which row donates its time to which.

Times move only among the rows that are visible at one moment, so an instance at that moment, or at
any later one, sees the same rows before and after.
"""

from dataclasses import dataclass

import numpy as np
from sqlglot import exp

from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog
from whyview.sql.graph.graph import Graph
from whyview.sql.perturbations.bijection import permute
from whyview.sql.perturbations.shuffle import places
from whyview.sql.perturbations.steps import Rewrite, TableStep, Twin
from whyview.sql.trees import fill


@dataclass(frozen=True)
class Retime(TableStep):
    """The time column of `table` is permuted among the rows that are at least `lag` seconds old at some moment."""

    lag: int = 0

    noun, timed = "times", True

    def write(self, rewrite: Rewrite) -> None:
        """Rows are numbered from the oldest, so those of any moment are the first of one list."""
        donors = fill(
            "WITH scope AS (SELECT r, 0 AS grp, row_number() OVER (ORDER BY t, r) - 1 AS i, count(*) OVER () AS n "
            "FROM $rows AS s WHERE t <= $latest AND $exists) "
            "SELECT m.r, b.r AS donor FROM $places AS m JOIN scope AS b ON b.i = m.j",
            rows=rows.rows(rewrite.catalog, self.table),
            latest=rewrite.moments[0] - self.lag,
            exists=rows.in_horizon(rewrite.table, rewrite.horizon),
            places=places(exp.to_table("scope"), [rewrite.draw.keys("times", self.table)]),
        )
        rewrite.donations.append(((str(rewrite.table.time_column),), donors))

    def imitate(self, twin: Twin) -> None:
        catalog, keys = twin.graph.catalog, twin.draw.keys("times", self.table)
        dated = (name for name in catalog.tables if time_source(catalog, name) == self.table)
        twin.clocks |= {name: _Retimed(twin.graph, name, self, keys) for name in dated}


class _Retimed:
    """The `Clock` of `table` after `step`, which moves the table's own times or those that it takes from a parent."""

    def __init__(self, graph: Graph, table: str, step: Retime, keys: list[int]) -> None:
        self._graph, self._table, self._step, self._keys = graph, table, step, keys

    def donors(self, rows: np.ndarray, moments: np.ndarray) -> np.ndarray:
        table = self._graph.catalog.tables[self._table]
        while table.time_from is not None:
            rows = self._graph.link(table.time_from).parents_of(rows)
            table = self._graph.catalog.tables[table.time_from.parent]
        ordered = self._graph.by_time(table.name)
        places, sizes = ordered["places"][rows], np.searchsorted(ordered["times"], moments - self._step.lag, "right")
        moving, donors = places < sizes, rows.astype(np.int64)
        donors[moving] = ordered["rows"][permute(places[moving], sizes[moving], 0, self._keys)]
        return donors

    def __call__(self, rows: np.ndarray, moments: np.ndarray) -> np.ndarray:
        times = self._graph.times(self._step.table)
        assert times is not None, "only a task with time has a timing perturbation"
        return times[self.donors(rows, moments)]


def time_source(catalog: Catalog, name: str) -> str:
    """The table whose time column dates the rows of `name`: itself, unless they take a parent's time."""
    key = catalog.tables[name].time_from
    return name if key is None else time_source(catalog, key.parent)


def can_retime(catalog: Catalog, name: str, entity: str) -> bool:
    """Whether the table has a time column that can move without renaming a row or replacing a whole foreign key."""
    table = catalog.tables[name]
    naming = {column for key in catalog.foreign_keys if key.parent == name for column in key.parent_columns}
    naming.update(table.primary_key if name == entity else ())
    is_a_join = any(key.columns == (table.time_column,) for key in table.foreign_keys)
    return table.time_column is not None and table.time_column not in naming and not is_a_join
