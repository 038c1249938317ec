"""The cells of a CSV file. DuckDB reads a regular file; Python's `csv` reads a ragged one."""

import itertools
import logging
import re
from collections.abc import Iterator

import duckdb
import pyarrow as pa
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.errors import WhyviewError
from whyview.sql.ingest.cells.survey import Origin
from whyview.sql.ingest.schema_file import ReadOptions
from whyview.sql.ingest.sources.csv_encoding import CHUNK, open_text
from whyview.sql.ingest.sources.csv_layout import PADDING, Layout, find_layout
from whyview.sql.ingest.sources.parquet import path_literal
from whyview.sql.ingest.sources.source_file import READ_ERRORS, SourceFile
from whyview.sql.ingest.staging import Staging, call, slot
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)

_BATCH = 50_000
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|totale|totaal|итого|合计|合計)\W*", re.I)
_FOOTER = re.compile(r"```|\(\d+ rows?( affected)?\)")


def csv_cells(staging: Staging, path: SourceFile, options: ReadOptions) -> tuple[Origin, dict[str, int]]:
    """The file's cells as text in the working table, and the position of each column."""
    try:
        layout = find_layout(path, options)
        table = _regular_cells(staging, layout) or _ragged_cells(staging, layout)
    except READ_ERRORS as error:
        raise WhyviewError(f"Cannot read {path}: {error}.") from None
    lines = _Lines(layout)
    rows = fill("SELECT rowid AS r, * FROM $table", table=table)
    dropped = [*_repeated_headers(staging, layout, rows, lines), *_footer(staging, rows, lines)]
    if dropped:
        rows = fill("SELECT * FROM $rows AS s WHERE r NOT IN ($r)", rows=rows, r=list(map(exp.Literal.number, dropped)))
    return Origin(staging, rows, lines.place, options, layout.delimiter), _column_names(staging, layout, rows)


class _Lines:
    """Line numbers of rows. The file is read again only when a message needs one."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._known: list[int] = []

    def place(self, row: int) -> str:
        if row >= len(self._known):
            self._known = [record.line for record in itertools.islice(self._layout.records(), 2 * row + 1)]
        return f"{self._layout.path}, line {self._known[min(row, len(self._known) - 1)]}"


def _regular_cells(staging: Staging, layout: Layout) -> exp.Table | None:
    """The cells of a file in which every row has the header's width, or None for any other file."""
    options = layout.options
    if options.skip_lines or options.escape or not options.quote or layout.delimiter == " ":
        return None
    body, plain = staging.scratch / "body.csv", True
    padding = PADDING.replace(" ", "").replace(layout.delimiter, "")
    try:
        with open_text(layout.path, layout.encoding) as source, body.open("w", encoding="utf-8", newline="") as copy:
            for _ in range(layout.header_end):
                source.readline()
            while chunk := source.read(CHUNK) + source.readline():
                if f"  {options.quote}" in chunk:  # DuckDB takes such a quote for part of the value.
                    return None
                plain = plain and chunk.isascii() and not any(character in chunk for character in padding)
                copy.write(chunk)
        width = len(layout.names)
        cells = fill(
            "SELECT * FROM read_csv($path, auto_detect = false, header = false, strict_mode = true, "
            "hive_partitioning = false, delim = $delimiter, quote = $quote, escape = $quote, columns = $columns)",
            path=path_literal(body),
            delimiter=trees.string(layout.delimiter),
            quote=trees.string(options.quote),
            columns=exp.Struct(
                expressions=[
                    exp.PropertyEQ(this=trees.name(slot(at).name), expression=trees.string("VARCHAR"))
                    for at in range(width)
                ]
            ),
        )
        return staging.raw(_trimmed(cells, width, plain))
    except duckdb.InvalidInputException:
        return None
    finally:
        body.unlink(missing_ok=True)


def _ragged_cells(staging: Staging, layout: Layout) -> exp.Table:
    rows = _padded_rows(layout)
    batches = iter(lambda: list(itertools.islice(rows, _BATCH)), [])
    table = staging.raw_batches([pa.large_string()] * len(layout.names), batches)
    return staging.raw(_trimmed(table, len(layout.names), plain=False))


