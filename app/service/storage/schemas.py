"""Deciding whether this server will keep a database, and what to tell clients of its schema."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from whyview.service import limits
from whyview.service.responses import ColumnSchema, DatabaseSchema, ForeignKeySchema, TableSchema, TaskSchema
from whyview.service.settings import Settings
from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, Table
from whyview.sql.catalog.connection import SOURCE, Limits, is_duckdb
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.trees import fill

_HEADER_BYTES = 3 * 4096


def describe_database(settings: Settings, path: Path, bounds: Limits) -> dict[str, Any]:
    with _open_whole(path, bounds) as database:
        tables = [_table_schema(database, table) for table in database.catalog.tables.values()]
        tasks = [TaskSchema(**task.model_dump()) for task in database.catalog.schema.tasks]
    # DuckDB stores a constant column of any length in a few bytes, so the file's size says little.
    cells = sum(table.rows * len(table.columns) for table in tables)
    limits.check(settings, "max_database_cells", cells, "The database has {} cells", "too_large")
    return DatabaseSchema(tables=tables, tasks=tasks).model_dump(mode="json")


@contextmanager
def _open_whole(path: Path, bounds: Limits) -> Iterator[Database]:
    cut_short = WhyviewError(f"{path} is cut short: it ends after {path.stat().st_size:,} bytes. Send the whole file.")
    try:
        with Database(path, limits=bounds) as database:
            if not _is_whole(database):
                raise cut_short
            yield database
    except WhyviewError as error:
        if "Could not read enough bytes" in str(error) and is_duckdb(path):
            raise cut_short from None
        raise


def _is_whole(database: Database) -> bool:
    """DuckDB may open a file that has lost its end, and fail only when a query needs one of those blocks."""
    sizes = "SELECT block_size, total_blocks FROM system.main.pragma_database_size() WHERE database_name = $name"
    block_size, blocks = database.row(fill(sizes, name=trees.string(SOURCE)))
    present = (database.path.stat().st_size - _HEADER_BYTES) // block_size
    # The count may include free blocks at the end, which DuckDB itself cuts off.
    return present >= blocks or present > _last_block(database)


def _last_block(database: Database) -> int:
    """The highest number of a block that holds rows or what describes them."""
    source = trees.string(SOURCE)
    listed = "SELECT schema_name, table_name FROM system.main.duckdb_tables() WHERE database_name = $source"
    of_table = "SELECT max(greatest(block_id, list_max(additional_block_ids))) FROM system.main.pragma_storage_info($t)"
    queries = [fill("SELECT max(block_id) FROM system.main.pragma_metadata_info($source)", source=source)]
    for table in database.query(fill(listed, source=source)).to_pylist():
        name = trees.text(trees.table(table["table_name"], table["schema_name"], SOURCE))
        queries.append(fill(of_table, t=trees.string(name)))
    return max(database.row(query)[0] or 0 for query in queries)


def _table_schema(database: Database, table: Table) -> TableSchema:
    return TableSchema(
        name=table.name,
        rows=database.row(fill("SELECT count(*) FROM $t", t=trees.table(table.name, "main")))[0],
        columns=[
            ColumnSchema(name=name, type=duckdb_type, role=_role(database.catalog, table, name))
            for name, duckdb_type in table.columns.items()
        ],
        primary_key=list(table.primary_key),
        foreign_keys=[
            ForeignKeySchema(
                name=str(key), columns=list(key.columns), parent=key.parent, parent_columns=list(key.parent_columns)
            )
            for key in table.foreign_keys
        ],
        time_column=table.time_column,
        time_unit=table.time_unit,
        time_from=list(table.time_from.columns if table.time_from else ()),
    )


def _role(catalog: Catalog, table: Table, column: str) -> Literal["key", "foreign_key", "time", "data"]:
    if any(column in key.columns for key in table.foreign_keys):
        return "foreign_key"
    if column == table.time_column:
        return "time"
    return "key" if column in catalog.key_columns(table.name) else "data"
