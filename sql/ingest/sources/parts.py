"""A table's files, one or many, into the staging area. Parts are matched by the names of their columns."""

import bisect
import logging
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import find_name
from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.ingest.cells.column_types import Guess, retyped, typed_rows
from whyview.sql.ingest.cells.survey import Origin
from whyview.sql.ingest.schema_file import ReadOptions, TableDocument
from whyview.sql.ingest.sources.csv_table import csv_cells
from whyview.sql.ingest.sources.json_lines import json_cells
from whyview.sql.ingest.sources.listing import TableFiles
from whyview.sql.ingest.sources.parquet import path_literal
from whyview.sql.ingest.sources.source_file import SourceFile
from whyview.sql.ingest.staging import Staging, cast, slot
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)


class UnlikeParts(WhyviewError):
    """Files in one folder that are different tables."""


class StagedCells(NamedTuple):
    """The cells of one file, and for each column its position and how to read its text."""

    origin: Origin
    columns: dict[str, tuple[int, Guess]]


def stage_text(staging: Staging, table: TableFiles, entry: TableDocument) -> None:
    """CSV or JSON. A column's type is decided by the cells of all parts together."""
    read = _json if table.format == "json" else _csv
    if table.place.path.is_dir():
        origin, columns = _joined(staging, table, lambda part: read(staging, part, entry.read))
    else:
        origin, columns = read(staging, table.parts[0], entry.read)
    types = staging.describe(origin.rows)
    present = {name: (at, types[slot(at).name], guess) for name, (at, guess) in columns.items()}
    staging.add(table.name, typed_rows(origin, present, entry))
    staging.drop_raw()


def stage_parquet(staging: Staging, table: TableFiles, entry: TableDocument) -> None:
    names = []
    try:
        for part in table.parts if len(table.parts) > 1 else ():
            names.append(pq.read_schema(part.path).names)
    except (OSError, pa.ArrowException) as error:
        raise WhyviewError(f"Cannot read {table.parts[len(names)]} as Parquet: {first_line(error)}") from None
    _check_alike(table.parts, names)
    files = "read_parquet([$paths], hive_partitioning = false, union_by_name = true, filename = $file)"
    paths = [path_literal(part.path) for part in table.parts]
    try:
        rows = fill(f"SELECT * FROM {files}", paths=paths, file=exp.false())
        own = staging.describe(rows)
        if added := _partition_columns(table, own):
            file = trees.unused_name("whyview_file", set(map(str.lower, own)))
            listed = [trees.string(str(part.path.absolute())) for part in table.parts]
            at = fill("list_position([$listed], $file)", listed=listed, file=trees.column(file))
            outputs: list[exp.Expr] = list(map(trees.column, own))
            for column in added:
                values = [_partition_value(part, column) for part in table.parts]
                outputs.append(trees.alias(fill("list_extract([$values], $at)", values=values, at=at), column))
            rows = fill(f"SELECT $outputs FROM {files}", outputs=outputs, paths=paths, file=trees.string(file))
        staging.add(table.name, retyped(staging, rows, str(table.place), entry, Guess.ISO_DATES, untyped=added))
    except duckdb.Error as error:
        raise WhyviewError(f"Cannot read {table.place} as Parquet: {first_line(error)}") from None


def _csv(staging: Staging, file: SourceFile, options: ReadOptions) -> StagedCells:
    origin, names = csv_cells(staging, file, options)
    return StagedCells(origin, {name: (at, Guess.ALL) for name, at in names.items()})


def _json(staging: Staging, file: SourceFile, options: ReadOptions) -> StagedCells:
    cells, guesses = json_cells(staging, file, options)
    rows = fill("SELECT rowid AS r, * FROM $cells", cells=cells)
    origin = Origin(staging, rows, lambda row: f"{file}, record {row + 1}", options.model_copy(update={"decimal": "."}))
    return StagedCells(origin, {name: (at, guess) for at, (name, guess) in enumerate(guesses.items())})


