"""What a workbook says about its cells is honoured or named, and the cost follows the filled cells."""

import io
import re
import zipfile
from datetime import date

import pytest
import xlsxwriter
import xlwt
from msoffcrypto.format.ooxml import OOXMLFile

from whyview.sql.errors import WhyviewError

HEADER = ["id", "who", "amount"]
ROWS = [(1, "ann", 1.5), (2, "bob", 2.5), (3, "cy", 3.5)]


@pytest.fixture
def workbook(tmp_path):
    """Write HEADER and ROWS from `corner` on, call `change(sheet, book)`, and `edit` the XML of each member."""

    def write(change=lambda sheet, book: None, edit=lambda xml: xml, corner=(0, 0), **options):
        with xlsxwriter.Workbook(tmp_path / "draft.zip", options) as book:
            sheet = book.add_worksheet()
            for row, cells in enumerate([HEADER, *ROWS], corner[0]):
                sheet.write_row(row, corner[1], cells)
            change(sheet, book)
        with zipfile.ZipFile(tmp_path / "draft.zip") as draft, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as out:
            for member in draft.namelist():
                out.writestr(member, edit(draft.read(member).decode()))
        return tmp_path / "t.xlsx"

    return write


@pytest.fixture
def rows(workbook, loaded):
    schema = "tables: {t: {primary_key: id}}"
    return lambda *changes, **options: loaded(workbook(*changes, **options), schema).connection.table("t").fetchall()


def test_a_merged_value_fills_its_rows_and_a_merged_title_stays_a_title(rows, caplog):
    def merge(sheet, book):
        sheet.merge_range("A1:C2", "Our orders")
        sheet.merge_range("B5:B1000", "bob")

    assert rows(merge, corner=(2, 0)) == [(1, "ann", 1.5), (2, "bob", 2.5), (3, "bob", 3.5)]
    assert "cell B5 (who): merged" in caplog.text and "the title above it" in caplog.text


@pytest.mark.parametrize("cell", ["XFD1000", "XFD1048576", "XFD2", "A1048576"])
def test_a_stray_cell_is_named_and_left_out(rows, caplog, cell):
    assert rows(lambda sheet, book: sheet.write(cell, "x")) == ROWS
    assert re.search(rf"cell {cell}\b.*far from the table", caplog.text)


def test_rows_and_tables_that_are_far_away_are_kept(rows, caplog):
    assert rows(lambda sheet, book: sheet.write_row(900, 16000, (4, "di")), corner=(0, 16000))[3] == (4, "di", None)
    assert "far from" not in caplog.text


@pytest.mark.parametrize(
    ("change", "notice"),
    [
        (lambda sheet, book: sheet.write_formula("C3", "=1/0", None, "#DIV/0!"), "the error #DIV/0!, read as NULL"),
        (lambda sheet, book: sheet.write_formula("C3", "=NA()", None, "#N/A"), "the error #N/A, read as NULL"),
        (lambda sheet, book: sheet.write_formula("C3", "=1+1", None, ""), "a formula without a saved value"),
        (lambda sheet, book: sheet.write("C3", 2e9, book.add_format({"num_format": "[h]:mm"})), "a duration of"),
    ],
)
def test_a_cell_that_becomes_null_is_named(rows, caplog, change, notice):
    assert rows(change) == [ROWS[0], (2, "bob", None), ROWS[2]]
    assert f"cell C3 (amount): {notice}" in caplog.text


@pytest.mark.parametrize("calculated", [True, False])
def test_formulas_that_were_never_calculated_are_named(rows, caplog, calculated):
    def edit(xml):
        return xml.replace('fullCalcOnLoad="1"', "") if calculated else xml

    assert rows(lambda sheet, book: sheet.write_formula("C3", "=C2+1", None, 2.5), edit) == ROWS
    assert ("cell C3 (amount): a formula whose saved value may be a placeholder" in caplog.text) != calculated


def test_hidden_cells_are_loaded_and_a_row_of_totals_is_not(rows, caplog):
    def change(sheet, book):
        columns = [{"header": "id"}, {"header": "who"}, {"header": "amount", "total_function": "average"}]
        sheet.add_table("A1:C5", {"total_row": True, "columns": columns})
        sheet.set_row(2, options={"hidden": True})
        sheet.set_column("C:C", options={"hidden": True})

    assert rows(change) == ROWS
    assert "cell C1 (amount) and 5 more: hidden" in caplog.text and "cell C5 (amount): in a table's row" in caplog.text


