"""A SQLite file into the staging area, through the standard library. Any cell there may have any type."""

import logging
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pyarrow as pa
from sqlglot import exp

from whyview.sql import names
from whyview.sql.catalog.catalog import find_name
from whyview.sql.catalog.rows import PER_SECOND
from whyview.sql.catalog.schema import ForeignKeySpec, TableSpec
from whyview.sql.errors import DatabaseLockedError, WhyviewError
from whyview.sql.ingest.cells.column_types import Guess, typed_rows
from whyview.sql.ingest.cells.survey import Origin
from whyview.sql.ingest.proposals.time_columns import plausible_unit
from whyview.sql.ingest.schema_file import SchemaDocument, TableDocument
from whyview.sql.ingest.staging import Difference, Staging, call
from whyview.sql.progress import Progress
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)

_BATCH = 50_000
_ARROW = {"BIGINT": pa.int64(), "DOUBLE": pa.float64(), "BLOB": pa.large_binary(), "VARCHAR": pa.large_string()}

_KEY_COLLATIONS = """
SELECT c.name, upper(c.coll) FROM pragma_index_list(?) AS i, pragma_index_xinfo(i.name) AS c
WHERE i."unique" AND c.key ORDER BY i.origin = 'pk'"""
_IGNORED: dict[str, tuple[Difference, ...]] = {"NOCASE": ("letter case",), "RTRIM": ("trailing spaces",)}

_DATED = re.compile("DATE|TIMESTAMP")
_ISO = "%Y-%m-%d %H:%M:%f"
_JULIAN_DAYS = (2_086_302, 2_816_788)
"""The years 1000 to 2999."""


def stage_sqlite(staging: Staging, path: Path, document: SchemaDocument, progress: Progress) -> None:
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, timeout=2)) as source:
            source.execute("BEGIN")  # All tables are read as of one moment.
            declarations = {name: _declared_types(source, name) for name in _table_names(source)}
            # The shell's .import declares every column TEXT, which then says nothing.
            untyped = all(kind == "TEXT" for types in declarations.values() for kind in types.values())
            chosen = document.select(declarations)
            for done, name in enumerate(chosen):
                progress("Reading tables", done / len(chosen))
                types = dict.fromkeys(declarations[name], "") if untyped else declarations[name]
                _stage_table(staging, source, f"{path}, table {name}", name, types, document.entry(name))
                staging.declared[name] = _declared_keys(source, name, declarations)
                for column, collation in source.execute(_KEY_COLLATIONS, [name]):
                    staging.ignored[name, column] = _IGNORED.get(collation, ())
    except sqlite3.Error as error:
        if "locked" in str(error):
            raise DatabaseLockedError(
                f"The database {path} is locked. Finish or close what is writing to it."
            ) from None
        raise WhyviewError(f"Cannot read {path} as a SQLite database: {error}.") from None


def _table_names(source: sqlite3.Connection) -> list[str]:
    entries = source.execute(
        "SELECT name, type = 'view' OR sql LIKE 'CREATE VIRTUAL%', type FROM sqlite_master "
        "WHERE type IN ('table', 'view') AND substr(name, 1, 7) <> 'sqlite_' ORDER BY lower(name)"
    ).fetchall()
    derived = [name for name, is_derived, _ in entries if is_derived]
    if derived:
        logger.warning("Views and virtual tables are left out: %s.", ", ".join(derived))
    parts = ("data", "idx", "content", "docsize", "config", "segments", "segdir", "stat", "node", "rowid", "parent")
    shadows = {f"{name}_{part}" for name, virtual, kind in entries if virtual and kind == "table" for part in parts}
    return [name for name, is_derived, _ in entries if not is_derived and name not in shadows]


def _declared_types(source: sqlite3.Connection, table: str) -> dict[str, str]:
    return dict(source.execute("SELECT name, upper(type) FROM pragma_table_xinfo(?) ORDER BY cid", [table]))


def _primary_key(source: sqlite3.Connection, table: str) -> tuple[str, ...]:
    return tuple(
        name for (name,) in source.execute("SELECT name FROM pragma_table_info(?) WHERE pk ORDER BY pk", [table])
    )


def _declared_keys(source: sqlite3.Connection, table: str, tables: dict[str, dict[str, str]]) -> TableSpec:
    listed = 'SELECT id, "table", "from", "to" FROM pragma_foreign_key_list(?) ORDER BY id DESC, seq'
    pairs: dict[tuple[int, str], list[tuple[str, str | None]]] = {}
    for number, named, ours, theirs in source.execute(listed, [table]):
        pairs.setdefault((number, named), []).append((ours, theirs))
    keys = []
    for (_, named), columns in pairs.items():
        # SQLite accepts a constraint whose parent does not exist.
        parent = find_name(named, tables)
        referred = [theirs for _, theirs in columns if theirs] or _primary_key(source, named)
        found = tuple(filter(None, (find_name(column, tables.get(parent or "", ())) for column in referred)))
        if parent is None or len(found) != len(columns):
            logger.warning(
                "A foreign key of %s refers to a key of %s that does not exist, and is left out.", table, named
            )
            continue
        keys.append(ForeignKeySpec(columns=tuple(ours for ours, _ in columns), parent=parent, parent_columns=found))
    return TableSpec(primary_key=_primary_key(source, table), foreign_keys=tuple(keys))


def _select(outputs: list[exp.Expr], table: str) -> str:
    return exp.select(*outputs).from_(exp.table_(table, quoted=True)).sql(dialect="sqlite")


