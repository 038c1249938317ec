"""The shape of a CSV file: its delimiter, its header and its records."""

import csv
import itertools
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from whyview.sql.errors import WhyviewError
from whyview.sql.ingest.schema_file import ReadOptions
from whyview.sql.ingest.sources.csv_encoding import find_encoding, open_text
from whyview.sql.ingest.sources.source_file import SourceFile

logger = logging.getLogger(__name__)

PADDING = " \t\0\x1a\xa0\ufeff"
"""What is trimmed from both ends of a cell."""

_DELIMITERS = "\t;|,"
_SAMPLE = 300
_MOST_TITLE_ROWS = 30
_VALUE = re.compile(r"[-+(]?[$€£]?\d[\d.,:/ T+-]*[Z%)]?|\\N|true|false", re.I)
_PERIOD = re.compile(r"(1[89]|2[01])\d\d([-/]\d\d)?")


class CsvRecord(NamedTuple):
    """A row that is not blank. It spans the lines from `line` to `last_line`."""

    line: int
    last_line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is filled."""
        return max((position + 1 for position, cell in enumerate(self.cells) if cell), default=0)

    @property
    def has_values(self) -> bool:
        return any(_VALUE.fullmatch(cell) for cell in self.cells)


@dataclass(frozen=True)
class Layout:
    """How to read one file. Its data begins after the line `header_end`."""

    path: SourceFile
    options: ReadOptions
    encoding: str
    delimiter: str
    header_end: int = 0
    names: tuple[str, ...] = ()

    def lines(self) -> Iterator[str]:
        """The lines after the header. Those to skip are blank, so that the others keep their numbers."""
        skipped = set(self.options.skip_lines)
        with open_text(self.path, self.encoding) as file:
            for number, line in enumerate(itertools.islice(file, self.header_end, None), self.header_end + 1):
                yield "\n" if number in skipped else line

    def records(self, *, strict: bool = False) -> Iterator[CsvRecord]:
        """The rows after the header, untrimmed. If `strict`, a misplaced quote is an error."""
        csv.field_size_limit(2**31 - 1)
        quote = self.options.quote
        reader = csv.reader(
            self.lines(),
            delimiter=self.delimiter,
            quotechar=quote or None,
            quoting=csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE,
            escapechar=None if self.options.escape == quote else self.options.escape,
            skipinitialspace=self.delimiter != " ",
            strict=strict,
        )
        line = self.header_end + 1
        try:
            for cells in reader:
                if "".join(cells).strip(PADDING):
                    yield CsvRecord(line, self.header_end + reader.line_num, cells)
                line = self.header_end + reader.line_num + 1
        except csv.Error:
            raise WhyviewError(
                f"{self.path}, line {line}: a quote is not closed, or text follows the closing quote. Double the "
                "quotes inside a value, or say in the schema file how they are written: `read: {escape: '\\'}` for "
                "backslashes, `read: {quote: ''}` if quotes mean nothing."
            ) from None

    def sample(self) -> list[CsvRecord]:
        found = itertools.islice(self.records(), _SAMPLE)
        return [record._replace(cells=[_tidy(cell) for cell in record.cells]) for record in found]


def find_layout(path: SourceFile, options: ReadOptions) -> Layout:
    """Detect whatever `options` leave open."""
    layout = Layout(path, options, find_encoding(path, options.encoding), options.delimiter or ",")
    hint = re.fullmatch(r'"?sep=(.)"?\s*', next(layout.lines(), ""), re.I)
    layout = replace(layout, header_end=max((options.header_line or 0) - 1, hint is not None))
    if options.delimiter is None:
        layout = replace(layout, delimiter=hint[1] if hint else max(_DELIMITERS, key=lambda d: _fit(layout, d)))
    rows = layout.sample()
    if not rows:
        raise WhyviewError(f"{path} is empty. Export it again, or remove it.")
    if options.header_line == 0:
        return replace(layout, names=options.columns or ("",) * max(len(row.cells) for row in rows))
    at = 0 if options.header_line else _header_position(rows)
    header = rows[at]
    if not options.header_line:
        _check_header(path, header, rows[at + 1 :])
    if at:
        logger.warning(
            "%s, line %d: taken as the header, and the title above it (%r) is skipped. If that is wrong, "
            "set `read: {header_line: N}` in the schema file.",
            *(path, header.line, rows[0].cells[0][:40]),
        )
    if options.columns and not header.extent <= len(options.columns) <= len(header.cells):
        raise WhyviewError(
            f"{path}, line {header.line}: the header has {header.extent} names, but `columns` in the schema file "
            f"has {len(options.columns)}."
        )
    if len(header.cells) == 1 and options.delimiter is None and re.search(r"\S+([ :~^])\S+\1", header.cells[0]):
        logger.warning(
            "%s, line %d: read as one column. If it has more, set `read: {delimiter: ...}`.", path, header.line
        )
    layout = replace(layout, header_end=header.last_line, names=options.columns or tuple(header.cells))
    return layout if options.header_line else _past_lone_unit(layout, rows[at + 1 :])


def _past_lone_unit(layout: Layout, rows: list[CsvRecord]) -> Layout:
    """Skip a first row that holds nothing but one word, above numbers or dates. `_check_header` refuses more."""
    if len(layout.names) < 2 or len(rows) < 2 or rows[0].filled > 1 or not _words_over_values(rows[0], rows[1:]):
        return layout
    logger.warning(
        "%s, line %d: %r is taken for a row of units, and skipped. To keep it, set `read: {header_line: %d}` in the "
        "schema file.",
        *(layout.path, rows[0].line, "".join(rows[0].cells)[:40], layout.header_end),
    )
    return replace(layout, header_end=rows[0].last_line)


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip(PADDING)).replace("\xa0", " ")


def _fit(layout: Layout, delimiter: str) -> tuple[bool, bool, float]:
    """How well `delimiter` makes a table of the file. Greater is better."""
    rows = replace(layout, delimiter=delimiter).sample()
    at = _header_position(rows) if rows else 0
    if not rows or len(rows[at].cells) < 2:
        return False, delimiter == ",", 0.0
    header = rows[at]
    plain = not header.has_values and not any(other in cell for cell in header.cells for other in _DELIMITERS)
    return True, plain, sum(len(row.cells) == len(header.cells) for row in rows[at:]) / len(rows)


def _header_position(rows: list[CsvRecord]) -> int:
    """The first row as wide as the table, unless it belongs to a block of notes above the header."""
    counts = Counter(row.extent for row in rows)
    width = max(counts, key=lambda extent: (counts[extent] * min(extent, 2) ** 2, extent))
    top = rows[:_MOST_TITLE_ROWS]
    # A data frame's index column has no name.
    wide = (len(row.cells) >= width and (row.filled + (not row.cells[0])) * 2 > width for row in top)
    first = next((position for position, is_wide in enumerate(wide) if is_wide), 0)
    for position in range(max(first, 1), len(top)):
        row, above = rows[position], rows[:position]
        after_gap = row.line > above[-1].last_line + 1
        notes = all(note.filled < row.filled or (after_gap and note.extent <= 2) for note in above)
        comments = all(note.cells[0].startswith("# ") for note in above) and not row.cells[0].startswith("#")
        if (notes or comments) and not row.has_values and _words_over_values(row, rows[position + 1 :]):
            return position
    # Rows that are longer than their header are faults to report, not a table under a title.
    before = rows[first - 1]
    adjacent = first > 0 and before.last_line + 1 == rows[first].line
    return first - (adjacent and before.filled >= max(2, width - 1) and not before.has_values)


def _value_columns(rows: list[CsvRecord]) -> list[int]:
    """The columns whose filled cells are nearly all numbers, dates or booleans."""
    columns = itertools.zip_longest(*(row.cells for row in rows[:30]), fillvalue="")
    verdicts = ([bool(_VALUE.fullmatch(cell)) for cell in cells if cell not in ("", "\\N")] for cells in columns)
    return [position for position, values in enumerate(verdicts) if values and sum(values) >= 0.7 * len(values)]


def _words_over_values(row: CsvRecord, below: list[CsvRecord]) -> set[int]:
    filled = ((at, cell) for at, cell in enumerate(row.cells) if cell.upper() not in ("", "NA", "N/A", "NULL", "NAN"))
    words = {position for position, cell in filled if not _VALUE.fullmatch(cell)}
    return words.intersection(_value_columns(below))


def _check_header(path: SourceFile, header: CsvRecord, below: list[CsvRecord]) -> None:
    values = [(position, cell) for position, cell in enumerate(header.cells) if _VALUE.fullmatch(cell)]
    # Years name the columns of a wide table, and a data frame numbers its own.
    periods = all(_PERIOD.fullmatch(cell) for _, cell in values) and not (
        below and all(_PERIOD.fullmatch("".join(below[0].cells[position : position + 1])) for position, _ in values)
    )
    numbered = len(values) > 2 and [cell for _, cell in values] == list(map(str, range(len(values))))
    if values and not periods and not numbered and len(_words_over_values(header, below)) <= len(values) / 2:
        raise WhyviewError(
            f"{path}, line {header.line}: expected column names, but {values[0][1]!r} looks like data. In the schema "
            f"file, write `read: {{header_line: {header.line}}}` if this is the header, or "
            "`read: {header_line: 0, columns: [...]}` if the file has none."
        )
    if len(below) > 1 and not below[0].has_values and below[0].cells != header.cells:
        words = _words_over_values(below[0], below[1:])
        if len(words) > 1 or (words == {0} and len(header.cells) > 1):
            raise WhyviewError(
                f"{path}, line {below[0].line}: words stand where the rows below have numbers or dates, as in a row "
                f"of units or a second header. In the schema file, write `read: {{skip_lines: [{below[0].line}]}}` "
                f"to drop it, or `read: {{header_line: {below[0].line}}}` if it is the header."
            )
