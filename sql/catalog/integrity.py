"""What is worth saying about a database's keys and times before a model reads it."""

from collections.abc import Callable, Iterator

import duckdb
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog, ColumnRef, ForeignKey, Table
from whyview.sql.errors import WhyviewError
from whyview.sql.trees import fill

_First = Callable[[exp.Expr], tuple]

_DAY = 86_400

EXACT_BELOW = {"FLOAT": 2**24, "DOUBLE": 2**53}
"""From here on, a floating-point type does not have every whole number."""


def check_integrity(connection: duckdb.DuckDBPyConnection, catalog: Catalog) -> list[str]:
    """Refuse a primary key that repeats; return warnings on joins and on times."""

    def first(query: exp.Expr) -> tuple:
        return next(iter(connection.execute(trees.text(query)).fetchall()), ())

    warnings: list[str] = []
    for table in catalog.tables.values():
        if table.primary_key:
            _check_unique(first, catalog, table)
        if table.has_time:
            warnings += _missing_times(first, catalog, table)
        for key in table.foreign_keys:
            (count,) = first(count_orphans(catalog, key))
            warnings += [orphan_warning(key, count)] if count else []
            warnings += _lost_digits(first, catalog, key)
            if table.has_time and catalog.tables[key.parent].has_time and key != table.time_from:
                warnings += _early_children(first, catalog, key)
    return warnings


def count_orphans(catalog: Catalog, key: ForeignKey, horizon: int | None = None) -> exp.Expr:
    """A query for the number of rows within `horizon` whose `key` is filled and finds no parent at any time."""
    table = catalog.tables[key.table]
    filled = (rows.slot(table, column, "c").is_(exp.null()).not_() for column in key.columns)
    return fill(
        "SELECT count(*) FROM $source AS c ANTI JOIN $parent AS p ON $linked WHERE $wanted",
        source=rows.rows(catalog, key.table),
        parent=rows.rows(catalog, key.parent),
        linked=rows.linked(catalog, key, "c", "p"),
        wanted=trees.all_of([rows.in_horizon(table, horizon, "c"), *filled]),
    )


def time_name(catalog: Catalog, name: str) -> ColumnRef:
    """The column that dates the rows of the table `name`, be it a parent's."""
    table = catalog.tables[name]
    return time_name(catalog, table.time_from.parent) if table.time_from else ColumnRef(name, table.time_column or "")


def time_slack(*units: str | None) -> int:
    """The seconds by which a row may seem older than its parent, only because a date or a year is coarse."""
    return 366 * _DAY if "year" in units else _DAY


def orphan_warning(key: ForeignKey, count: int) -> str:
    return f"{key}: {count} row(s) have no parent in {key.parent}, so they join nothing."


def late_parent_warning(catalog: Catalog, key: ForeignKey, count: int) -> str:
    return (
        f"{key}: {count} row(s) have a parent whose {time_name(catalog, key.parent)} is not within the task's "
        "horizon, so they join nothing."
    )


def no_time_warning(table: str, count: int) -> str:
    return f"{table}: {count} row(s) have no time. A task with time never sees them."


def _check_unique(first: _First, catalog: Catalog, table: Table) -> None:
    keys = [rows.slot(table, column) for column in table.primary_key]
    twice = "SELECT $keys FROM $source AS s GROUP BY ALL HAVING count(*) > 1 ORDER BY ALL LIMIT 1"
    if repeated := first(fill(twice, keys=keys, source=rows.rows(catalog, table.name))):
        raise WhyviewError(
            f"The primary key ({', '.join(table.primary_key)}) of {table.name} is not unique: "
            f"({', '.join(map(str, repeated))}) occurs more than once. Mend the data or the key."
        )


def _missing_times(first: _First, catalog: Catalog, table: Table) -> Iterator[str]:
    query = "SELECT count(*) - count(t), count(*) FILTER (WHERE t IN (0, -1)) FROM $source AS s"
    nulls, zeros = first(fill(query, source=rows.rows(catalog, table.name)))
    if nulls:
        yield no_time_warning(table.name, nulls)
    if zeros and table.time_unit not in (None, "year"):
        yield (
            f"{time_name(catalog, table.name)}: {zeros} row(s) have the time 0 or -1, which is 1970, so every "
            "instance sees them. If that stands for an unknown time, make it NULL."
        )


def _early_children(first: _First, catalog: Catalog, key: ForeignKey) -> Iterator[str]:
    ours, theirs = time_name(catalog, key.table), time_name(catalog, key.parent)
    early, linked = first(
        fill(
            "SELECT count(*) FILTER (WHERE p.t - c.t > $slack), count(*) "
            "FROM $source AS c JOIN $parent AS p ON $linked",
            slack=time_slack(catalog.tables[theirs.table].time_unit),
            source=rows.rows(catalog, key.table),
            parent=rows.rows(catalog, key.parent),
            linked=rows.linked(catalog, key, "c", "p"),
        )
    )
    if early:
        yield (
            f"{theirs} is later than {ours} for {early:,} of the {linked:,} rows of {key.table} that refer to "
            f"{key.parent}. A task with time does not see such a parent until then. If {theirs.column} is not when "
            f"the row came to be, give {theirs.table} another `time_column` in the schema file, or null."
        )


def _lost_digits(first: _First, catalog: Catalog, key: ForeignKey) -> Iterator[str]:
    """DuckDB compares in the floating-point type if either side has one."""
    for pair in zip(key.columns, key.parent_columns, strict=True):
        sides = [ColumnRef(key.table, pair[0]), ColumnRef(key.parent, pair[1])]
        types = [catalog.tables[table].columns[column] for table, column in sides]
        limit, kind = min(((EXACT_BELOW[kind], kind) for kind in types if kind in EXACT_BELOW), default=(0, ""))
        query = "SELECT count(*) FROM $table WHERE abs(TRY_CAST($value AS DOUBLE)) BETWEEN $limit AND 1e308"
        counts = (fill(query, table=trees.table(t, "main"), value=trees.column(c), limit=limit) for t, c in sides)
        if limit and any(first(count)[0] for count in counts):
            yield (
                f"{sides[0]} ({types[0]}) joins {sides[1]} ({types[1]}), but a {kind} loses digits from {limit:,} on, "
                "so rows may join the wrong parent. Export both columns as integers or as text."
            )
