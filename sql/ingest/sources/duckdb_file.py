"""A DuckDB file that whyview did not write: copying it into the staging area, or using it in place."""

import logging
from pathlib import Path

import duckdb

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, find_name
from whyview.sql.catalog.connection import META, SOURCE, Reader, attach, table_columns
from whyview.sql.catalog.schema import ForeignKeySpec, Schema, SourceTable, TableSpec
from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.ingest.cells.column_types import Guess, canonical_type, retyped
from whyview.sql.ingest.schema_file import SchemaDocument, read_schema_file
from whyview.sql.ingest.staging import Staging
from whyview.sql.progress import Progress

logger = logging.getLogger(__name__)


def stage_duckdb(staging: Staging, path: Path, document: SchemaDocument, progress: Progress) -> None:
    """Stage the file's tables as views. One outside the schema `main` is called schema.table."""
    attach(staging.connection, path, SOURCE, read_only=True)
    listing = "SELECT schema_name, {} FROM system.main.{} WHERE database_name = ? AND schema_name <> ? ORDER BY ALL"
    tables, views = (
        {_title(*row): row for row in staging.connection.execute(listing.format(*what), [SOURCE, META]).fetchall()}
        for what in (("table_name", "duckdb_tables()"), ("view_name", "duckdb_views()"))
    )
    if views and not document.complete:
        logger.warning("Views are not tables, and are left out: %s.", ", ".join(views))
    declared = declared_keys(staging.connection)
    chosen = document.select(tables)
    for done, name in enumerate(chosen):
        progress("Reading tables", done / len(chosen))
        schema, table = tables[name]
        try:
            rows = trees.table(table, schema, SOURCE)
            staging.add(
                name, retyped(staging, rows, f"{path}, table {name}", document.entry(name), Guess.NOTHING), view=True
            )
        except duckdb.Error as error:
            raise WhyviewError(f"Cannot read the table {name} of {path}: {first_line(error)}") from None
        source = SourceTable(dialect=trees.DIALECT, namespace=schema, name=table, types=staging.describe(rows))
        staging.declared[name] = declared.get(name, TableSpec()).model_copy(update={"source": source})


def declared_keys(connection: duckdb.DuckDBPyConnection) -> dict[str, TableSpec]:
    """The PRIMARY KEY and FOREIGN KEY constraints of the attached source."""
    constraints = connection.execute(
        "SELECT schema_name, table_name, constraint_column_names, referenced_table, referenced_column_names "
        "FROM system.main.duckdb_constraints() WHERE database_name = ? "
        "AND constraint_type IN ('PRIMARY KEY', 'FOREIGN KEY') ORDER BY constraint_index",
        [SOURCE],
    ).fetchall()
    # A constraint spells its parent as it was typed.
    listed = "SELECT schema_name, table_name, list(column_name) FROM system.main.duckdb_columns() "
    found = connection.execute(listed + "WHERE database_name = ? GROUP BY ALL", [SOURCE]).fetchall()
    names = {_title(schema, table): columns for schema, table, columns in found}
    specs: dict[str, TableSpec] = {}
    for schema, table, columns, parent, referred in constraints:
        spec = specs.get(_title(schema, table), TableSpec())
        if parent is None:
            spec = spec.model_copy(update={"primary_key": _spelled(columns, names[_title(schema, table)])})
        else:
            parent = find_name(_title(schema, parent), names) or parent
            key = ForeignKeySpec(
                columns=_spelled(columns, names[_title(schema, table)]),
                parent=parent,
                parent_columns=_spelled(referred, names.get(parent, [])),
            )
            spec = spec.model_copy(update={"foreign_keys": (*spec.foreign_keys, key)})
        specs[_title(schema, table)] = spec
    return specs


def schema_in_place(connection: duckdb.DuckDBPyConnection, path: Path, schema_file: Path) -> Schema:
    """The schema of the attached file `path`: its declared constraints, overridden by `schema_file`."""
    document = _without_additions(read_schema_file(schema_file), path)
    columns, declared = table_columns(connection, SOURCE), declared_keys(connection)
    try:
        specs = document.over({name: declared.get(name, TableSpec()) for name in document.select(columns)})
        schema = Schema(tables=specs, description=document.description)
        catalog = Catalog(schema, columns)
        for name, table in catalog.tables.items():
            for column, wanted in document.entry(name).types.items():
                # A type outlives its column when the user drops one.
                present = table.columns.get(find_name(column, table.columns) or "")
                if present not in (None, wanted) and present != canonical_type(connection, column, wanted):
                    raise WhyviewError(
                        f"{name}.{column} has type {present}, not {wanted}, and a file that is used in place is "
                        f"never changed. Mend `types`, or make a copy with `whyview load {path} --out NEW.duckdb`."
                    )
        return schema.model_copy(update={"tasks": tuple(document.resolved_tasks(Reader(path, connection, catalog)))})
    except WhyviewError as error:
        raise type(error)(f"{schema_file}: {error}") from None


def _without_additions(document: SchemaDocument, path: Path) -> SchemaDocument:
    """A file that is used in place gets no new table and no new column."""
    added = [*document.parents, *(f"{name}.{e.row_number}" for name, e in document.tables.items() if e.row_number)]
    if not added:
        return document
    logger.warning(
        "%s is used in place, so it has no %s. `whyview load` makes a copy that has.", path, ", ".join(added)
    )
    tables, retyped_keys = {}, [column for parent in document.parents.values() for column in parent.key]
    for name, entry in ((name, entry) for name, entry in document.tables.items() if entry.distinct is None):
        types = {column: kind for column, kind in entry.types.items() if not find_name(column, retyped_keys)}
        keys = tuple(key for key in entry.foreign_keys if not find_name(key.parent, document.parents))
        changes = {"foreign_keys": keys} if keys != entry.foreign_keys else {}
        tables[name] = entry.model_copy(update={"row_number": None, "types": types, **changes})
    return document.model_copy(update={"tables": tables})


def _spelled(columns: list[str], known: list[str]) -> tuple[str, ...]:
    return tuple(find_name(column, known) or column for column in columns)


def _title(schema: str, table: str) -> str:
    return table if schema == "main" else f"{schema}.{table}"
