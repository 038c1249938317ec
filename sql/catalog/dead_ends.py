"""Joins and times of a schema that hold for no row at all, which is a wrong schema and not flawed data."""

from collections.abc import Iterator

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.integrity import time_name
from whyview.sql.trees import fill


def dead_ends(database: Reader) -> Iterator[str]:
    """A sentence for each."""
    catalog = database.catalog

    def any_of(query: exp.Expr) -> bool:
        return database.row(fill("SELECT EXISTS (SELECT 1 FROM $query AS q)", query=query))[0]

    for table in catalog.tables.values():
        own = rows.rows(catalog, table.name)
        if not any_of(own):
            continue
        for key in table.foreign_keys:
            filled = trees.all_of(rows.slot(table, name, "c").is_(exp.null()).not_() for name in key.columns)
            parts = {"own": own, "parent": rows.rows(catalog, key.parent), "on": rows.linked(catalog, key, "c", "p")}
            if not any_of(fill("SELECT 1 FROM $own AS c SEMI JOIN $parent AS p ON $on", **parts)) and any_of(
                fill("SELECT 1 FROM $own AS c WHERE $filled", own=own, filled=filled)
            ):
                yield (
                    f"No value of {key} is among {key.parent}.{'+'.join(key.parent_columns)}, so all its rows join "
                    f"nothing. Change that join, or the key of {key.parent}."
                )
        if table.has_time and not any_of(fill("SELECT 1 FROM $own AS s WHERE t IS NOT NULL", own=own)):
            yield (
                f"No row of {table.name} gets a time from {time_name(catalog, table.name)}, so a task with time sees "
                "none of them. Choose another time, or another unit."
            )
