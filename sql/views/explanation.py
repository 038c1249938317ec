"""An explanation in any language: the tables, columns, foreign keys and rows that are kept."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from whyview.sql.catalog.catalog import Catalog, ColumnRef, ForeignKey
from whyview.sql.views.predicates import Filter


def free_columns(catalog: Catalog, key: ForeignKey) -> tuple[str, ...]:
    """The columns that scrambling `key` may rewrite. The time column is one only if it is the whole key."""
    time_column = catalog.tables[key.table].time_column
    return tuple(column for column in key.columns if column != time_column) or key.columns


@dataclass(frozen=True)
class Explanation:
    """What a set of views shows. Build one with `showing` or `keeping`, which make it canonical.

    Attributes:
        tables: the tables that some view shows.
        columns: the data columns shown, and any shown part of a foreign key that is otherwise hidden.
        joins: the foreign keys whose values are shown.
        filters: at most one for each table; a table without one is shown with all its rows.
    """

    tables: frozenset[str]
    columns: frozenset[ColumnRef]
    joins: frozenset[ForeignKey]
    filters: frozenset[Filter] = frozenset()

    @classmethod
    def showing(cls, catalog: Catalog, shown: Mapping[str, Collection[str]], filters: Iterable[Filter] = ()) -> Self:
        """The explanation whose views have the columns in `shown`. A column in a predicate is shown."""
        filters = frozenset(filters)
        columns: set[ColumnRef] = set()
        joins: set[ForeignKey] = set()
        for name in shown:
            keys = catalog.tables[name].foreign_keys
            visible = set(shown[name]).union(*(f.columns for f in filters if f.table == name))
            visible.update(*(key.columns for key in keys if visible.issuperset(free_columns(catalog, key))))
            kept = {key for key in keys if visible.issuperset(key.columns)}
            partial = {column for key in keys if key not in kept for column in free_columns(catalog, key)}
            chosen = (visible & {*catalog.data_columns(name), *partial}).difference(*(key.columns for key in kept))
            columns.update(ColumnRef(name, column) for column in chosen)
            joins.update(kept)
        return cls(frozenset(shown), frozenset(columns), frozenset(joins), filters)

    @classmethod
    def keeping(
        cls,
        catalog: Catalog,
        entity: str,
        tables: Iterable[str],
        columns: Iterable[ColumnRef],
        joins: Iterable[ForeignKey],
        filters: Iterable[Filter] = (),
    ) -> Self:
        """The explanation that keeps as much of `columns`, `joins` and `filters` as lies in `tables`.

        The entity table is always shown, with the key that names its instances.
        """
        shown: dict[str, set[str]] = {name: set() for name in tables}
        shown[entity] = set(catalog.tables[entity].primary_key)
        for column in columns:
            shown.get(column.table, set()).add(column.column)
        for key in joins:
            if key.table in shown:
                shown[key.table].update(key.columns)
                shown.get(key.parent, set()).update(key.parent_columns)
        return cls.showing(catalog, shown, (f for f in filters if f.table in shown))

    @property
    def links(self) -> frozenset[ForeignKey]:
        """The kept foreign keys that join two shown tables."""
        return frozenset(key for key in self.joins if key.parent in self.tables)

    def filter_of(self, table: str) -> Filter | None:
        return next((found for found in self.filters if found.table == table), None)

    def pinned(self, table: str) -> set[str]:
        """The columns of `table` that were chosen, by themselves or as part of a kept foreign key."""
        return set(self._pinned.get(table, ()))

    @cached_property
    def _pinned(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for table, column in self.columns:
            found.setdefault(table, []).append(column)
        for key in self.joins:
            found.setdefault(key.table, []).extend(key.columns)
        return found

    def shown(self, catalog: Catalog, name: str) -> list[str]:
        """The columns of a view of the table `name`, in the table's order.

        Keys and the time column come free, except where hiding a foreign key needs them.
        """
        table = catalog.tables[name]
        given_way = (free_columns(catalog, key) for key in table.foreign_keys if key not in self.joins)
        free = {*catalog.key_columns(name), table.time_column}.difference(*given_way)
        visible = free | self.pinned(name)
        return [column for column in table.columns if column in visible]
