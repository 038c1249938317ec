"""The database's shape as arrays: which rows exist, their times, and who refers to whom.

A row is named by its DuckDB row id. No cell is read here. Each part is built on first use, and
kept on disk if its table is large.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import ForeignKey
from whyview.sql.catalog.connection import SOURCE
from whyview.sql.catalog.integrity import count_orphans, late_parent_warning, no_time_warning, orphan_warning
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.graph.cache import Arrays, cached
from whyview.sql.perturbations.bijection import MAX_SIZE
from whyview.sql.trees import fill

NEVER = rows.END_OF_TIME + 1
"""The time of a row that no instance sees."""

CACHE_FROM = 200_000


class Link(Protocol):
    """One foreign key, readable in both directions."""

    def parents_of(self, children: np.ndarray) -> np.ndarray:
        """[n] each row's parent, or -1."""

    def children_of(self, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(rows, start, end): the children of `parents[i]` are `rows[start[i]:end[i]]`, oldest first."""


class Clock(Protocol):
    """A table's times under a timing perturbation, for some visible rows, each as of a moment of its own."""

    def donors(self, rows: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """[n] the rows whose times they take."""

    def __call__(self, rows: np.ndarray, moments: np.ndarray) -> np.ndarray: ...


class Shape(ABC):
    """What the sampler needs of a database, be it the original or a perturbed one.

    Attributes:
        clocks: these replace some tables' times, once it is known which rows are visible.
        reordered: the tables in which rows of equal time have no order.
        spans: by table, the age in seconds from which a row is no longer visible.
    """

    clocks: Mapping[str, Clock] = {}
    reordered: Collection[str] = ()
    spans: Mapping[str, int] = {}

    @abstractmethod
    def times(self, table: str) -> np.ndarray | None:
        """Each row's time, or None if the table or the task has none."""

    @abstractmethod
    def link(self, key: ForeignKey) -> Link: ...


@dataclass(frozen=True)
class StoredLink:
    """A `Link` in compressed rows. `linked` lists the rows that have a parent, in order."""

    parent_of: np.ndarray
    starts: np.ndarray
    children: np.ndarray
    linked: np.ndarray
    orphans: np.ndarray

    def parents_of(self, children: np.ndarray) -> np.ndarray:
        return self.parent_of[children].astype(np.int64)

    def children_of(self, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.children, self.starts[parents].astype(np.int64), self.starts[parents + 1].astype(np.int64)


class Graph(Shape):
    """The `Shape` of a database up to `horizon`; `temporal` says whether instances have a time.

    Times are whole seconds. With `subseconds`, those of a table that has fractions are floats.
    """

    def __init__(self, database: Database, horizon: int | None, temporal: bool, subseconds: bool = False) -> None:
        self.database, self.catalog = database, database.catalog
        self.horizon, self.temporal, self.subseconds = horizon, temporal, subseconds
        self._parts: dict[object, Arrays] = {}

    def size(self, table: str) -> int:
        """One more than the table's highest row id."""

        def build() -> Arrays:
            query = fill("SELECT coalesce(max(r) + 1, 0) AS size FROM $rows AS s", rows=rows.rows(self.catalog, table))
            return {"size": self.database.query(query)["size"].to_numpy()}

        size = int(self._part(("size", table), (table,), build)["size"][0])
        if size >= MAX_SIZE:
            raise WhyviewError(f"{table} has {size:,} rows; whyview reads up to {MAX_SIZE - 1:,}.")
        return size

    def existing(self, table: str) -> np.ndarray:
        """The rows within the horizon, in order."""
        return self._table(table)["existing"]

    def times(self, table: str) -> np.ndarray | None:
        times = self._table(table).get("times") if self.temporal else None
        return times if times is None or not self.subseconds else self._fractional(table).get("times", times)

    def by_time(self, table: str) -> Arrays:
        """The existing `rows` from the oldest, their `times`, and by row id the `places` in that order."""

        def build() -> Arrays:
            times = self._table(table)["times"]
            order = np.argsort(times, kind="stable").astype(np.int32)
            places = np.empty_like(order)
            places[order] = np.arange(len(order), dtype=np.int32)
            order = order[: len(self.existing(table))]
            return {"rows": order, "times": times[order], "places": places}

        return self._part(("by time", table), (table,), build)

    def link(self, key: ForeignKey) -> StoredLink:
        def build() -> Arrays:
            return self.read_link(key, rows.rows(self.catalog, key.table), rows.rows(self.catalog, key.parent))

        return StoredLink(**self._part(("link", key, self.subseconds), (key.table, key.parent), build))

    def candidates(self, key: ForeignKey, pinned: tuple[str, ...]) -> Arrays:
        """The `rows` that `key` can refer to, in order, and for each the first that agrees on `pinned`."""
        parent = self.catalog.tables[key.parent]

        def build() -> Arrays:
            query = fill(
                "SELECT r, min(r) OVER (PARTITION BY $pinned) AS grp FROM $parents AS p ORDER BY r",
                pinned=[rows.slot(parent, column) for column in pinned],
                parents=rows.first_by_key(
                    parent, key.parent_columns, rows.rows(self.catalog, key.parent), self.horizon
                ),
            )
            found = self.database.query(query)
            return {"rows": found["r"].to_numpy().astype(np.int32), "groups": found["grp"].to_numpy().astype(np.int32)}

        return self._part(("candidates", key.parent, key.parent_columns, pinned), (key.parent,), build)

    def warnings(self, tables: list[str], keys: list[ForeignKey]) -> list[str]:
        found = [no_time_warning(t, count) for t in tables if (count := int(self._table(t)["without_time"][0]))]
        for key in keys:
            if unlinked := int(self.link(key).orphans[0]):
                orphans = self._orphans(key) if self.catalog.tables[key.parent].has_time else unlinked
                found += [orphan_warning(key, orphans)] if orphans else []
                found += [late_parent_warning(self.catalog, key, unlinked - orphans)] if unlinked > orphans else []
        return found

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for part in self._parts.values() for array in part.values())

    def forget(self) -> None:
        self._parts.clear()

    def read_table(self, name: str, source: exp.Expr) -> Arrays:
        """The existing rows and their times, from `source`, which has the columns of `rows.rows`."""
        table = self.catalog.tables[name]
        query = "SELECT CAST(r AS INTEGER) AS r, coalesce(t, $never) AS t FROM $source AS s"
        found = self.database.query(fill(query, never=NEVER, source=source))
        ids = found["r"].to_numpy()
        times = np.full(self.size(name), NEVER, dtype=np.int64)
        times[ids] = found["t"].to_numpy()
        if self.horizon is None or not table.has_time:
            return {"existing": np.sort(ids), "without_time": np.zeros(1)}
        without_time = len(ids) - np.count_nonzero(times != NEVER)
        times[times > self.horizon] = NEVER
        existing = np.flatnonzero(times != NEVER).astype(np.int32)
        return {"existing": existing, "times": times, "without_time": np.array([without_time])}

    def read_link(self, key: ForeignKey, child: exp.Expr, parent: exp.Expr) -> Arrays:
        """The fields of a `StoredLink` between two queries that have the columns of `rows.rows`."""
        table, times = self.catalog.tables[key.table], self.times(key.table) if self.subseconds else None
        fractions = times is not None and times.dtype.kind == "f"
        filled = (rows.slot(table, column, "c").is_(exp.null()).not_() for column in key.columns)
        query = fill(
            "SELECT CAST(c.r AS INTEGER) AS child, CAST(coalesce(p.r, -1) AS INTEGER) AS parent, $time AS t "
            "FROM $child AS c LEFT JOIN $parent AS p ON $linked WHERE $exists ORDER BY parent, $age",
            time=trees.column("t", "c") if fractions else exp.null(),
            child=child,
            parent=rows.first_by_key(self.catalog.tables[key.parent], key.parent_columns, parent, self.horizon),
            linked=rows.linked(self.catalog, key, "c", "p"),
            exists=trees.all_of([rows.in_horizon(table, self.horizon, "c"), *filled]),
            age=[trees.column(name, "c") for name in (("t", "r") if self.temporal and table.has_time else ("r",))],
        )
        found = self.database.query(query)
        children, parents = found["child"].to_numpy(), found["parent"].to_numpy()
        if times is not None and fractions:
            children = children[np.lexsort((times[children], found["t"].to_numpy(), parents))]
        return link_arrays(children, parents, self.size(key.table), self.size(key.parent))

    @cached_property
    def _estimates(self) -> dict[str, int]:
        """About how many rows each table has, without reading it."""
        query = (
            "SELECT table_name, estimated_size FROM system.main.duckdb_tables() "
            "WHERE database_name = ? AND schema_name = 'main'"
        )
        return dict(self.database.connection.execute(query, [SOURCE]).fetchall())

    def _table(self, name: str) -> Arrays:
        return self._part(("table", name), (name,), lambda: self.read_table(name, rows.rows(self.catalog, name)))

    def _fractional(self, name: str) -> Arrays:
        """The table's `times` with their fractions of a second, if any has one."""

        def build() -> Arrays:
            source = rows.rows(self.catalog, name, rows.microseconds)
            query = fill("SELECT r, t FROM $source AS s WHERE t % 1000000 <> 0", source=source)
            found, times = self.database.query(query), self._table(name)["times"]
            if not len(found):
                return {}
            ids = found["r"].to_numpy()
            exact = times.astype(np.float64)
            exact[ids] = np.where(times[ids] == NEVER, NEVER, found["t"].to_numpy() / 1e6)
            return {"times": exact}

        return self._part(("fractional", name), (name,), build)

    def _orphans(self, key: ForeignKey) -> int:
        """How many existing rows have no parent, not even one beyond the horizon."""

        def build() -> Arrays:
            return {"count": np.array(self.database.row(count_orphans(self.catalog, key, self.horizon)))}

        return int(self._part(("orphans", key), (key.table, key.parent), build)["count"][0])

    def _part(self, name: tuple, tables: tuple[str, ...], build: Callable[[], Arrays]) -> Arrays:
        if name not in self._parts:
            if max(self._estimates[table] for table in tables) < CACHE_FROM:
                self._parts[name] = build()
            else:
                sources = [trees.text(rows.rows(self.catalog, table)) for table in tables]
                key = repr((name, sources, self.horizon, self.temporal))
                self._parts[name] = cached(self.database.path, key, build)
        return self._parts[name]


def link_arrays(children: np.ndarray, parents: np.ndarray, child_count: int, parent_count: int) -> Arrays:
    """The fields of a `StoredLink`, from pairs sorted by parent and then by age. An orphan's parent is -1."""
    orphans = int(np.searchsorted(parents, 0))
    children, parents = children[orphans:], parents[orphans:]
    parent_of = np.full(child_count, -1, dtype=np.int32)
    parent_of[children] = parents
    return {
        "parent_of": parent_of,
        "starts": np.concatenate([[0], np.cumsum(np.bincount(parents, minlength=parent_count))]).astype(np.int32),
        "children": children.astype(np.int32),
        "linked": np.flatnonzero(parent_of >= 0).astype(np.int32),
        "orphans": np.array([orphans]),
    }


def place_in(ordered: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`np.searchsorted`, without the copy of `ordered` that a wider type of `values` would cause."""
    return np.searchsorted(ordered, values.astype(ordered.dtype, copy=False))


def among(ordered: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`np.isin(values, ordered)`, by binary search."""
    if not len(ordered):
        return np.zeros(len(values), dtype=bool)
    return ordered.take(place_in(ordered, values), mode="clip") == values


def ranges(start: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All of `start[i] .. start[i] + count[i] - 1`, end to end, and the `i` that each came from."""
    owners = np.repeat(np.arange(len(start)), count)
    return np.arange(len(owners)) + (start - (np.cumsum(count) - count))[owners], owners
