"""The connection to the records, in SQLite or PostgreSQL, and their migration."""

import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, DBAPIError

from whyview.service.errors import needs_extra
from whyview.service.settings import Settings
from whyview.service.storage.tables import gate
from whyview.sql.errors import WhyviewError, first_line

Row = sa.RowMapping

_SQLITE_FILE = "records.sqlite"
_MIGRATION_LOCK = int.from_bytes(b"whyview")


class Records:
    """Reads and transactions. Any thread may use it."""

    def __init__(self, settings: Settings) -> None:
        self.engine = _engine(settings)
        self._sqlite = self.engine.dialect.name == "sqlite"
        # Threads that meet at SQLite's own lock sleep and retry; here they queue.
        self._turn = threading.Lock()

    def rows(self, query: sa.Executable) -> Sequence[Row]:
        with self.engine.connect() as connection:
            return connection.execute(query).mappings().all()

    def first(self, query: sa.Executable) -> Row | None:
        return next(iter(self.rows(query)), None)

    def count(self, query: sa.Select) -> int:
        return self.rows(sa.select(sa.func.count().label("n")).select_from(query.order_by(None).subquery()))[0]["n"]

    @contextmanager
    def exclusive(self) -> Iterator[sa.Connection]:
        """A transaction that no other such transaction overlaps, on any machine."""
        with self._turn, self.engine.begin() as connection:
            connection.execute(gate.update().values(id=1))
            yield connection

    def change(self, statement: sa.Executable) -> int:
        """Commit one statement and return the number of rows that it changed."""
        with self._turn, self.engine.begin() as connection:
            return connection.execute(statement).rowcount

    def now(self) -> sa.ColumnElement[float]:
        """The time by one clock for all machines, so that a worker whose clock is off keeps its lease."""
        if self._sqlite:
            return sa.literal(time.time(), sa.Double)
        return sa.cast(sa.extract("epoch", sa.func.clock_timestamp()), sa.Double)

    def close(self) -> None:
        self.engine.dispose()

    def migrate(self) -> None:
        """Bring the tables up to date. Processes that start together take turns."""
        from alembic import command
        from alembic.config import Config
        from alembic.util import CommandError

        where = self.engine.url.set(query={}).render_as_string(hide_password=True)
        config = Config()
        config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        try:
            with self.engine.begin() as connection:
                if self._sqlite:
                    _log_ahead(connection)
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                else:
                    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
        except CommandError as error:
            raise WhyviewError(f"The records at {where} are from a later whyview ({error}). Upgrade whyview.") from None
        except DBAPIError as error:
            raise WhyviewError(
                f"Cannot open the records at {where}: {first_line(error.orig or error)}. "
                "Check WHYVIEW_RECORDS_URL and the workspace."
            ) from None


def has_records(settings: Settings) -> bool:
    """False if opening them would create them in the workspace."""
    return settings.records_url is not None or (settings.workspace / _SQLITE_FILE).exists()


def printable(text: str, most: int = 255) -> str:
    """A client's text, as any database and any log can hold it."""
    return "".join(character if character.isprintable() else "\N{REPLACEMENT CHARACTER}" for character in text[:most])


def _engine(settings: Settings) -> sa.Engine:
    wrong = WhyviewError(
        "Bad setting WHYVIEW_RECORDS_URL: write postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE."
    )
    url = sa.URL.create("sqlite", database=str(settings.workspace / _SQLITE_FILE))
    if settings.records_url is not None:
        try:
            url = sa.make_url(settings.records_url.get_secret_value())
        except (ArgumentError, ValueError):
            raise wrong from None
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        engine = sa.create_engine(url, connect_args={"timeout": 30}, pool_size=10, max_overflow=-1)
        sa.event.listen(engine, "connect", _set_up)
        return engine
    if url.get_backend_name() not in ("postgres", "postgresql"):
        raise wrong
    try:
        return sa.create_engine(
            url.set(drivername="postgresql+psycopg"), pool_pre_ping=True, connect_args={"connect_timeout": 10}
        )
    except ImportError:
        raise needs_extra("PostgreSQL") from None


def _set_up(connection: sqlite3.Connection, _: object) -> None:
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA secure_delete = ON")
    # SQLite's own knows only ASCII, and names are searched in any letter case.
    connection.create_function("lower", 1, lambda text: text and text.lower(), deterministic=True)


def _log_ahead(connection: sa.Connection) -> None:
    """Let SQLite's readers run beside its writer. This statement alone does not wait for a lock."""
    for tries_left in reversed(range(100)):
        try:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()
            return
        except DBAPIError as error:
            if not tries_left or "locked" not in str(error.orig):
                raise
            time.sleep(0.1)
