"""A table as whyview's own queries see it: numbered rows, neutral column names, time in seconds.

`rows(catalog, table)` has the columns `r` (DuckDB's row id), `c0`, `c1`, ... (the table's columns,
by position) and `t` (Unix seconds, or NULL). No name of the user's can clash with a helper's there,
not even a column called `rowid`.
"""

from collections.abc import Callable

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, ForeignKey, Table
from whyview.sql.catalog.schema import Task, TimeUnit
from whyview.sql.trees import fill

END_OF_TIME = 2**62

PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def seconds(value: exp.Expr, unit: TimeUnit | None = None) -> exp.Expr:
    """Whole Unix seconds, from any time type, zone or unit.

    A year stands for its last day: a row about a year is not known before that year ends.
    """
    if unit is None:
        return fill("TRY_CAST(floor(epoch($value)) AS BIGINT)", value=value)
    if unit == "year":
        return seconds(fill("TRY(make_date(CAST($value AS BIGINT), 12, 31))", value=value))
    return fill("TRY_CAST(floor($value / $ticks) AS BIGINT)", value=value, ticks=PER_SECOND[unit])


def microseconds(value: exp.Expr, unit: TimeUnit | None = None) -> exp.Expr:
    """Unix microseconds, as `seconds` reads times."""
    if unit is None:
        return fill("TRY(epoch_us($value))", value=value)
    if unit == "year":
        return fill("$seconds * 1000000", seconds=seconds(value, unit))
    scale = exp.Literal.number(PER_SECOND["us"] / PER_SECOND[unit])
    return fill("TRY_CAST(CAST($value AS DOUBLE) * $scale AS BIGINT)", value=value, scale=scale)


def horizon_of(task: Task) -> int | None:
    """The last time that exists for `task`. `None` means that time plays no part in it."""
    if task.horizon is None and task.time_column is not None:
        return END_OF_TIME
    return task.horizon


def slot(table: Table, column: str, of: str | None = None) -> exp.Column:
    """The neutral name of `column`."""
    return trees.column(f"c{list(table.columns).index(column)}", of)


def slots(table: Table) -> list[exp.Expr]:
    return [trees.column(f"c{position}") for position in range(len(table.columns))]


def rows(catalog: Catalog, name: str, clock: Callable[[exp.Expr, TimeUnit | None], exp.Expr] = seconds) -> exp.Expr:
    """All rows of the table `name`, as the module's docstring describes. Another `clock` gives `t` another unit."""
    table = catalog.tables[name]
    source = trees.table(name, "main")
    names = [trees.name(column.name) for column in slots(table)]
    source.set("alias", exp.TableAlias(this=trees.name("base"), columns=names))
    if (key := table.time_from) is not None:
        parent = catalog.tables[key.parent]
        return fill(
            "SELECT base.rowid AS r, base.*, parent.t FROM $source "
            "LEFT JOIN (SELECT $keys, min(t) AS t FROM $parent AS p GROUP BY ALL) AS parent ON $linked",
            source=source,
            keys=[slot(parent, column) for column in key.parent_columns],
            parent=rows(catalog, key.parent, clock),
            linked=linked(catalog, key, "base", "parent"),
        )
    time = fill("CAST(NULL AS BIGINT)")
    if table.time_column is not None:
        time = clock(slot(table, table.time_column), table.time_unit)
    return fill("SELECT rowid AS r, *, $time AS t FROM $source", source=source, time=time)


def in_horizon(table: Table, horizon: int | None, of: str | None = None) -> exp.Expr:
    """Whether a row exists for a task. A row whose time is NULL cannot be placed, so it does not."""
    if horizon is None or not table.has_time:
        return exp.true()
    return fill("$time <= $horizon", time=trees.column("t", of), horizon=horizon)


def counting(catalog: Catalog, name: str, horizon: int | None, kept: exp.Expr | None = None) -> exp.Expr:
    """A query for the number of rows that exist, and of those for which `kept`, over the neutral names, is true."""
    return fill(
        "SELECT count(*), count(*) FILTER (WHERE $kept) FROM $rows AS s WHERE $exists",
        kept=exp.true() if kept is None else kept,
        rows=rows(catalog, name),
        exists=in_horizon(catalog.tables[name], horizon),
    )


def linked(catalog: Catalog, key: ForeignKey, child: str, parent: str) -> exp.Expr:
    """The join condition of `key` between the aliases `child` and `parent`."""
    return trees.all_of(
        slot(catalog.tables[key.table], ours, child).eq(slot(catalog.tables[key.parent], theirs, parent))
        for ours, theirs in zip(key.columns, key.parent_columns, strict=True)
    )


def first_by_key(table: Table, columns: tuple[str, ...], source: exp.Expr, horizon: int | None) -> exp.Expr:
    """The rows that `columns` can identify, as `r` and those columns. Of equal keys, the first row counts."""
    keys = [slot(table, column) for column in columns]
    return fill(
        "SELECT min(r) AS r, $keys FROM $source AS s WHERE $exists GROUP BY ALL",
        keys=keys,
        source=source,
        exists=trees.all_of([in_horizon(table, horizon), *(key.is_(exp.null()).not_() for key in keys)]),
    )
