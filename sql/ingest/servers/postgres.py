"""PostgreSQL, through ADBC, which turns a binary COPY into Arrow without a Python object for each cell."""

import logging
import re
from collections.abc import Generator
from contextlib import ExitStack, suppress
from urllib.parse import quote, urlencode

import pyarrow as pa
from sqlglot import exp

from whyview.sql.ingest.servers.server import ANY_NUMBER, Column, KeyPart, ServerTable, missing_driver
from whyview.sql.ingest.servers.url import ServerUrl
from whyview.sql.ingest.staging import Difference
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)

_SETTINGS = (
    "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
    # Either of the first two would change the order of rows from one load to the next.
    "SET LOCAL synchronize_seqscans = off",
    "SET LOCAL max_parallel_workers_per_gather = 0",
    "SET LOCAL TimeZone = 'UTC'",
    "SET LOCAL IntervalStyle = 'postgres'",
    "SET LOCAL statement_timeout = 0",
    # The session is idle while DuckDB works. Older servers lack the second.
    "SELECT set_config(name, '0', true) FROM pg_settings "
    "WHERE name IN ('idle_in_transaction_session_timeout', 'transaction_timeout')",
)

# A child `is_part` of its only parent if it adds no column. It has all of the parent's, so counting them tells.
_RELATIONS = """
WITH children AS (
    SELECT i.inhrelid, i.inhparent, c.relname, c.reltuples, c.relispartition, n.nspname, p.relname AS parent,
        count(*) OVER (PARTITION BY i.inhrelid) = 1 AND 0 = (
            SELECT sum(CASE attrelid WHEN c.oid THEN 1 ELSE -1 END) FROM pg_attribute
            WHERE attrelid IN (c.oid, p.oid) AND attnum > 0 AND NOT attisdropped) AS is_part
    FROM pg_inherits AS i JOIN pg_class AS c ON c.oid = i.inhrelid
    JOIN pg_class AS p ON p.oid = i.inhparent JOIN pg_namespace AS n ON n.oid = p.relnamespace
)
SELECT n.nspname::text, c.relname::text, c.relkind IN ('r', 'p'), greatest(c.reltuples, below.reltuples, 0)::bigint,
    nullif(concat_ws(', and ',
        CASE WHEN row_security_active(c.oid)
            THEN 'has row-level security, so only the rows that this user may see are read' END,
        'includes the rows of the tables that inherit from it: ' || below.names), ''),
    above.nspname::text, above.parent::text
FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = c.relnamespace
LEFT JOIN children AS above ON above.inhrelid = c.oid AND above.is_part
LEFT JOIN (
    SELECT inhparent, sum(reltuples) AS reltuples,
        string_agg(relname, ', ' ORDER BY relname) FILTER (WHERE NOT relispartition) AS names
    FROM children GROUP BY inhparent) AS below ON below.inhparent = c.oid
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname <> 'information_schema' AND n.nspname !~ '^pg_'
ORDER BY 1, 2"""

# A domain stands for its base type. The names of types from outside pg_catalog mean nothing to us.
_COLUMNS = """
WITH RECURSIVE typed AS (
    SELECT a.attnum, a.attname, a.attcollation, a.atttypid AS type, a.atttypmod AS modifier
    FROM pg_attribute AS a JOIN pg_class AS c ON c.oid = a.attrelid JOIN pg_namespace AS n ON n.oid = c.relnamespace
    WHERE n.nspname = $1 AND c.relname = $2 AND a.attnum > 0 AND NOT a.attisdropped
    UNION ALL
    SELECT attnum, attname, attcollation, t.typbasetype, t.typtypmod
    FROM typed JOIN pg_type AS t ON t.oid = typed.type WHERE t.typtype = 'd'
)
SELECT attname::text, CASE WHEN t.typnamespace = 'pg_catalog'::regnamespace THEN t.typname::text ELSE '' END,
    format_type(t.oid, modifier), t.typcategory = 'A', t.typname = 'citext',
    EXISTS (SELECT FROM pg_collation WHERE oid = attcollation AND NOT collisdeterministic)
FROM typed JOIN pg_type AS t ON t.oid = typed.type WHERE t.typtype <> 'd' ORDER BY attnum"""

_KEYS = """
SELECT n.nspname::text, c.relname::text, k.conname::text, a.attname::text, pn.nspname::text, p.relname::text,
    b.attname::text
FROM pg_constraint AS k
JOIN pg_class AS c ON c.oid = k.conrelid JOIN pg_namespace AS n ON n.oid = c.relnamespace
CROSS JOIN LATERAL unnest(k.conkey, k.confkey) WITH ORDINALITY AS part(ours, theirs, place)
JOIN pg_attribute AS a ON a.attrelid = k.conrelid AND a.attnum = part.ours
LEFT JOIN pg_class AS p ON p.oid = k.confrelid LEFT JOIN pg_namespace AS pn ON pn.oid = p.relnamespace
LEFT JOIN pg_attribute AS b ON b.attrelid = k.confrelid AND b.attnum = part.theirs
WHERE k.contype IN ('p', 'f') AND k.conparentid = 0
ORDER BY k.conkey, k.conname, part.place"""

_PLAIN = {
    "bool": "BOOLEAN",
    "int2": "SMALLINT",
    "int4": "INTEGER",
    "int8": "BIGINT",
    "float4": "FLOAT",
    "float8": "DOUBLE",
    "text": "VARCHAR",
    "varchar": "VARCHAR",
    "bytea": "BLOB",
    "time": "TIME",
}
_MOMENTS = {"date": "DATE", "timestamp": "TIMESTAMP", "timestamptz": "TIMESTAMP WITH TIME ZONE"}