@pytest.mark.parametrize("date_1904", [False, True])
def test_a_date_of_zero_leaves_its_column_a_date(rows, caplog, date_1904):
    def change(sheet, book):
        sheet.write_column("C2", [date(2024, 1, 31), 0, date(2024, 2, 1)], book.add_format({"num_format": 14}))

    assert [row[2] for row in rows(change, date_1904=date_1904)] == [date(2024, 1, 31), None, date(2024, 2, 1)]
    assert "cell C3 (amount): a date without a day" in caplog.text


def with_prefixes(xml):
    if "<worksheet" not in xml:
        return xml
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")


@pytest.mark.parametrize(
    "edit",
    [
        with_prefixes,
        lambda xml: re.sub(r' r="\w+"', "", xml),
        lambda xml: xml.replace("><c ", ">\n  <c ").replace("</row>", '<c r="XFD9" s="0"/></row>'),
        lambda xml: xml.replace('Target="worksheets', 'Target="/xl/worksheets'),
    ],
)
@pytest.mark.parametrize("inline_text", [False, True])
def test_the_xml_of_other_writers(rows, caplog, edit, inline_text):
    assert rows(edit=edit, constant_memory=inline_text) == ROWS and caplog.text == ""


def test_a_format_whose_errors_look_empty_says_so(tmp_path, loaded, caplog):
    def line(*cells):
        cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        return f"<table:table-row>{''.join(map(cell.format, cells))}</table:table-row>"

    with zipfile.ZipFile(tmp_path / "t.ods", "w") as out:
        out.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        out.writestr("META-INF/manifest.xml", "<manifest/>")
        lines = line(*HEADER) + line(*ROWS[0]) + line(2, "", 2.5)
        out.writestr("content.xml", f'<office:body><table:table table:name="t">{lines}</table:table></office:body>')
    assert loaded(tmp_path / "t.ods").connection.table("t").fetchall() == [ROWS[0], (2, None, 2.5)]
    assert "cell B3 (who): empty, and read as NULL. In this format errors and merged cells look empty" in caplog.text


@pytest.mark.parametrize("name", ["t.xlsx", "t.xls", "t.ods", "t.zip"])
def test_a_file_that_cannot_be_opened_is_said_to_be_that(workbook, folder, loaded, name):
    with pytest.raises(WhyviewError, match=rf"^\S*{name} cannot be opened: it is cut short"):
        loaded(folder({name: workbook().read_bytes()[:900]}))


def test_a_workbook_with_a_password_is_said_to_have_one(workbook, folder, loaded, caplog):
    locked = io.BytesIO()
    OOXMLFile(io.BytesIO(workbook().read_bytes())).encrypt("secret", locked)
    with pytest.raises(WhyviewError, match=r"^\S*t.xlsx cannot be opened: it has a password"):
        loaded(folder({"t.xlsx": locked.getvalue()}))
    assert list(loaded(folder({"other.csv": "id\n1\n"})).catalog.tables) == ["other"]
    assert re.search(r"Not loaded: \S*t.xlsx cannot be opened: it has a password", caplog.text)


def test_an_xls_file(tmp_path, loaded, caplog):
    book, as_date = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    sheet = book.add_sheet("orders")
    for row, cells in enumerate([["id", "day", "amount", "who"], (1, 45322, 1.5), (2, 45323), (3, 45324, 3.5, "Zoë")]):
        for column, value in enumerate(cells):
            sheet.write(row, column, value, as_date if column == 1 else xlwt.Style.default_style)
    sheet.write_merge(1, 2, 3, 3, "ann")
    sheet.row(2).set_cell_error(2, "#DIV/0!")
    book.save(tmp_path / "t.xls")
    assert loaded(tmp_path / "t.xls").connection.table("t").fetchall() == [
        (1, date(2024, 1, 31), 1.5, "ann"),
        (2, date(2024, 2, 1), None, "ann"),
        (3, date(2024, 2, 2), 3.5, "Zoë"),
    ]
    assert "cell C3 (amount): empty, and read as NULL. In this format errors look empty too" in caplog.text


def test_a_row_of_units_is_skipped_or_refused_by_its_line(rows, caplog):
    def units(*words):
        return lambda sheet, book: (sheet.write_row(0, 0, HEADER), sheet.write_row(1, 0, words))

    assert rows(units(" ", " ", "EUR"), corner=(1, 0)) == ROWS
    assert "line 2: 'EUR' is taken for a row of units, and skipped" in caplog.text
    with pytest.raises(WhyviewError, match=r"line 2: .* a row of units"):
        rows(units("#", " ", "EUR"), corner=(1, 0))