def _stage_table(
    staging: Staging, source: sqlite3.Connection, title: str, name: str, declared: dict[str, str], entry: TableDocument
) -> None:
    cells: list[exp.Expr] = [exp.column(column, quoted=True) for column in declared]
    classes = [call("group_concat", exp.Distinct(expressions=[call("typeof", cell)])) for cell in cells]
    held = [set((found or "").split(",")) - {"", "null"} for found in source.execute(_select(classes, name)).fetchone()]
    for at, (column, kind) in enumerate(declared.items()):
        is_open = held[at] & {"integer", "real"} and "blob" not in held[at] and not _is_stated_as_number(column, entry)
        if is_open and (as_times := _numbers_as_times(source, name, column, kind, "text" in held[at])):
            cells[at], held[at] = as_times, {"text"}
    readings = [_reading(kind, storage) for kind, storage in zip(declared.values(), held, strict=True)]
    for position, (present, _) in enumerate(readings):
        if present != "VARCHAR" and len(held[position]) > 1:
            cells[position] = _sqlite_cast(cells[position], present)
    as_text = [at for at, (present, _) in enumerate(readings) if present == "VARCHAR" and held[at] - {"text"}]
    types, query = [_ARROW[present] for present, _ in readings], _select(cells, name)
    try:
        table = staging.raw_batches(types, _batches(source.execute(query), as_text))
    except sqlite3.OperationalError as error:
        if not (undecoded := re.match("Could not decode to UTF-8 column '(.*?)' with", str(error))):
            raise
        logger.warning("%s: bytes that are not UTF-8, first in the column %s, are read as \ufffd.", title, undecoded[1])
        source.text_factory = lambda text: text.decode(errors="replace")
        table = staging.raw_batches(types, _batches(source.execute(query), as_text))
        source.text_factory = str
    origin = Origin(
        staging, fill("SELECT rowid AS r, * FROM $t", t=table), lambda r: f"{title}, row {r + 1}", entry.read
    )
    flags = {
        column: "BOOLEAN"
        for at, (column, kind) in enumerate(declared.items())
        if kind.startswith("BOOL") and held[at] == {"integer"} and not find_name(column, entry.types)
        if not source.execute(_select([call("max", cells[at].isin(0, 1).not_())], name)).fetchone()[0]
    }
    columns = {column: (position, *readings[position]) for position, column in enumerate(declared)}
    staging.add(name, typed_rows(origin, columns, entry.model_copy(update={"types": flags | entry.types})))
    staging.drop_raw()


def _is_stated_as_number(column: str, entry: TableDocument) -> bool:
    stated = entry.types.get(find_name(column, entry.types) or "")
    has_unit = entry.time_unit is not None and find_name(column, [entry.time_column or ""])
    return bool(has_unit or (stated and not _DATED.search(stated.upper())))


def _numbers_as_times(source: sqlite3.Connection, table: str, column: str, kind: str, mixed: bool) -> exp.Expr | None:
    """The column with its numbers as ISO text, if they are times. SQLite keeps those as Julian days or Unix times."""
    if not (_DATED.search(kind) or names.is_time(column)):
        return None
    cell = exp.column(column, quoted=True)
    is_number = call("typeof", cell).isin("integer", "real")
    is_julian = cell.between(*_JULIAN_DAYS)
    others = exp.case().when(exp.and_(is_number, is_julian.not_()), cell)
    latest, has_julian = source.execute(_select([call("max", others), call("max", is_julian)], table)).fetchone()
    value = exp.case().when(is_number.not_(), cell)
    if latest is None:
        value = value.else_(call("strftime", _ISO, cell))
    else:
        unit = plausible_unit(latest, latest)
        # Unix times that are named as such get a `time_unit`, which keeps all their digits.
        if not _DATED.search(kind) or (unit and names.is_time(column) and not (mixed or has_julian)):
            return None
        if unit is None or unit == "year":
            logger.warning("%s.%s is declared %s, but %r is no Julian day or Unix time.", table, column, kind, latest)
            return None
        # Among Unix times, a whole number in the range of Julian days is a moment of January 1970.
        value = value.when(is_julian.and_(call("typeof", cell).eq("real")), call("strftime", _ISO, cell))
        value = value.else_(call("strftime", _ISO, cell / float(PER_SECOND[unit]), "unixepoch"))
    logger.warning(
        "%s.%s holds Julian days or Unix times, which are read as times in UTC. If they are not, give the column the "
        "type DOUBLE in the schema file.",
        *(table, column),
    )
    return value


def _sqlite_cast(cell: exp.Expr, present: str) -> exp.Expr:
    return exp.cast(cell, exp.DataType.Type.DOUBLE if present == "DOUBLE" else exp.DataType.Type.VARBINARY)


def _reading(declared: str, held: set[str]) -> tuple[str, Guess]:
    """The type in which to fetch a column whose cells have the storage classes `held`, and how to read it on."""
    if "blob" in held:
        return "BLOB", Guess.NOTHING
    if "text" in held:
        is_text = any(word in declared for word in ("CHAR", "CLOB", "TEXT", "STRING", "UUID", "JSON"))
        return "VARCHAR", Guess.DATES if is_text else Guess.ALL
    if "real" in held or (not held and any(word in declared for word in ("REAL", "FLOA", "DOUB", "NUM", "DEC"))):
        return "DOUBLE", Guess.NOTHING
    return "BIGINT" if held or "INT" in declared else "VARCHAR", Guess.NOTHING


def _batches(cursor: sqlite3.Cursor, as_text: list[int]) -> Iterator[list]:
    """Python spells a number that stands among text; SQLite would round it to 15 digits."""
    while batch := cursor.fetchmany(_BATCH):
        if as_text:
            batch = [list(row) for row in batch]
            for row in batch:
                for position in as_text:
                    row[position] = None if row[position] is None else str(row[position])
        yield batch
