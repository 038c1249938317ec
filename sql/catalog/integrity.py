"""What is worth saying about a database's keys and times before a model reads it."""

import duckdb
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog, ForeignKey
from whyview.sql.errors import WhyviewError
from whyview.sql.trees import fill


def check_integrity(connection: duckdb.DuckDBPyConnection, catalog: Catalog) -> list[str]:
    """Refuse a primary key that repeats; return warnings on orphans and on rows without time."""

    def first(query: exp.Expr) -> tuple:
        return next(iter(connection.execute(trees.text(query)).fetchall()), ())

    warnings = []
    for table in catalog.tables.values():
        source = rows.rows(catalog, table.name)
        if table.primary_key:
            keys = [rows.slot(table, column) for column in table.primary_key]
            twice = "SELECT $keys FROM $source AS s GROUP BY ALL HAVING count(*) > 1 ORDER BY ALL LIMIT 1"
            if repeated := first(fill(twice, keys=keys, source=source)):
                raise WhyviewError(
                    f"The primary key ({', '.join(table.primary_key)}) of {table.name} is not unique: "
                    f"({', '.join(map(str, repeated))}) occurs more than once. Mend the data or the key."
                )
        if table.has_time:
            (count,) = first(fill("SELECT count(*) FROM $source AS s WHERE t IS NULL", source=source))
            if count:
                warnings.append(no_time_warning(table.name, count))
        for key in table.foreign_keys:
            (count,) = first(
                fill(
                    "SELECT count(*) FROM $source AS c ANTI JOIN $parent AS p ON $linked WHERE $filled",
                    source=source,
                    parent=rows.rows(catalog, key.parent),
                    linked=rows.linked(catalog, key, "c", "p"),
                    filled=trees.all_of(rows.slot(table, c, "c").is_(exp.null()).not_() for c in key.columns),
                )
            )
            if count:
                warnings.append(orphan_warning(key, count))
    return warnings


def orphan_warning(key: ForeignKey, count: int) -> str:
    return f"{key}: {count} row(s) have no parent in {key.parent}, so they join nothing."


def no_time_warning(table: str, count: int) -> str:
    return f"{table}: {count} row(s) have no time. A task with time never sees them."
