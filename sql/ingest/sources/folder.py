"""A folder of CSV and Parquet files, or one such file, into the staging area."""

import logging
import unicodedata
from pathlib import Path

import duckdb
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.files import existing_file
from whyview.sql.ingest.cells.column_types import Guess, typed_rows
from whyview.sql.ingest.cells.survey import Origin
from whyview.sql.ingest.schema_file import SchemaDocument, TableDocument
from whyview.sql.ingest.sources.csv_table import stage_csv
from whyview.sql.ingest.sources.parquet import parquet_rows
from whyview.sql.ingest.staging import Staging, slot
from whyview.sql.progress import Progress
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)

_CSV = (".csv", ".tsv", ".csv.gz", ".tsv.gz")
_PARQUET = (".parquet", ".pq")
_NOT_READ = (".xlsx", ".xls", ".ods", ".json", ".jsonl", ".txt", ".zip", ".feather", ".arrow")


def table_files(source: Path) -> dict[str, Path]:
    """The file, or the folder of Parquet parts, of each table in `source`."""
    try:
        entries = sorted(source.iterdir(), key=lambda path: path.name.lower()) if source.is_dir() else [source]
    except OSError as error:
        raise WhyviewError(f"Cannot read the folder {source}: {error.strerror}.") from None
    found: dict[str, Path] = {}
    for path in entries:
        ending = next((ending for ending in _CSV + _PARQUET if path.name.lower().endswith(ending)), "")
        if path.name.startswith((".", "~$")) or not (_parts(path) if path.is_dir() else ending):
            continue
        name = unicodedata.normalize("NFC", path.name[: len(path.name) - len(ending)])
        for other in (other for other in found if other.lower() == name.lower()):
            raise WhyviewError(f"{found[other]} and {path} would both be the table {name}. Rename or remove one.")
        found[name] = path
    return found


def stage_folder(staging: Staging, source: Path, document: SchemaDocument, progress: Progress) -> None:
    files = table_files(source)
    if not files:
        raise WhyviewError(
            f"{source} holds no CSV or Parquet file. Give the folder that holds them, a DuckDB or SQLite file, "
            "or a RelBench folder with its manifest.yaml."
        )
    others = sorted(path.name for path in source.glob("[!.~]*") if path.suffix.lower() in _NOT_READ)
    if others and not document.complete:
        logger.warning("Not loaded, since they are neither CSV nor Parquet files: %s.", ", ".join(others))
    chosen = document.select(files)
    for done, name in enumerate(chosen):
        progress("Reading tables", done / len(chosen))
        path = files[name] if files[name].is_dir() else existing_file(files[name], "table file")
        if path.is_file() and path.name.lower().endswith(_CSV):
            stage_csv(staging, name, path, document.entry(name))
            continue
        try:
            rows = parquet_rows(_parts(path), partitioned=True) if path.is_dir() else parquet_rows([path])
            staging.add(name, retyped(staging, rows, str(path), document.entry(name), Guess.ISO_DATES))
        except duckdb.Error as error:
            raise WhyviewError(f"Cannot read {path} as Parquet: {first_line(error)}") from None


def retyped(staging: Staging, rows: exp.Expr, title: str, entry: TableDocument, guess: Guess) -> exp.Expr:
    """`rows`, whose columns have types already, with the changes that `entry` and `guess` allow."""
    types = staging.describe(rows)
    cells = [trees.alias(trees.column(name, "t"), slot(position).name) for position, name in enumerate(types)]
    numbered = fill("SELECT row_number() OVER () AS r, $cells FROM $rows AS t", cells=cells, rows=rows)
    origin = Origin(staging, numbered, lambda row: f"{title}, row {row}", entry.read)
    return typed_rows(origin, {name: (at, types[name], guess) for at, name in enumerate(types)}, entry)


def _parts(folder: Path) -> list[Path]:
    """The Parquet files of a table that was written in parts, perhaps under folders named column=value."""
    parts = []
    for path in sorted(folder.glob("[!._]*")):
        if path.is_dir() and "=" in path.name:
            parts += _parts(path)
        elif path.is_file() and path.suffix.lower() in _PARQUET:
            parts.append(path)
    return parts