def _padded_rows(layout: Layout) -> Iterator[list[str]]:
    width, short, first_short = len(layout.names), 0, 0
    named = max((position + 1 for position, name in enumerate(layout.names) if name), default=width)
    for line, _, cells in layout.records(strict=True):
        if len(cells) > width:
            if "".join(cells[width:]).strip(PADDING):
                raise WhyviewError(
                    f"{layout.path}, line {line}: the row has {len(cells)} fields, but the header has {width}. Put "
                    f"quotes around values that hold {layout.delimiter!r}, or drop the line with "
                    f"`read: {{skip_lines: [{line}]}}` in the schema file."
                )
            del cells[width:]
        elif len(cells) < named and not _FOOTER.fullmatch(cells[0]):
            short, first_short = short + 1, first_short or line
        yield cells + [""] * (width - len(cells))
    if short:
        logger.warning(
            "%s, line %d: %d row(s), from this one on, are shorter than the header. Their last columns are NULL.",
            *(layout.path, first_short, short),
        )


def _trimmed(cells: exp.Expr, width: int, plain: bool) -> exp.Expr:
    """`cells` without padding and without blank rows. `plain` text needs no Unicode clean-up."""
    outputs = []
    for position in range(width):
        value = call("trim", slot(position))
        if not plain:
            value = call("trim", call("nfc_normalize", call("replace", slot(position), "\xa0", " ")), PADDING)
        outputs.append(trees.alias(call("nullif", value, ""), slot(position).name))
    return fill(
        "SELECT * FROM (SELECT $outputs FROM $cells AS c) AS t WHERE $any IS NOT NULL",
        outputs=outputs,
        cells=cells,
        any=call("coalesce", *map(slot, range(width))),
    )


def _repeated_headers(staging: Staging, layout: Layout, rows: exp.Expr, lines: _Lines) -> list[int]:
    """Files that were joined end to end repeat their header."""
    same = [slot(position).eq(trees.string(name)) for position, name in enumerate(layout.names) if name]
    if len(same) < 2:
        return []
    query = fill("SELECT r FROM $rows AS s WHERE $same ORDER BY r", rows=rows, same=trees.all_of(same))
    found = [row for (row,) in staging.fetch(query)]
    if found:
        logger.warning("%s: the header is repeated. %d such row(s) are skipped.", lines.place(found[0]), len(found))
    return found


def _footer(staging: Staging, rows: exp.Expr, lines: _Lines) -> list[int]:
    """The last row, if it is a footer or holds the sums of the others."""
    last = staging.fetch(fill("SELECT * FROM $rows AS s WHERE r = (SELECT max(r) FROM $rows AS m)", rows=rows))
    if not last:
        return []
    row, *cells = last[0]
    (at, label), *others = [(position, cell) for position, cell in enumerate(cells) if cell is not None]
    if _FOOTER.fullmatch(label) and not others:
        logger.warning("%s: the footer %r is skipped.", lines.place(row), label)
        return [row]
    if not _TOTAL.fullmatch(label) or not others or row < 2:
        return []
    number = "TRY_CAST(replace($cell, ',', '.') AS DOUBLE)"
    adds_up = [
        fill("abs(sum(CASE WHEN r = $r THEN -$x ELSE $x END)) < 0.011", r=row, x=fill(number, cell=slot(position)))
        for position, _ in others
    ]
    alone = fill("count(*) FILTER (WHERE $cell = $label) = 1", cell=slot(at), label=trees.string(label))
    ((only, *sums),) = staging.fetch(fill("SELECT $checks FROM $rows AS s", checks=[alone, *adds_up], rows=rows))
    if only and any(sums):
        logger.warning("%s: the row %r holds the sums of the others, and is skipped.", lines.place(row), label)
        return [row]
    if only:
        logger.warning(
            "%s: the last row begins with %r and is kept. If it holds totals, list its line in the schema file "
            "under `read: {skip_lines: [...]}`.",
            *(lines.place(row), label),
        )
    return []


def _column_names(staging: Staging, layout: Layout, rows: exp.Expr) -> dict[str, int]:
    """Each column's name with its position. One that has neither a name nor a value is no column."""
    taken = {name.lower() for name in layout.names}
    names: dict[str, int] = {}
    for position, given in enumerate(layout.names):
        name = given.replace("\0", "")
        if not name and not staging.fetch(fill("SELECT count($c) FROM $rows AS s", c=slot(position), rows=rows))[0][0]:
            continue
        if not name or name.lower() in map(str.lower, names):
            name = trees.unused_name(name or f"column_{position + 1}", taken)
            logger.warning(
                "%s, line %d: column %d has no name of its own, and is called %s.",
                *(layout.path, max(layout.header_end, 1), position + 1, name),
            )
        names[name] = position
    return names
