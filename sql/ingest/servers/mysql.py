"""MySQL and MariaDB, through PyMySQL. Cells arrive as text, and DuckDB gives them their types."""

import logging
import os
import re
import ssl
from collections.abc import Generator
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlglot import exp

from whyview.sql.errors import WhyviewError, unknown
from whyview.sql.files import existing_file
from whyview.sql.ingest.servers.server import (
    ANY_NUMBER,
    FLAG,
    TIME_OR_DURATION,
    Column,
    KeyPart,
    ServerTable,
    missing_driver,
)
from whyview.sql.ingest.servers.url import ServerUrl
from whyview.sql.ingest.staging import Difference

logger = logging.getLogger(__name__)

_SETTINGS = (
    # The server drops a client that keeps it waiting, and CHAR must not come padded.
    "SET SESSION time_zone = '+00:00', net_write_timeout = 3600, sql_mode = ''",
    # The session is idle while DuckDB works. Only MySQL reads the first comment, and only MariaDB the second.
    "SET SESSION wait_timeout = 2147483 /*!50708 , max_execution_time = 0 */ /*M!100300 , max_statement_time = 0, "
    "idle_transaction_timeout = 0, idle_readonly_transaction_timeout = 0 */",
    "SET SESSION sql_select_limit = 18446744073709551615",
    "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ",
    "START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY",
)

_RELATIONS = """
SELECT t.table_schema, t.table_name, t.table_type, t.table_rows, t.engine, e.transactions
FROM information_schema.tables AS t LEFT JOIN information_schema.engines AS e ON e.engine = t.engine
WHERE t.table_schema NOT IN ('information_schema', 'performance_schema', 'mysql', 'sys') AND t.table_type <> 'SEQUENCE'
ORDER BY 1, 2"""

_COLUMNS = """
SELECT table_schema, table_name, column_name, data_type, column_type, numeric_precision, numeric_scale, collation_name
FROM information_schema.columns WHERE table_schema = %s AND table_name = %s ORDER BY ordinal_position"""

_KEYS = """
SELECT table_schema, table_name, constraint_name, column_name, referenced_table_schema, referenced_table_name,
    referenced_column_name
FROM information_schema.key_column_usage WHERE constraint_name = 'PRIMARY' OR referenced_table_name IS NOT NULL
ORDER BY constraint_name, ordinal_position"""

_INTEGERS = {"tinyint": "TINYINT", "smallint": "SMALLINT", "mediumint": "INTEGER", "int": "INTEGER", "bigint": "BIGINT"}
_MOMENTS = {"date": "DATE", "datetime": "TIMESTAMP", "timestamp": "TIMESTAMP WITH TIME ZONE"}
_PLAIN = {"double": "DOUBLE", "year": "SMALLINT", "time": TIME_OR_DURATION, "json": "JSON", "uuid": "UUID"}
_BYTES = ("blob", "binary", "geometry", "point", "linestring", "polygon", "collection")

_OPTIONS = ("unix_socket", "charset", "ssl_mode", "ssl_ca", "ssl_cert", "ssl_key")
_SSL_MODES = ("DISABLED", "PREFERRED", "REQUIRED", "VERIFY_CA", "VERIFY_IDENTITY")
_BATCH_CELLS = 100_000


