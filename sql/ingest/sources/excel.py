"""The sheets of a workbook. Each is written out as CSV, so that titles, totals and types follow the same rules."""

import csv
import logging
import re
import zipfile
import zlib
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from pathlib import Path
from xml.etree.ElementTree import ParseError

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from whyview.sql.errors import WhyviewError
from whyview.sql.files import existing_file
from whyview.sql.ingest.schema_file import ReadOptions
from whyview.sql.ingest.sources.sheet import Sheet, cell_name, has_cells, read_sheet
from whyview.sql.ingest.sources.source_file import SourceFile

logger = logging.getLogger(__name__)

_FAR = 50
"""So many empty rows or columns end a table."""


@contextmanager
def _workbook(file: SourceFile) -> Iterator[CalamineWorkbook]:
    existing_file(file.path, "workbook")
    try:
        with CalamineWorkbook.from_path(file.path) as book:
            yield book
    except PasswordError:
        raise WhyviewError(f"{file} cannot be opened: it has a password. Save a copy without one.") from None
    except (CalamineError, OSError, zipfile.BadZipFile, zlib.error, KeyError, ParseError):
        raise WhyviewError(
            f"{file} cannot be opened: it is cut short or damaged, or not the kind of workbook that its name says. "
            "Save it again as .xlsx."
        ) from None
    except BaseException as error:
        if type(error).__name__ not in ("OverflowError", "PanicException"):  # The second cannot be imported.
            raise
        raise WhyviewError(f"{file} has a date or a duration of millions of years. Mend that cell.") from None


def sheet_names(file: SourceFile) -> tuple[list[str], list[str]]:
    """The sheets that show cells, and the others."""
    with _workbook(file) as book:
        shown = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
            if has_cells(book, file.path, sheet.name)
        ]
        return shown, [name for name in book.sheet_names if name not in shown]


def sheet_as_csv(file: SourceFile, name: str, scratch: Path, stated: ReadOptions) -> tuple[SourceFile, ReadOptions]:
    """A CSV copy of the sheet, with a line for each row up to the last, and how to read it."""
    copy, decimal = SourceFile(scratch / "sheet.csv", f"{file}, sheet {name}"), stated.decimal or "."
    with _workbook(file) as book:
        sheet = read_sheet(book, file.path, name)
    _drop_strays(sheet)
    _fill_merged(sheet)
    _drop_dayless_dates(sheet)
    _report(sheet, copy)
    used = set[int]().union(*sheet.rows.values())
    # A column without a name is called after its position, so the empty ones near the table keep theirs.
    columns, written = sorted(used.union(range(min(max(used, default=0), _FAR)))), 0
    with copy.path.open("w", encoding="utf-8", newline="") as out:
        writer = csv.writer(out, delimiter=";")
        for row, cells in sorted(sheet.rows.items()):
            out.write("\n" * (row - written))
            writer.writerow([_text(cells.get(column, ""), decimal) for column in columns])
            written = row + 1
    return copy, stated.model_copy(update={"encoding": "utf-8", "delimiter": ";", "quote": '"', "escape": None})


def _drop_strays(sheet: Sheet) -> None:
    """Leave out each cell that is far from the table and alone in its column, or in its row."""
    widths = Counter({row: len(cells) for row, cells in sheet.rows.items()})
    heights = Counter(column for cells in sheet.rows.values() for column in cells)
    columns = _lone_and_far(heights)
    rows = _lone_and_far(widths) if len(heights) - len(columns) > 1 else set()
    for row, cells in list(sheet.rows.items()):
        for column in list(cells) if row in rows else columns.intersection(cells):
            sheet.remarks["far from the table, and left out"].append((row, column))
            del cells[column]
        if not cells:
            del sheet.rows[row]


def _lone_and_far(counts: Counter[int]) -> set[int]:
    """Of rows or columns with these counts of cells, those of one cell outside the largest block."""
    places = np.array(sorted(counts), dtype=int)
    blocks = np.split(places, np.flatnonzero(np.diff(places) > _FAR) + 1)
    table = max(blocks, key=lambda block: sum(counts[place] for place in block.tolist()))
    return {place for place, count in counts.items() if count == 1 and not table[0] <= place <= table[-1]}


def _fill_merged(sheet: Sheet) -> None:
    """Fill down, but not across, which would make a header of a title. A row without other cells stays empty."""
    rows = sorted(sheet.rows)
    for (top, left), (bottom, _) in sheet.merged:
        below = rows[bisect_right(rows, top) : bisect_right(rows, bottom)]
        if left in sheet.rows.get(top, ()) and (below or len(sheet.rows[top]) > 1):
            for row in below:
                sheet.rows[row][left] = sheet.rows[top][left]
            sheet.remarks["merged, so its value fills the first column of each row that it spans"].append((top, left))


def _drop_dayless_dates(sheet: Sheet) -> None:
    """A date cell that holds 0 or less comes as a time of day, and a time of 24:00 as the calendar's first day."""
    dated, clocks = set(), []
    for row, cells in sheet.rows.items():
        for column, value in cells.items():
            if isinstance(value, time):
                clocks.append((row, column))
            elif isinstance(value, date) and value.year > 1904:
                dated.add(column)
    for row, column in (place for place in clocks if place[1] in dated):
        sheet.remarks["a date without a day, such as 0, read as NULL"].append((row, column))
        del sheet.rows[row][column]


def _report(sheet: Sheet, file: SourceFile) -> None:
    header = next((cells for _, cells in sorted(sheet.rows.items()) if len(cells) > 1), {})
    for remark, places in sheet.remarks.items():
        if places:
            (_, column), more = min(places), f" and {len(places) - 1:,} more" * (len(places) > 1)
            under = f" ({header[column]})" if column in header else ""
            logger.warning("%s, cell %s%s%s: %s.", file, cell_name(min(places)), under, more, remark)


def _text(cell: object, decimal: str) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 2**63:
            return str(int(cell))
        # A fourth decimal shows that the point in 1.234 separates no thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell)).replace(".", decimal)
    return cell.isoformat(" ") if isinstance(cell, datetime) else str(cell)
