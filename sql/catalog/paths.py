"""Paths along foreign keys, and the time of a row."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog, ForeignKey, Table
from whyview.sql.catalog.schema import TimeUnit
from whyview.sql.trees import fill


class Relation(NamedTuple):
    """One direction of a foreign key. A message, or a step of a path, goes from `source` to `target`."""

    key: ForeignKey
    to_parent: bool

    @property
    def source(self) -> str:
        return self.key.table if self.to_parent else self.key.parent

    @property
    def target(self) -> str:
        return self.key.parent if self.to_parent else self.key.table

    @property
    def edge_type(self) -> tuple[str, str, str]:
        """The name that RelBench gives this direction."""
        name = f"f2p_{'+'.join(self.key.columns)}" + (f"->{'+'.join(self.key.parent_columns)}" * self.key.ambiguous)
        return self.source, name if self.to_parent else f"rev_{name}", self.target


Path = tuple[Relation, ...]


def relations(keys: Sequence[ForeignKey]) -> list[Relation]:
    return [Relation(key, to_parent) for key in keys for to_parent in (True, False)]


def shortest_paths(start: str | Sequence[str], keys: Sequence[ForeignKey]) -> dict[str, Path]:
    """The tables that `keys` connect to any table of `start`, nearest first, each with a shortest way there."""
    frontier = [start] if isinstance(start, str) else list(start)
    paths: dict[str, Path] = dict.fromkeys(frontier, ())
    for table in frontier:
        for key in keys:
            if table in (key.table, key.parent) and (hop := Relation(key, key.table == table)).target not in paths:
                paths[hop.target] = (*paths[table], hop)
                frontier.append(hop.target)
    return paths


def all_paths(entity: str, keys: Sequence[ForeignKey], hops: int) -> list[Path]:
    """Every way of up to `hops` joins from `entity`, shortest first.

    A way may go up to a parent and down to its other children, but not down and back up to the same row.
    """
    paths: list[Path] = [()]
    for path in paths:
        for hop in relations(keys) if len(path) < hops else ():
            returns = hop.to_parent and path[-1:] == (Relation(hop.key, False),)
            if hop.source == (path[-1].target if path else entity) and not returns:
                paths.append((*path, hop))
    return paths


class RowTime(NamedTuple):
    name: str
    value: exp.Expr
    unit: TimeUnit | None


def table_time(catalog: Catalog, table: Table, alias: str) -> tuple[Table, RowTime]:
    """The time of the row of `table` called `alias`, and the table whose column that is."""
    if table.time_from is None:
        name = table.time_column or ""
        return table, RowTime(name, trees.column(name, alias), table.time_unit)
    key, above = table.time_from, f"{alias}_up"
    owner, time = table_time(catalog, catalog.tables[key.parent], above)
    pairs = zip(key.columns, key.parent_columns, strict=True)
    value = fill(
        "(SELECT min($time) FROM $parent WHERE $linked)",
        time=time.value,
        parent=exp.alias_(trees.table(key.parent, "main"), trees.name(above), table=True),
        linked=trees.all_of(trees.column(ours, alias).eq(trees.column(theirs, above)) for ours, theirs in pairs),
    )
    return owner, RowTime(time.name, value, time.unit)


def row_time(catalog: Catalog, name: str, alias: str) -> exp.Expr | None:
    """The same in seconds, if the table `name` has a time."""
    if not (table := catalog.tables[name]).has_time:
        return None
    _, time = table_time(catalog, table, alias)
    return rows.seconds(time.value, time.unit)
