"""The filled cells of one sheet, and what its workbook says about them.

calamine reads the values. It returns a full rectangle up to the furthest cell, in which an error looks like an empty
cell. So it gets an .xlsx sheet as one column of the filled cells, whose places and remarks are noted on the way.
"""

import io
import re
import zipfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook

Place = tuple[int, int]
"""A row and a column, from 0."""

_BOOK = "xl/workbook.xml"
_ROW_OR_CELL = re.compile(rb"<(?:\w+:)?(?:row\b([^>]*)>|c\b([^>]*?)(?:/>|>(.*?)</(?:\w+:)?c>))", re.S)
_REFERENCE = re.compile(rb"""\br=["']([A-Z]*)(\d+)["']""")
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+)(\d+):([A-Z]+)(\d+)""")
_COLUMNS = re.compile(rb"<(?:\w+:)?col\b[^>]*>")
_HIDDEN = re.compile(rb"""\bhidden=["'](?:1|true)""")
_VALUE = re.compile(rb"<(?:\w+:)?(?:v\b[^>/]*>[^<]|is>)")
_FORMULA = re.compile(rb"<(?:\w+:)?f\b")
_TABLE_TOTAL = re.compile(rb">SUBTOTAL\(1\d\d,[^\[<]*\[")
_NOT_CALCULATED = re.compile(rb"""(?:fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false))""")
_RECALCULATE = "Recalculate the workbook in a spreadsheet program, and save it"


@dataclass
class Sheet:
    """`rows` has the values by row and column. `remarks` has the cells that each notice is about."""

    rows: dict[int, dict[int, object]] = field(default_factory=lambda: defaultdict(dict))
    merged: list[tuple[Place, Place]] = field(default_factory=list)
    remarks: dict[str, list[Place]] = field(default_factory=lambda: defaultdict(list))


def has_cells(book: CalamineWorkbook, path: Path, name: str) -> bool:
    if not _is_xlsx(path):
        return book.get_sheet_by_name(name).height > 0
    with zipfile.ZipFile(path) as archive:
        return bool(_VALUE.search(archive.read(_sheet_parts(archive)[name])))


def read_sheet(book: CalamineWorkbook, path: Path, name: str) -> Sheet:
    if _is_xlsx(path):
        return _read_xlsx(path, name)
    rectangle = book.get_sheet_by_name(name)
    sheet = Sheet(merged=rectangle.merged_cell_ranges or [])
    for row, values in enumerate(rectangle.to_python(skip_empty_area=False)):
        if cells := {column: value for column, value in enumerate(values) if value != ""}:
            sheet.rows[row].update(cells)
    unseen = "errors" if rectangle.merged_cell_ranges is not None else "errors and merged cells"
    columns = set[int]().union(*sheet.rows.values())
    spanned = {(row, left) for (top, left), (bottom, _) in sheet.merged for row in range(top, bottom + 1)}
    empty = {(row, column) for row, cells in sheet.rows.items() if len(cells) > 1 for column in columns - set(cells)}
    remark = f"empty, and read as NULL. In this format {unseen} look empty too; in .xlsx they are told apart"
    sheet.remarks[remark] = list(empty - spanned)
    return sheet


def _is_xlsx(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return _BOOK in archive.namelist()


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """The member of the archive that holds each sheet."""
    members = {member.lower(): member for member in archive.namelist()}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): "xl/" + link.get("Target", "").lstrip("/").removeprefix("xl/") for link in links}
    return {
        sheet.attrib["name"]: members.get(targets.get(link, "").lower(), "")
        for sheet in ElementTree.fromstring(archive.read(_BOOK)).iterfind(".//{*}sheet")
        for attribute, link in sheet.items()
        if attribute.endswith("}id")
    }


def _read_xlsx(path: Path, name: str) -> Sheet:
    copy = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(copy, "w") as out:
        parts = _sheet_parts(archive)
        sheet, cells = _scan(archive.read(parts[name]), bool(_NOT_CALCULATED.search(archive.read(_BOOK))))
        # calamine begins at the first value, and a cell may turn out to have none.
        lines = b"</row><row>".join([b"<c><v>0</v></c>", *cells.values()])
        out.writestr(parts[name], b"<worksheet><sheetData><row>%b</row></sheetData></worksheet>" % lines)
        for member in set(archive.namelist()) - set(parts.values()):
            if member.endswith((".xml", ".rels")):
                out.writestr(member, archive.read(member))
    copy.seek(0)
    values = CalamineWorkbook.from_filelike(copy).get_sheet_by_name(name).iter_rows()
    next(values)
    for row, column in cells:
        try:
            if (value := next(values, [""])[0]) != "":
                sheet.rows[row][column] = value
        except OverflowError:
            sheet.remarks["a duration of millions of years, read as NULL"].append((row, column))
    return sheet


def _scan(xml: bytes, stale: bool) -> tuple[Sheet, dict[Place, bytes]]:
    """A sheet without its values, and the XML of each cell that has one. `stale` formulas were not calculated."""
    sheet = Sheet(merged=[(_place(*ends[:2]), _place(*ends[2:])) for ends in _MERGED.findall(xml)])
    cells, totals, hidden_columns = dict[Place, bytes](), set[int](), set[int]()
    for span in filter(_HIDDEN.search, _COLUMNS.findall(xml)):
        ends = [int(end) for end in re.findall(rb"\bm(?:in|ax)=.(\d+)", span)]
        hidden_columns.update(range(min(ends) - 1, max(ends)))
    row, column, is_hidden = -1, -1, False
    for tag in _ROW_OR_CELL.finditer(xml):
        of_row, attributes, content = tag.groups()
        # A row or a cell without a reference follows the one before it.
        reference = _REFERENCE.search(attributes if of_row is None else of_row)
        if of_row is not None:
            row, column, is_hidden = int(reference[2]) - 1 if reference else row + 1, -1, bool(_HIDDEN.search(of_row))
            continue
        row, column = place = _place(*reference.groups()) if reference else (row, column + 1)
        if not content:
            continue
        is_formula = _FORMULA.search(content)
        if is_formula and _TABLE_TOTAL.search(content):
            totals.add(row)
            sheet.remarks["in a table's row of totals, which is skipped"].append(place)
        elif b't="e"' in attributes:
            error = b"".join(re.findall(rb"v>(#[^<]*)", content)).decode()
            sheet.remarks[f"the error {error}, read as NULL"].append(place)
        elif _VALUE.search(content):
            cells[place] = b"<c %b>%b</c>" % (
                attributes.replace(reference[0], b"") if reference else attributes,
                content,
            )
            if is_formula and stale:
                sheet.remarks[f"a formula whose saved value may be a placeholder. {_RECALCULATE}"].append(place)
            if is_hidden or column in hidden_columns:
                sheet.remarks["hidden or filtered out, and loaded all the same"].append(place)
        elif is_formula and (stale or b't="str"' not in attributes):
            sheet.remarks[f"a formula without a saved value, read as NULL. {_RECALCULATE}"].append(place)
    return sheet, {place: cell for place, cell in cells.items() if place[0] not in totals} if totals else cells


def _place(letters: bytes, digits: bytes) -> Place:
    column = 0
    for letter in letters:
        column = 26 * column + letter - ord("A") + 1
    return int(digits) - 1, column - 1


def cell_name(place: Place) -> str:
    """The cell as a spreadsheet names it.

    >>> cell_name((0, 0)), cell_name((999, 16383))
    ('A1', 'XFD1000')
    """
    letters, rest = "", place[1] + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{place[0] + 1}"