# Arrow has no infinite dates, and the driver overflows on the last ones. They travel as dates that no one has.
_FINITE = "CASE WHEN $c > '200000-01-01' THEN '200000-01-01' WHEN $c = '-infinity' THEN '4700-01-01 BC' ELSE $c END"
_INFINITE = "CASE WHEN $c >= '200000-01-01' THEN 'infinity' WHEN $c <= '4700-01-01 (BC)' THEN '-infinity' ELSE $c END"

_BATCH_BYTES = 8 << 20


class Postgres:
    def __init__(self, url: ServerUrl) -> None:
        try:
            from adbc_driver_postgresql import dbapi
        except ImportError:
            raise missing_driver("postgres") from None
        self._url, self._connect, self._open = url, dbapi.connect, ExitStack()
        self.errors: tuple[type[Exception], ...] = (dbapi.Error, OSError, pa.ArrowException)
        self.default_namespace: str | None = None

    def begin(self) -> None:
        url = self._url
        given = {"user": url.user, "password": url.password}
        options = {"connect_timeout": "10", "application_name": "whyview", "keepalives_idle": "30"}
        options |= {name: value for name, value in given.items() if value} | url.options | {"client_encoding": "UTF8"}
        uri = f"postgresql://{url.address}/{quote(url.database, safe='')}?{urlencode(options, quote_via=quote)}"
        self._connection = self._open.enter_context(self._connect(uri))
        self._cursor = self._open.enter_context(self._connection.cursor())
        self._cursor.adbc_statement.set_options(**{"adbc.postgresql.batch_size_hint_bytes": str(_BATCH_BYTES)})
        for setting in _SETTINGS:
            self._cursor.execute(setting)
        ((self.default_namespace,),) = self._rows("SELECT current_schema()::text")

    def relations(self) -> list[ServerTable]:
        return [
            ServerTable(namespace, name, is_table, rows, caveat, parent and (above, parent))
            for namespace, name, is_table, rows, caveat, above, parent in self._rows(_RELATIONS)
        ]

    def columns(self, relation: ServerTable) -> list[Column]:
        columns = []
        for name, kind, declared, is_list, is_citext, is_loose in self._rows(_COLUMNS, relation[:2]):
            if is_list and self._has_nested_arrays(relation, name):
                logger.warning("%s.%s holds arrays of arrays, and is stored as text.", relation.name, name)
                is_list = False
            ignores: dict[Difference, bool] = {
                "letter case": is_citext or is_loose,
                "accents": is_loose,
                "trailing spaces": kind == "bpchar",
            }
            column = _column(name, kind, declared, is_list)
            columns.append(column._replace(ignores=tuple(filter(ignores.get, ignores))))
        return columns

    def keys(self) -> list[KeyPart]:
        return [
            KeyPart((namespace, table), constraint, column, parent and (above, parent), referred)
            for namespace, table, constraint, column, above, parent, referred in self._rows(_KEYS)
        ]

    def batches(self, query: exp.Expr) -> Generator[pa.RecordBatch]:
        self._cursor.execute(query.sql(dialect="postgres", identify=True))
        yield from self._cursor.fetch_record_batch()

    def close(self) -> None:
        with suppress(*self.errors):
            self._open.close()

    def _has_nested_arrays(self, relation: ServerTable, column: str) -> bool:
        """The server does not enforce the declared dimensions, and the driver would flatten the values."""
        table = exp.table_(relation.name, relation.namespace, quoted=True)
        query = fill("SELECT 1 FROM $t WHERE array_ndims($c) > 1 LIMIT 1", t=table, c=exp.column(column, quoted=True))
        return bool(self._rows(query.sql(dialect="postgres")))

    def _rows(self, query: str, parameters: tuple | None = None) -> list[tuple]:
        self._cursor.execute(query, parameters)
        return self._cursor.fetchall()


def _column(name: str, kind: str, declared: str, is_list: bool) -> Column:
    """`kind` is the type's short name, with _ before that of an array. `declared` has its precision."""
    value = exp.column(name, quoted=True)

    def fetched_as(wanted: str) -> exp.Expr:
        return exp.Cast(this=value, to=exp.DataType.build(wanted, dialect="postgres"))

    if kind in _PLAIN:
        return Column(name, fetched_as(kind), _PLAIN[kind])
    if kind in _MOMENTS:
        return Column(name, fill(_FINITE, c=fetched_as(kind)), _MOMENTS[kind], restored=_INFINITE)
    if kind == "numeric":
        size = re.fullmatch(r"numeric\((\d+),(\d+)\)", declared)
        fits = size and int(size[2]) <= int(size[1]) <= 38
        wanted = f"DECIMAL({size[1]},{size[2]})" if size and fits else ANY_NUMBER
        return Column(name, fetched_as("text"), wanted, lossy="NaN")
    if kind == "interval":  # Arrow's has no infinity, and under 300 years in hours. DuckDB reads no plus sign.
        return Column(name, fill("replace($c, '+', '')", c=fetched_as("text")), "INTERVAL", lossy="infinite intervals")
    if kind == "money":
        return Column(name, exp.cast(fetched_as("numeric"), "text"), ANY_NUMBER, native=False)
    if is_list:
        item = kind[1:] if kind[1:] in _PLAIN else "text"
        wanted = "DOUBLE" if kind == "_numeric" else _PLAIN[item]
        return Column(name, fetched_as(f"{item}[]"), f"{wanted}[]", native=False)
    wanted = {"uuid": "UUID", "json": "JSON", "jsonb": "JSON"}.get(kind, "VARCHAR")
    return Column(name, fetched_as("text"), wanted, native=kind == "uuid")
