"""Queries, in the user's own names, over the rows that each instance reaches by its time."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlglot import exp

from whyview.sql import rows, trees
from whyview.sql.catalog import Catalog, ForeignKey
from whyview.sql.trees import fill


class Hop(NamedTuple):
    """A step along `key`, to the parent or to the children."""

    key: ForeignKey
    to_parent: bool

    @property
    def table(self) -> str:
        return self.key.parent if self.to_parent else self.key.table


def shortest_paths(entity: str, keys: Sequence[ForeignKey]) -> dict[str, tuple[Hop, ...]]:
    """The tables that `keys` connect to `entity`, nearest first, each with a shortest way there."""
    paths: dict[str, tuple[Hop, ...]] = {entity: ()}
    frontier = [entity]
    for table in frontier:
        for key in keys:
            if table in (key.table, key.parent) and (hop := Hop(key, key.table == table)).table not in paths:
                paths[hop.table] = (*paths[table], hop)
                frontier.append(hop.table)
    return paths


def row_time(catalog: Catalog, name: str, alias: str) -> exp.Expr | None:
    """The time in seconds of the row of `name` that goes by `alias`."""
    table = catalog.tables[name]
    if table.time_column is not None:
        return rows.seconds(trees.column(table.time_column, alias), table.time_unit)
    if (key := table.time_from) is None:
        return None
    parent = f"{alias}_time"
    return fill(
        "(SELECT min($time) FROM $parent WHERE $linked)",
        time=row_time(catalog, key.parent, parent) or exp.null(),
        parent=_aliased(key.parent, parent),
        linked=_linked(key, alias, parent),
    )


def _aliased(name: str, alias: str) -> exp.Table:
    table = trees.table(name, "main")
    table.set("alias", exp.TableAlias(this=trees.name(alias)))
    return table


def _linked(key: ForeignKey, child: str, parent: str) -> exp.Expr:
    pairs = zip(key.columns, key.parent_columns, strict=True)
    return trees.all_of(trees.column(ours, child).eq(trees.column(theirs, parent)) for ours, theirs in pairs)


def reached(catalog: Catalog, entity: str, path: Sequence[Hop], temporal: bool, horizon: int | None) -> exp.Select:
    """`FROM instances AS i JOIN entity AS t0 JOIN ... AS t<len(path)>`, with only the rows visible to `i`.

    `instances` has the entity's key as `key1`, `key2`, ... and, if `temporal`, the time as `seconds`.
    """
    same = trees.all_of(
        trees.column(column, "t0").eq(trees.column(f"key{at}", "i"))
        for at, column in enumerate(catalog.tables[entity].primary_key, start=1)
    )
    query = exp.select().from_("instances AS i").join(_aliased(entity, "t0"), on=same)
    limits = [fill("i.seconds")] if temporal else []
    limits += [] if horizon is None or horizon == rows.END_OF_TIME else [exp.Literal.number(horizon)]
    for depth, hop in enumerate(path, start=1):
        here, there = f"t{depth - 1}", f"t{depth}"
        child, parent = (here, there) if hop.to_parent else (there, here)
        query = query.join(_aliased(hop.table, there), on=_linked(hop.key, child, parent))
        time = row_time(catalog, hop.table, there)
        if time is not None and limits:
            limit = limits[0] if len(limits) == 1 else fill("least($time, $horizon)", time=limits[0], horizon=limits[1])
            # As a difference, DuckDB tests it after the join, and not on every row of the table.
            query = query.where(fill("$time - $limit <= 0", time=time, limit=limit))
    return query
