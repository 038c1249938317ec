"""Connections to DuckDB that fetch nothing and can be locked down, and queries on them."""

import logging
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import duckdb
import pyarrow as pa
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog
from whyview.sql.catalog.locks import descriptors, keeping_lock, read_head
from whyview.sql.errors import DatabaseLockedError, WhyviewError, first_line
from whyview.sql.files import PathLike
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)

SOURCE = "whyview_source"
"""The name under which the user's file is attached."""

META = "_whyview"
"""The DuckDB schema that holds the stored catalog and the stored tasks' instances."""

_connections = weakref.WeakSet[duckdb.DuckDBPyConnection]()


@dataclass(frozen=True)
class Limits:
    """Bounds on one connection. `None` leaves DuckDB's default."""

    memory_bytes: int | None = None
    query_seconds: float | None = None
    threads: int | None = None


_usual_limits = ContextVar[Limits | None]("usual_limits", default=None)


@contextmanager
def limited(limits: Limits) -> Iterator[None]:
    """Give `limits` to each connection that the block makes without any of its own."""
    token = _usual_limits.set(limits)
    try:
        yield
    finally:
        _usual_limits.reset(token)


def connect(scratch: PathLike, limits: Limits | None = None) -> duckdb.DuckDBPyConnection:
    """An in-memory connection that fetches no extensions and spills to the folder `scratch`."""
    limits = limits or _usual_limits.get() or Limits()
    config: dict[str, str | bool | int | float | list[str]] = {
        "autoload_known_extensions": False,
        "autoinstall_known_extensions": False,
        "allow_community_extensions": False,
        "temp_directory": str(scratch),
    }
    if limits.memory_bytes is not None:
        config["memory_limit"] = f"{limits.memory_bytes}B"
    if limits.threads is not None:
        config["threads"] = limits.threads
    connection = duckdb.connect(config=config)
    _connections.add(connection)
    connection.execute("SET python_enable_replacements = false; SET TimeZone = 'UTC'")
    connection.execute("SET enable_progress_bar = false")
    if limits.query_seconds is not None:
        connection.execute("SET max_execution_time = ?", [int(limits.query_seconds * 1000)])
    return connection


def interrupt_queries() -> None:
    """Stop what runs on any connection that `connect` made."""
    for connection in list(_connections):
        with suppress(duckdb.Error):  # It is closed.
            connection.interrupt()


@contextmanager
def connected(scratch: PathLike, limits: Limits | None = None) -> Iterator[duckdb.DuckDBPyConnection]:
    """`connect`, for a block. Its end leaves the files that were attached locked for whoever else has them open."""
    connection = connect(scratch, limits)
    try:
        yield connection
    finally:
        with ExitStack() as locks:
            with suppress(duckdb.Error):
                attached = "SELECT path FROM system.main.duckdb_databases() WHERE readonly AND path IS NOT NULL"
                for (path,) in connection.execute(attached).fetchall():
                    locks.enter_context(keeping_lock(Path(path)))
            connection.close()


def attach(connection: duckdb.DuckDBPyConnection, path: Path, alias: str, **options: str | bool) -> None:
    """Attach the DuckDB file `path`, explaining a lock or a file of another kind."""
    statement = exp.Attach(
        this=trees.alias(trees.string(str(path.absolute())), alias),
        expressions=[
            exp.AttachOption(this=exp.var(key), expression=exp.convert(value))
            for key, value in {"type": "duckdb", **options}.items()
        ],
    )
    locked = DatabaseLockedError(
        f"The database {path} is locked: another process or connection has it open for writing. "
        "Close that DuckDB shell, notebook or connection, or open the file read-only there."
    )
    # DuckDB knows of a writer in this process only by its path. Under another, ours would take over its lock.
    if any(descriptors(path).values()) and is_duckdb(path):
        raise locked
    try:
        with keeping_lock(path):
            connection.execute(trees.text(statement))
    except duckdb.Error as error:
        if isinstance(error, duckdb.ResourceInUseException) or "Could not set lock" in str(error):
            raise locked from None
        raise WhyviewError(
            f"{path} is not a DuckDB database, or it is corrupt ({first_line(error)}). Make one with `whyview load`."
        ) from None


def is_duckdb(path: Path) -> bool:
    return path.is_file() and read_head(path, 12)[8:] == b"DUCK"


def lock_down(connection: duckdb.DuckDBPyConnection) -> None:
    """From here on, SQL on `connection` reaches no other file and changes no setting."""
    connection.execute("SET enable_external_access = false; SET lock_configuration = true")


def table_columns(connection: duckdb.DuckDBPyConnection, alias: str) -> dict[str, dict[str, str]]:
    """The base tables in the main schema of the database attached as `alias`, with their column types."""
    rows = connection.execute(
        "SELECT c.table_name, c.column_name, c.data_type FROM system.main.duckdb_columns() AS c "
        "JOIN system.main.duckdb_tables() AS t USING (database_oid, table_oid) "
        "WHERE c.database_name = ? AND c.schema_name = 'main' ORDER BY c.table_name, c.column_index",
        [alias],
    ).fetchall()
    tables: dict[str, dict[str, str]] = {}
    for table, column, duckdb_type in rows:
        tables.setdefault(table, {})[column] = duckdb_type
    return tables


def has_stored_schema(path: Path) -> bool:
    """Whether whyview wrote the DuckDB file `path`."""
    with tempfile.TemporaryDirectory(prefix="whyview-") as scratch, connected(scratch) as connection:
        attach(connection, path, SOURCE, read_only=True)
        listed = "SELECT 1 FROM duckdb_tables() WHERE database_name = ? AND schema_name = ? AND table_name = 'catalog'"
        return bool(connection.execute(listed, [SOURCE, META]).fetchall())


class Reader:
    """Queries on a connection whose unqualified names are the tables of `catalog`."""

    def __init__(self, path: Path, connection: duckdb.DuckDBPyConnection, catalog: Catalog) -> None:
        self.path = path
        self.connection = connection
        self.catalog = catalog

    @cached_property
    def _said(self) -> set[str]:
        return set()

    def warn_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            logger.warning(message)

    def query(self, tree: exp.Expr, **inputs: pa.Table) -> pa.Table:
        """Run `tree`. Each of `inputs` is a table of that name while it runs."""
        for name, rows in inputs.items():
            self.connection.register(name, rows)
        try:
            return self.connection.sql(trees.text(tree)).to_arrow_table()
        except duckdb.Error as error:
            raise WhyviewError(f"A query on {self.path.name} failed: {first_line(error)}") from error
        finally:
            for name in inputs:
                self.connection.unregister(name)

    def row(self, tree: exp.Expr) -> list:
        """The values of the one row that `tree` gives."""
        return [column[0].as_py() for column in self.query(tree).columns]

    def describe(self, query: exp.Expr) -> dict[str, str]:
        """The columns of `query` with their DuckDB types, without running it."""
        found = self.query(fill("SELECT * FROM (DESCRIBE SELECT * FROM $query AS q)", query=query))
        return dict(zip(found["column_name"].to_pylist(), found["column_type"].to_pylist(), strict=True))
