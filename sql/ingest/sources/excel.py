"""The sheets of a workbook. Each is written out as CSV, so that titles, totals and types follow the same rules."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.ingest.schema_file import ReadOptions
from whyview.sql.ingest.sources.source_file import SourceFile


@contextmanager
def _workbook(file: SourceFile) -> Iterator[CalamineWorkbook]:
    try:
        with CalamineWorkbook.from_path(file.path) as book:
            yield book
    except (CalamineError, OSError) as error:
        raise WhyviewError(f"{file} is no readable workbook: {first_line(error)}") from None


def sheet_names(file: SourceFile) -> tuple[list[str], list[str]]:
    """The sheets that show cells, and the others."""
    with _workbook(file) as book:
        shown = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
            if book.get_sheet_by_name(sheet.name).height
        ]
        return shown, [name for name in book.sheet_names if name not in shown]


def sheet_as_csv(file: SourceFile, sheet: str, scratch: Path, stated: ReadOptions) -> tuple[SourceFile, ReadOptions]:
    """A CSV copy of the sheet, and how to read it."""
    copy, decimal = scratch / "sheet.csv", stated.decimal or "."
    with _workbook(file) as book:
        rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    with copy.open("w", encoding="utf-8", newline="") as out:
        csv.writer(out, delimiter=";").writerows([_text(cell, decimal) for cell in row] for row in rows)
    form = {"encoding": "utf-8", "delimiter": ";", "quote": '"', "escape": None}
    return SourceFile(copy, f"{file}, sheet {sheet}"), stated.model_copy(update=form)


def _text(cell: object, decimal: str) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 2**63:
            return str(int(cell))
        # A fourth decimal shows that the point in 1.234 separates no thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell)).replace(".", decimal)
    return cell.isoformat(" ") if isinstance(cell, datetime) else str(cell)