class MySQL:
    def __init__(self, url: ServerUrl) -> None:
        try:
            import pymysql
        except ImportError:
            raise missing_driver("mysql") from None
        self._url, self._driver = url, pymysql
        self._connection: Any = None
        self.errors: tuple[type[Exception], ...] = (pymysql.Error, OSError, UnicodeError, RuntimeError)
        self.default_namespace = url.database or None

    def begin(self) -> None:
        url, address = self._url, urlsplit(f"//{self._url.address}")
        options = {re.sub("^ssl[-_]?", "ssl_", name.lower()).replace("-", "_"): v for name, v in url.options.items()}
        for name in (name for name in options if name not in _OPTIONS):
            raise unknown("option of a MySQL URL:", name, _OPTIONS)
        if not options.get("charset", "utf8").lower().startswith("utf8"):
            logger.warning("The URL's charset is not used: the server converts all text to UTF-8, which loses none.")
        try:
            port = address.port or 3306
        except ValueError:
            raise WhyviewError(f"{url} has no valid port.") from None
        self._connection = self._driver.connect(
            **_tls(options),
            unix_socket=options.get("unix_socket"),
            charset="utf8mb4",
            use_unicode=False,  # Or one cell that does not decode would end the query.
            host=address.hostname or "localhost",
            port=port,
            user=url.user or None,
            password=(os.environ.get("MYSQL_PWD", "") if url.password is None else url.password).encode(),
            database=self.default_namespace,
            conv=self._driver.converters.encoders,
        )
        for setting in _SETTINGS:
            self._rows(setting)

    def relations(self) -> list[ServerTable]:
        no_snapshot = "is a {} table, which has no snapshot. It is read as it is when its turn comes"
        return [
            ServerTable(
                namespace, name, "VIEW" not in kind, int(rows or 0), no_snapshot.format(engine) * (safe == "NO")
            )
            for namespace, name, kind, rows, engine, safe in self._rows(_RELATIONS)
        ]

    def columns(self, relation: ServerTable) -> list[Column]:
        # The catalog compares names in any letter case, though the server may tell the tables apart.
        return [_column(*row[2:]) for row in self._rows(_COLUMNS, relation[:2]) if row[:2] == relation[:2]]

    def keys(self) -> list[KeyPart]:
        return [
            KeyPart((namespace, table), constraint, column, parent and (above, parent), referred)
            for namespace, table, constraint, column, above, parent, referred in self._rows(_KEYS)
        ]

    def batches(self, query: exp.Expr) -> Generator[pa.RecordBatch]:
        cursor = self._connection.cursor(self._driver.cursors.SSCursor)
        try:
            cursor.execute(query.sql(dialect="mysql", identify=True))
            names = [f"c{position}" for position in range(len(cursor.description))]
            while rows := cursor.fetchmany(1 + _BATCH_CELLS // len(names)):
                yield pa.record_batch(
                    [pa.array(cells, pa.large_binary()) for cells in zip(*rows, strict=True)], names=names
                )
        finally:
            # Or the driver would read all remaining rows when the cursor goes, even from a connection that is lost.
            if cursor._result is not None:
                cursor._result.unbuffered_active = False

    def close(self) -> None:
        if self._connection is not None:
            with suppress(*self.errors):
                self._connection.close()

    def _rows(self, query: str, parameters: tuple | None = None) -> list[tuple]:
        with self._connection.cursor() as cursor:
            cursor.execute(query, parameters)
            return [tuple(v.decode() if isinstance(v, bytes) else v for v in row) for row in cursor.fetchall()]


def _tls(options: dict[str, str]) -> dict[str, Any]:
    """The driver's arguments for MySQL's `ssl-mode`. Without one, a CA also checks the server's name."""
    authority, certificate = options.get("ssl_ca"), options.get("ssl_cert")
    mode = options.get("ssl_mode", "VERIFY_IDENTITY" if authority else "PREFERRED").upper().replace("-", "_")
    if mode not in _SSL_MODES:
        raise unknown("ssl-mode", mode, _SSL_MODES)
    if mode == "VERIFY_CA" and not authority:
        raise WhyviewError("ssl-mode=VERIFY_CA needs the authority's certificate. Add ssl-ca=FILE to the URL.")
    if mode == "DISABLED" or (mode == "PREFERRED" and not authority and not certificate):
        return {"ssl_disabled": mode == "DISABLED"}
    context = ssl.create_default_context(cafile=authority and existing_file(authority, "ssl-ca"))
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # The certificates that MySQL generates would fail.
    context.check_hostname = mode == "VERIFY_IDENTITY"
    context.verify_mode = ssl.CERT_REQUIRED if authority or context.check_hostname else ssl.CERT_NONE
    if certificate:
        context.load_cert_chain(existing_file(certificate, "ssl-cert"), options.get("ssl_key"))
    return {"ssl": context}


def _text(cells: pa.Array) -> pa.Array:
    """NULL for a cell that is not UTF-8, as MySQL lets half of a surrogate pair be stored."""
    try:
        return cells.cast(pa.large_string())
    except pa.ArrowInvalid:
        valid = pa.array([cell and cell.decode(errors="ignore").encode() for cell in cells.to_pylist()], cells.type)
        return pc.if_else(pc.equal(valid, cells), valid, None).cast(pa.large_string())


def _floats(cells: pa.Array) -> pa.Array:
    return pa.array([cell and np.frombuffer(cell, "<f4") for cell in cells.to_pylist()], pa.list_(pa.float32()))


def _ignored(collation: str) -> tuple[Difference, ...]:
    ignores: dict[Difference, bool] = {
        "letter case": collation.endswith("_ci"),
        "accents": "_ai_" in collation or (collation.endswith("_ci") and "_as_" not in collation),
        "trailing spaces": bool(collation) and not re.search("_0900_|_nopad_", collation),
    }
    return tuple(filter(ignores.get, ignores))


def _column(name: str, kind: str, declared: str, precision: str, scale: str, collation: str | None) -> Column:
    value = exp.column(name, quoted=True)
    if kind == "vector":
        return Column(name, value, "FLOAT[]", native=False, unpack=_floats)
    if kind.endswith(_BYTES):
        return Column(name, value, "BLOB")
    column = _text_column(name, kind, declared, precision, scale)
    return column._replace(unpack=_text, ignores=_ignored(collation or ""))


def _text_column(name: str, kind: str, declared: str, precision: str, scale: str) -> Column:
    """A column whose cells arrive as text."""
    value = exp.column(name, quoted=True)
    if declared == "tinyint(1)":
        return Column(name, value, FLAG)
    if kind in _INTEGERS:
        return Column(
            name, value + 0 if "zerofill" in declared else value, "U" * ("unsigned" in declared) + _INTEGERS[kind]
        )
    if kind == "bit":
        return Column(name, value + 0, "BOOLEAN" if declared == "bit(1)" else "UBIGINT")
    if kind == "float":  # As text, a FLOAT has only six digits.
        return Column(name, value + exp.Literal.number("0e0"), "FLOAT")
    if kind == "decimal":
        return Column(name, value, f"DECIMAL({precision},{scale})" if int(precision or 0) <= 38 else ANY_NUMBER)
    if kind in _MOMENTS:
        return Column(name, value, _MOMENTS[kind], lossy="zero dates")
    if kind in _PLAIN:
        return Column(name, value, _PLAIN[kind], native=kind != "json")
    return Column(name, value, "VARCHAR", native=kind.endswith(("char", "text")))
