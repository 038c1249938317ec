"""Running queries and views for chosen instances, on a connection that they leave as it was."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.aggregates.aggregate import Aggregate
from whyview.sql.aggregates.features import features
from whyview.sql.aggregates.joins import Target
from whyview.sql.catalog.connection import Reader
from whyview.sql.errors import unknown
from whyview.sql.safety import parse_statements
from whyview.sql.trees import fill
from whyview.sql.views.parse import view_query

ASKED = "whyview_asked"
"""The input that holds the instances."""

_AT_ONCE = 400
"""Aggregates in one query. Each takes memory for every instance."""


def asked_rows(target: Target, keys: pa.Table) -> pa.Table:
    """`Instances.keys` as `ASKED`: with neutral names, and each row's place."""
    columns = [keys.column(keys.column_names.index(name)) for name in target.keys]
    return pa.table({"place": np.arange(len(keys)), **{f"k{at}": column for at, column in enumerate(columns)}})


def asked(target: Target) -> exp.Select:
    """The instances in `ASKED`, with the task's names and its types, of which Arrow lacks some."""
    kinds = enumerate(target.keys.values())
    casts = (exp.cast(trees.column(f"k{at}", ASKED), kind, dialect=trees.DIALECT) for at, kind in kinds)
    return exp.select(*map(trees.alias, casts, target.keys)).from_(ASKED)


def values(
    database: Reader,
    target: Target,
    aggregates: Sequence[Aggregate],
    keys: pa.Table,
    tick: Callable[[], None] = lambda: None,
) -> list[np.ndarray]:
    """For each aggregate, [instances] floats with NaN for NULL, or strings with None. The instances must differ."""
    found, source, taken = list[np.ndarray](), f"{ASKED}_typed", {name.lower() for name in target.keys}
    for start in range(0, len(aggregates), _AT_ONCE):
        tick()
        part = enumerate(aggregates[start : start + _AT_ONCE], start)
        named = {trees.unused_name(f"v{at}", taken): aggregate for at, aggregate in part}
        table = _in_order(database, target, {source: asked(target)}, features(target, named, trees.table(source)), keys)
        for name, aggregate in named.items():
            column = _spelled(table[name]) if aggregate.is_text else table[name].cast(pa.float64())
            found.append(column.to_numpy(zero_copy_only=False))
    return found


def _spelled(categories: pa.ChunkedArray) -> pa.Array:
    """Numbers as text that SQL reads back as the same value."""
    cells = zip(categories.to_numpy(zero_copy_only=False), categories.is_valid().to_pylist(), strict=True)
    return pa.array([str(cell) if is_valid else None for cell, is_valid in cells], pa.string())


def view_rows(script: str, name: str) -> exp.Select:
    """The view `name` as one query, with the views before it in a WITH clause."""
    views = _views(script)
    if name not in views:
        raise unknown("view", name, views)
    return _with(exp.select("*").from_(trees.table(name)), views)


def run_view(database: Reader, target: Target, script: str, name: str, keys: pa.Table) -> pa.Table:
    """The view's columns but the keys, with the distinct instances `keys` in place of the script's first view."""
    views = _views(script)
    query, first = views[name].copy(), next(iter(views))
    return _in_order(database, target, views | {first: asked(target)}, query, keys)


def _views(script: str) -> dict[str, exp.Select]:
    return dict(map(view_query, parse_statements(script, "The views")))


def _with(query: exp.Select, views: dict[str, exp.Select]) -> exp.Select:
    for name, select in views.items():
        query.with_(trees.name(name), select, copy=False)
    return query


def _in_order(
    database: Reader, target: Target, views: dict[str, exp.Select], query: exp.Select, keys: pa.Table
) -> pa.Table:
    """The first columns of `query` are the instances'."""
    names = query.named_selects
    pairs = zip(asked(target).selects, names, strict=False)
    same = trees.all_of(key.unalias().eq(trees.column(name, "q")) for key, name in pairs)
    whole = fill(
        f"SELECT $outputs FROM {ASKED} JOIN $query AS q ON $same ORDER BY {ASKED}.place",
        outputs=[trees.column(name, "q") for name in names[len(target.keys) :]],
        query=query,
        same=same,
    )
    assert isinstance(whole, exp.Select)
    return database.query(_with(whole, views), **{ASKED: asked_rows(target, keys)})
