"""From the staging area into the new database."""

import logging

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog, Table
from whyview.sql.catalog.schema import Schema
from whyview.sql.catalog.writer import Writer
from whyview.sql.ingest.spellings import respell_keys
from whyview.sql.ingest.staging import Staging
from whyview.sql.progress import Progress
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)

SORTED_FROM = 1_000_000
"""Tables with more rows than this are stored in order of time, which makes their perturbations faster."""


def store_tables(staging: Staging, schema: Schema, writer: Writer, progress: Progress, *, keep_order: bool) -> None:
    _store_variants_as_json(staging)
    while change := _key_mismatch(staging, Catalog(schema, staging.columns)):
        staging.rewrite(*change)
    catalog = Catalog(schema, staging.columns)
    respell_keys(staging, catalog)
    for done, table in enumerate(catalog.tables.values()):
        progress("Writing tables", done / len(catalog.tables))
        query = fill("SELECT * FROM $table", table=staging.table(table.name))
        if table.has_time and not keep_order and _count(staging, table.name, exp.Star()) > SORTED_FROM:
            query = _by_time(staging, catalog, table)
        writer.add_table(table.name, query)


def _count(staging: Staging, table: str, what: exp.Expr) -> int:
    return staging.fetch(fill("SELECT count($what) FROM $table", what=what, table=staging.table(table)))[0][0]


def _store_variants_as_json(staging: Staging) -> None:
    """The storage format that DuckDB 1.x can open has no VARIANT."""
    for table, types in list(staging.columns.items()):
        variants = [column for column, kind in types.items() if "VARIANT" in kind and not kind.startswith("ENUM")]
        for column in variants:
            logger.warning("%s.%s has type %s, and is stored as JSON.", table, column, types[column])
        if variants:
            staging.rewrite(table, dict.fromkeys(variants, "JSON"))


def _key_mismatch(staging: Staging, catalog: Catalog) -> tuple[str, dict[str, str]] | None:
    """A key column to retype. Codes that are text in one file may all look like numbers in another."""
    for key in catalog.foreign_keys:
        for pair in zip(key.columns, key.parent_columns, strict=True):
            sides = list(zip((key.table, key.parent), pair, strict=True))
            is_text = [catalog.tables[table].family(column) == "text" for table, column in sides]
            if is_text[0] == is_text[1]:
                continue
            (table, column), (other, other_column) = sides[:: 1 if is_text[0] else -1]
            alone = sum(column in k.columns for k in catalog.tables[table].foreign_keys) == 1
            if is_text[0] and alone and not _count(staging, table, trees.column(column)):
                return table, {column: staging.columns[other][other_column]}
            logger.warning(
                "%s.%s is stored as text, since it joins the text in %s.%s.", other, other_column, table, column
            )
            return other, {other_column: "VARCHAR"}
    return None


def _by_time(staging: Staging, catalog: Catalog, table: Table) -> exp.Expr:
    link: Table | None = table
    while link is not None:
        staging.rewrite(link.name, {})
        link = None if link.time_from is None else catalog.tables[link.time_from.parent]
    outputs = [trees.alias(rows.slot(table, column, "s"), column) for column in table.columns]
    query = "SELECT $outputs FROM $rows AS s ORDER BY s.t NULLS LAST, s.r"
    return fill(query, outputs=outputs, rows=rows.rows(catalog, table.name))
