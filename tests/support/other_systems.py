"""Copying a database to SQLite, PostgreSQL or MySQL, and holding exported views there equal to DuckDB's.

The copies make it hard: text ignores case and accents, and SQLite's times come in several spellings.
"""

import itertools
import math
import re
import sqlite3
from dataclasses import dataclass, field

from sqlglot import exp

import whyview
from support.aggregates import with_views
from whyview.sql.safety import parse_statements

ZONED = "TIMESTAMP WITH TIME ZONE"
TYPES = {
    "postgres": {"DOUBLE": "FLOAT8", "FLOAT": "REAL", "ENUM": "TEXT"},
    "mysql": {
        **{"VARCHAR": "VARCHAR(40)", "ENUM": "VARCHAR(40)", "UUID": "CHAR(36)"},
        **{"TIME": "TIME(6)", "TIMESTAMP": "DATETIME(6)", ZONED: "TIMESTAMP(6) NULL"},
    },
    "sqlite": {"VARCHAR": "TEXT COLLATE NOCASE", "ENUM": "TEXT", "UUID": "TEXT"},
}
_BLIND = "CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level1', deterministic = false);"


@dataclass
class SQLite:
    connection: sqlite3.Connection = field(default_factory=lambda: sqlite3.connect(":memory:"))

    def run(self, script):
        if script.startswith("SELECT"):
            return self.connection.execute(script).fetchall()
        return self.connection.executescript(script).fetchall()


def _dialect(system):
    return "sqlite" if isinstance(system, SQLite) else "postgres" if system.is_postgres else "mysql"


def _quoted(name, dialect):
    return exp.to_identifier(name, quoted=True).sql(dialect)


def _literal(text, kind, dialect, number):
    if text is None or kind == "BOOLEAN":
        return text or "NULL"
    if kind == ZONED and dialect == "mysql":
        text = text.removesuffix("+00")
    if kind.startswith("TIMESTAMP") and dialect == "sqlite" and not text.endswith("infinity"):
        text = [text, text.replace(" ", "T"), text.removesuffix(" 00:00:00")][number % 3]
    return exp.Literal.string(text).sql(dialect)


def copy_tables(duck, system):
    dialect = _dialect(system)
    script = [{"postgres": f"CREATE SCHEMA _whyview; {_BLIND}", "sqlite": ""}.get(dialect, "SET time_zone = '+00:00';")]
    for schema, table in duck.sql(
        "SELECT schema_name, table_name FROM duckdb_tables() WHERE table_name <> 'catalog'"
    ).fetchall():
        rows = duck.sql(f"FROM {schema}.{_quoted(table, 'duckdb')}")
        # Without a database to go by, the export takes a dot for the end of a schema's name.
        parts = [schema, table] if schema != "main" else [table] if dialect == "sqlite" else table.split(".")
        name = ".".join(_quoted(part, dialect) for part in (["_".join(parts)] if dialect == "sqlite" else parts))
        if len(parts) > 1 and dialect != "sqlite":
            script.append(f"CREATE SCHEMA IF NOT EXISTS {_quoted(parts[0], dialect)}; DROP TABLE IF EXISTS {name};")
        kinds = [re.sub(r"^ENUM.*|.*\]$", "ENUM", str(kind)) for kind in rows.types]
        declared = [TYPES[dialect].get(kind, kind) for kind in kinds]
        if dialect == "postgres" and "word" in rows.columns:
            declared[rows.columns.index("word")] = "TEXT COLLATE blind"
        columns = ", ".join(f"{_quoted(c, dialect)} {kind}" for c, kind in zip(rows.columns, declared, strict=True))
        script.append(f"CREATE TABLE {name} ({columns});")
        # SQLite has only doubles. The instances' times keep one spelling, since the rows are ordered by them.
        widened = (
            f"CAST(CAST(#{at} AS {'DOUBLE' if kind == 'FLOAT' else 'VARCHAR'}) AS VARCHAR)"
            for at, kind in enumerate(kinds, 1)
        )
        varies = schema == "main" and "word" in rows.columns
        values = [
            "(" + ", ".join(map(_literal, row, kinds, itertools.repeat(dialect), itertools.repeat(at * varies))) + ")"
            for at, row in enumerate(rows.query("copied", f"SELECT {', '.join(widened)} FROM copied").fetchall())
        ]
        script += [f"INSERT INTO {name} VALUES {', '.join(values)};"] if values else []
    system.run("\n".join(script) + "ANALYZE;" * (dialect == "postgres"))


def _cell(value, kind):
    """As DuckDB's value of type `kind` would compare. The servers' clients print NULL as a word or as nothing."""
    if value in (None, "NULL", ""):
        return None
    if kind == "FLOAT":
        return float(f"{float(value):.5g}")
    return float(value) if re.search("INT|DOUBLE|DECIMAL", kind) else str(value)


def _same(ours, theirs):
    are_numbers = isinstance(ours, float) and isinstance(theirs, float)
    return math.isclose(ours, theirs, rel_tol=1e-9, abs_tol=1e-9) if are_numbers else ours == theirs


def assert_same_views(system, database, sql, /, *, copy=True, **options):
    """The views' rows, but for their times, are DuckDB's. Returns the number of rows in each view."""
    dialect, counts = _dialect(system), []
    script = whyview.export(sql, dialect, **options)
    with with_views(database, f"SET TimeZone = 'UTC'; {sql}") as duck:
        if copy:
            copy_tables(duck, system)
        system.run(script)
        system.run(script)
        for view in (statement.this.name for statement in parse_statements(sql, "The views")):
            kinds = dict(zip(duck.table(view).columns, map(str, duck.table(view).types), strict=True))
            times = [name for name, kind in kinds.items() if kind.startswith(("DATE", "TIMESTAMP"))]
            names = [name for name in kinds if name not in times]
            sides = []
            for language, run in (("duckdb", lambda query: duck.sql(query).fetchall()), (dialect, system.run)):
                outputs, order = (", ".join(_quoted(name, language) for name in part) for part in (names, times))
                rows = run(f"SELECT {outputs} FROM {_quoted(view, language)} ORDER BY {order or 1}")
                cells = [dict(zip(names, map(_cell, row, map(kinds.get, names)), strict=True)) for row in rows]
                keys = [name for name in names if name in ("id", "t", "customer") or name.startswith("key")]
                sides.append(sorted(cells, key=lambda row, keys=keys: [str(row[key]) for key in keys]))
            assert len(sides[0]) == len(sides[1]), view
            for ours, theirs in zip(*sides, strict=True):
                differing = {name: (ours[name], theirs[name]) for name in names if not _same(ours[name], theirs[name])}
                assert not differing, (view, differing)
            counts.append(len(sides[0]))
    return counts