def _joined(staging: Staging, table: TableFiles, read: Callable[[SourceFile], StagedCells]) -> StagedCells:
    """The cells of all parts, end to end, with a column for each level of partition folders."""
    parts = [part for part in table.parts if not _is_empty(part)] or list(table.parts)
    found, kept = [], []
    for part in parts:
        found.append(read(part))
        kept.append(staging.keep(found[-1].origin.rows))
    _check_alike(parts, [list(cells.columns) for cells in found])
    guesses: dict[str, Guess] = {}
    for name, (_, guess) in (item for cells in found for item in cells.columns.items()):
        name = find_name(name, guesses) or name
        # A part in which a field is always null says nothing of its type, but makes it text.
        guesses[name] = guess if guesses.get(name, guess) is guess else Guess.ALL
    added = _partition_columns(table, guesses)
    starts, selects = [0], []
    for part, cells, rows in zip(parts, found, kept, strict=True):
        values: list[exp.Expr] = []
        for name, guess in guesses.items():
            own = find_name(name, cells.columns)
            value = exp.null() if own is None else slot(cells.columns[own][0])
            values.append(cast(value, "VARCHAR") if guess is Guess.ALL else value)
        values += [_partition_value(part, column) for column in added]
        outputs = [trees.alias(value, slot(at).name) for at, value in enumerate(values)]
        selects.append(
            fill("SELECT r + $start AS r, $outputs FROM $rows", start=starts[-1], outputs=outputs, rows=rows)
        )
        starts.append(starts[-1] + staging.fetch(fill("SELECT coalesce(max(r) + 1, 0) FROM $rows", rows=rows))[0][0])

    def place(row: int) -> str:
        at = bisect.bisect_right(starts, row) - 1
        return found[at].origin.place(row - starts[at])

    first, guesses = found[0].origin, guesses | dict.fromkeys(added, Guess.ALL)
    origin = Origin(staging, staging.raw(_union(selects)), place, first.options, first.delimiter)
    return StagedCells(origin, {name: (at, guess) for at, (name, guess) in enumerate(guesses.items())})


def _union(selects: Sequence[exp.Expr]) -> exp.Expr:
    """A balanced tree, since a chain of a thousand parts is too deep to parse."""
    if len(selects) == 1:
        return selects[0]
    half = len(selects) // 2
    left, right = (exp.Subquery(this=_union(side)) for side in (selects[:half], selects[half:]))
    return exp.Union(this=left, expression=right, distinct=False)


def _is_empty(part: SourceFile) -> bool:
    """A writer with several workers leaves an empty part for each that had no rows."""
    with part.open() as stream:
        return not stream.read(1)


def _check_alike(parts: Sequence[SourceFile], names: Sequence[Sequence[str]]) -> None:
    sets = [{name.lower() for name in listed} for listed in names]
    for part, columns in zip(parts, sets, strict=False):
        nested = columns <= sets[0] or sets[0] <= columns
        if not nested and len(columns & sets[0]) * 2 <= len(columns | sets[0]):
            raise UnlikeParts(
                f"{part} has other columns than {parts[0]}, and a subfolder is read as one table. To read its files "
                "as tables of their own, give that folder as the source."
            )
    every = set[str]().union(*sets)
    for part, columns in zip(parts, sets, strict=False):
        if lacking := sorted(every - columns):
            logger.warning("%s lacks %s, which other parts have. There it is NULL.", part, ", ".join(lacking))
            return


def _partition_columns(table: TableFiles, own: Iterable[str]) -> list[str]:
    """The columns that the table's folders add to those of its files."""
    added: list[str] = []
    for column in dict.fromkeys(column for part in table.parts for column in part.partition):
        if kept := find_name(column, own):
            logger.warning(
                "%s: the files have a column %s of their own, so the partition folders of that name add nothing.",
                *(table.place, kept),
            )
        elif not find_name(column, added):
            added.append(column)
    return added


def _partition_value(part: SourceFile, column: str) -> exp.Expr:
    value = part.partition.get(find_name(column, part.partition) or "")
    return cast(exp.null(), "VARCHAR") if value is None else trees.string(value)
