"""JSON records, one to a line or in one array. The fields of an object inside a record become columns."""

import re
import shutil
from collections.abc import Iterator

import duckdb
from duckdb.sqltypes import DuckDBPyType
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.ingest.cells.column_types import Guess
from whyview.sql.ingest.schema_file import ReadOptions
from whyview.sql.ingest.sources.csv_encoding import CHUNK, find_encoding, open_text
from whyview.sql.ingest.sources.parquet import path_literal
from whyview.sql.ingest.sources.source_file import READ_ERRORS, SourceFile
from whyview.sql.ingest.staging import Staging, call, slot
from whyview.sql.trees import fill

_RECORDS = re.compile(rb"\W*(\[\s*\{|\{[^\n]*\}\s*\n\s*\{)")

# Scalars of other types than these are DuckDB's guesses about text.
_KEPT = ("BOOLEAN", "BIGINT", "UBIGINT", "DOUBLE")


def holds_records(file: SourceFile, *, part: bool = False) -> bool:
    """Whether the file is a table. One that ends in .json is as often a document of another kind."""
    if not re.search(r"(?i)\.json(\.\w+)?$", file.path.name) or (part and file.path.name.startswith("part")):
        return True
    try:
        with file.open() as stream:
            return bool(_RECORDS.match(stream.read(CHUNK).replace(b"\0", b"")))
    except READ_ERRORS:
        return False


def json_cells(staging: Staging, file: SourceFile, options: ReadOptions) -> tuple[exp.Table, dict[str, Guess]]:
    """The working table with the file's cells, and its columns' names with how to read on those that are text."""
    copy = staging.scratch / "records.json"
    try:
        encoding = find_encoding(file, options.encoding)
        with open_text(file, encoding) as source, copy.open("w", encoding="utf-8") as out:
            shutil.copyfileobj(source, out, CHUNK)
        sampled = fill(
            "SELECT * FROM read_json($path, records = false, hive_partitioning = false, sample_size = -1, "
            "map_inference_threshold = -1, field_appearance_threshold = 0)",
            path=path_literal(copy),
        )
        (record,) = staging.connection.sql(trees.text(sampled)).types
        if record.id != "struct":
            raise WhyviewError(f"{file} holds no JSON records. Write one object to a line, or remove the file.")
        outputs, guesses, taken = list[exp.Expr](), {}, set[str]()
        for path, kind in _fields(record):
            value, guess = _value(path, kind)
            outputs.append(trees.alias(value, slot(len(outputs)).name))
            guesses[trees.unused_name("_".join(path) or "column", taken)] = guess
        query = "SELECT $outputs FROM read_json_objects($path, format = 'auto', hive_partitioning = false) AS j"
        return staging.raw(fill(query, outputs=outputs, path=path_literal(copy))), guesses
    except (duckdb.Error, *READ_ERRORS) as error:
        cause = re.sub(r' in file ".*records\.json"', "", first_line(error))
        raise WhyviewError(f"Cannot read {file} as JSON records: {cause}") from None
    finally:
        copy.unlink(missing_ok=True)


def _fields(record: DuckDBPyType, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str]]:
    for name, kind in record.children:
        if isinstance(kind, DuckDBPyType) and kind.id == "struct":
            yield from _fields(kind, (*path, name))
        else:
            yield (*path, name), str(kind)


def _value(path: tuple[str, ...], kind: str) -> tuple[exp.Expr, Guess]:
    pointer = "".join("/" + name.replace("~", "~0").replace("/", "~1") for name in path)
    text = call("json_extract_string", trees.column("json", "j"), pointer)
    if kind in ("DOUBLE", "HUGEINT", "JSON"):  # Ids that no DOUBLE holds may be among them, or mixed types.
        return text, Guess.ALL
    if kind in _KEPT:
        return exp.cast(text, kind, dialect=trees.DIALECT), Guess.NOTHING
    if kind.endswith("[]"):
        item = kind.removesuffix("[]")
        wanted = kind if item in _KEPT else "JSON" if re.search(r"\W", item) else "VARCHAR[]"
        return exp.cast(exp.cast(text, "JSON"), wanted, dialect=trees.DIALECT), Guess.NOTHING
    return text, Guess.DATES
