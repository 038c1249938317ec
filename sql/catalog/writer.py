"""Writing a DuckDB file that carries its own schema and tasks."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pyarrow as pa
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog
from whyview.sql.catalog.connection import META, attach, connected, table_columns
from whyview.sql.catalog.schema import FORMAT_VERSION, Schema, Task
from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.files import PathLike, atomic_path
from whyview.sql.trees import fill

TARGET = "whyview_target"

# Lets a DuckDB 1.x shell open the file too.
_STORAGE_VERSION = "v1.2.0"


class Writer:
    """A database under construction. Unqualified names on `connection` are its own tables."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.connection = connection
        self._stored_tasks = 0

    def add_table(self, name: str, rows: exp.Expr | pa.Table) -> None:
        """Store the rows of a query or an Arrow table, in their order."""
        self._create(trees.table(name, "main", TARGET), rows)

    def add_instances(self, task: Task, rows: exp.Expr | pa.Table) -> Task:
        """Store `rows` as the task's instances, and return the task that reads them from there."""
        self._stored_tasks += 1
        name = f"task_{self._stored_tasks}"
        self._create(trees.table(name, META, TARGET), rows)
        query = trees.text(fill("SELECT * FROM $stored", stored=trees.table(name, META)))
        return task.model_copy(update={"query": query})

    def catalog(self, schema: Schema) -> Catalog:
        """`schema`, checked against the tables written so far."""
        return Catalog(schema, table_columns(self.connection, TARGET))

    def set_schema(self, schema: Schema) -> Catalog:
        """Check `schema` against the tables written so far and store it."""
        catalog = self.catalog(schema)
        # An earlier whyview refuses fields that it does not know, so those that say nothing stay out.
        row = pa.table({"format_version": [FORMAT_VERSION], "document": [schema.model_dump_json(exclude_none=True)]})
        self._create(trees.table("catalog", META, TARGET), row)
        return catalog

    def _create(self, table: exp.Table, rows: exp.Expr | pa.Table) -> None:
        if isinstance(rows, exp.Expr):
            self.connection.execute(trees.text(exp.Create(this=table, kind="TABLE", expression=rows.copy())))
            return
        self.connection.register("whyview_rows", rows)
        try:
            self._create(table, fill("SELECT * FROM whyview_rows"))
        finally:
            self.connection.unregister("whyview_rows")


@contextmanager
def new_database(path: PathLike) -> Iterator[Writer]:
    """Yield a `Writer` whose file appears at `path` only if the block succeeds."""
    with atomic_path(path) as scratch:
        _refuse_open(Path(path).expanduser(), scratch.parent)
        try:
            with connected(scratch.parent / "spill") as connection:
                attach(connection, scratch, TARGET, storage_version=_STORAGE_VERSION)
                connection.execute(f"USE {TARGET}; CREATE SCHEMA {META}")
                yield Writer(connection)
                connection.execute(f"CHECKPOINT {TARGET}")
        except duckdb.Error as error:
            raise WhyviewError(f"Cannot write {path}: {first_line(error)}") from error


def _refuse_open(path: Path, scratch: Path) -> None:
    """Never replace a file that someone is writing, or one whose log would replay onto the new one."""
    if path.is_file():
        with connected(scratch) as connection:
            try:
                attach(connection, path, "replaced", read_only=True)
            except WhyviewError as error:
                if error.code == "database_locked":
                    raise
    log = path.with_name(path.name + ".wal")
    if log.exists():
        raise WhyviewError(f"Cannot write {path}: {log} holds unsaved changes to it. Choose another name.")
