"""What a folder may hold: parts, partitions, archives, JSON and workbooks. Whatever is not read is named."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import date, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from whyview.sql.errors import WhyviewError
from whyview.sql.ingest.load import load

CSV = b"id,price\n1,2.5\n2,4\n"
ROWS = [(1, 2.5), (2, 4.0)]


def parquet(**columns):
    sink = io.BytesIO()
    pq.write_table(pa.table(columns), sink)
    return sink.getvalue()


def zipped(members):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return sink.getvalue()


def workbook(sheets, hidden=()):
    sink = io.BytesIO()
    with xlsxwriter.Workbook(sink, {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
            if name in hidden:
                sheet.hide()
    return sink.getvalue()


def contents(database):
    return {name: database.connection.table(f'"{name}"').fetchall() for name in database.catalog.tables}


SAME_TABLE = {
    "t.csv.gz": gzip.compress(CSV),
    "t.csv.bz2": bz2.compress(CSV),
    "t.CSV.xz": lzma.compress(CSV),
    "t.csv.zst": pa.compress(CSV, "zstd", asbytes=True),
    "t.csv.zip": zipped({"export.csv": CSV}),
    "data.zip": zipped({"data/t.csv": CSV, "__MACOSX/data/._t.csv": b"\0"}),
    "t.jsonl.gz": gzip.compress(b'{"id": 1, "price": 2.5}\n\n{"price": 4, "id": 2}\n'),
    "t.ndjson": '{"id": 1, "price": 2.5}\r\n{"id": 2, "price": 4}'.encode("utf-16"),
    "t.json": json.dumps([{"id": 1, "price": 2.5}, {"id": 2, "price": 4}], indent=1).encode("utf-8-sig"),
    "t.xlsx": workbook({"Sheet1": [["id", "price"], *ROWS], "Sheet2": []}),
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_each_form_gives_the_same_table(folder, loaded, name):
    assert contents(loaded(folder({name: SAME_TABLE[name]}) / name)) == {"t": ROWS}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_a_cut_file_is_named_and_nothing_is_written(folder, tmp_path, name):
    source = folder({name: SAME_TABLE[name][:-14]})
    with pytest.raises(WhyviewError, match=name):
        load(source, tmp_path / "out.duckdb")
    assert list(tmp_path.iterdir()) == [source]


def test_csv_parts_are_matched_by_name_and_typed_together(folder, loaded, caplog):
    parts = {"part-10.csv": "code,id,note\n007,3,x\n", "part-2.csv": "id,code\n1,10\n2,20\n", "part-3.csv": ""}
    source = folder({f"orders.csv/{name}": text for name, text in (parts | {"_SUCCESS": ""}).items()})
    expected = {"orders": [(1, "10", None), (2, "20", None), (3, "007", "x")]}
    assert contents(loaded(source)) == contents(loaded(source / "orders.csv")) == expected
    assert "part-2.csv lacks note" in caplog.text
    with pytest.raises(WhyviewError, match=r"part-10\.csv, line 2: 'x'"):
        loaded(source, "tables: {orders: {types: {note: BIGINT}}}")


def test_json_parts_may_differ_in_what_they_hold(folder, loaded):
    source = folder({"t/part-0.json": '{"id": 1, "v": null}\n', "t/part-1.json": '{"id": 2, "v": 1.5}\n'})
    assert contents(loaded(source)) == {"t": [(1, None), (2, 1.5)]}


@pytest.mark.parametrize("ending", ["parquet", "csv"])
def test_partitions_come_only_from_below_the_source_and_never_replace_a_column(folder, loaded, caplog, ending):
    def part(number, at):
        return parquet(id=[number], Day=[at]) if ending == "parquet" else f"id,Day\n{number},{at}\n"

    first, second = datetime(2024, 3, 1, 7, 5), datetime(2024, 3, 2, 22, 30)
    source = folder(
        {
            f"run=7/t/2024/day=2024-03-01/city=S%C3%A3o Paulo/n=1/a[1].{ending}": part(1, first),
            f"run=7/t/2024/day=2024-03-02/city=__HIVE_DEFAULT_PARTITION__/n=2/a.{ending}": part(2, second),
        }
    )
    assert contents(loaded(source / "run=7")) == {"t": [(1, first, "São Paulo", 1), (2, second, None, 2)]}
    assert "a column Day of their own" in caplog.text


@pytest.mark.parametrize(
    ("log", "name"),
    [("_delta_log/0.json", "Delta"), ("metadata/v1.metadata.json", "Iceberg"), (".hoodie/a.commit", "Hudi")],
)
def test_a_table_with_versions_is_refused(folder, loaded, log, name):
    source = folder({"lake/t/data/old.parquet": parquet(id=[1]), f"lake/t/{log}": "{}", "other.csv": CSV})
    for given in (source, source / "lake", source / "lake" / "t"):
        with pytest.raises(WhyviewError, match=f"in the {name} format"):
            loaded(given)
    assert contents(loaded(source, "only: other")) == {"other": ROWS}


def test_whatever_is_not_loaded_is_named(folder, loaded, caplog):
    others = {
        "notes.txt": "a",
        "settings.json": '{\n "a": 1\n}',
        "t.xlsx": SAME_TABLE["t.xlsx"],
        "broken.zip": "PK",
        ".old.csv": CSV,
        "images/logo.png": "",
        "mixed/a.csv": CSV,
        "mixed/b.parquet": parquet(id=[1]),
        "various/a.csv": CSV,
        "various/b.csv": "id,name\n1,x\n",
    }
    assert contents(loaded(folder({"t.csv": CSV, **others}))) == {"t": ROWS}
    assert [name for name in others if name.split("/")[0] not in caplog.text] == []


def test_json_fields_keep_their_meaning(folder, loaded):
    records = [
        {"id": 1, "zip": "12345", "at": "2024-03-01T10:00:00+02:00", "v": 1, "to": {"a/b": "x"}, "tags": ["p", "q"]},
        {"id": 2**53 + 1, "zip": "54321", "at": "2024-03-02T00:00:00Z", "v": "2.5", "to": None, "tags": []},
    ]
    database = loaded(folder({"t.jsonl": "\n".join(map(json.dumps, records))}))
    assert list(database.catalog.tables["t"].columns) == ["id", "zip", "at", "v", "to_a/b", "tags"]
    assert contents(database)["t"] == [
        (1, "12345", datetime(2024, 3, 1, 8), 1.0, "x", ["p", "q"]),
        (2**53 + 1, "54321", datetime(2024, 3, 2), 2.5, None, []),
    ]
    long_id = "123456789012345678901234"
    assert contents(loaded(folder({"t.jsonl": f'{{"id": {long_id}, "v": 1e-7}}'}))) == {"t": [(long_id, 1e-7)]}
    with pytest.raises(WhyviewError, match=r"t\.jsonl, record 1.*date_format"):
        loaded(folder({"t.jsonl": '{"day": "01-02-2024"}\n'}))


def test_each_sheet_is_a_table(folder, loaded, caplog):
    sheets = {
        "people": [["Our people"], [], ["id", "zip", "joined", "paid"], [1, "007", date(2024, 1, 31), True]],
        "visits": [["id", "at", "weight"], [1, datetime(2024, 2, 1, 9, 30), 1.234], [2, date(2024, 2, 2), None]],
        "drafts": [["id"], [1]],
    }
    assert contents(loaded(folder({"book.xlsx": workbook(sheets, hidden=["drafts"])}))) == {
        "people": [(1, "007", date(2024, 1, 31), True)],
        "visits": [(1, datetime(2024, 2, 1, 9, 30), 1.234), (2, datetime(2024, 2, 2), None)],
    }
    assert "book.xlsx, sheet people, line 3: taken as the header" in caplog.text
    assert "sheet drafts" in caplog.text


def test_numbers_that_a_sheet_holds_as_text(folder, loaded):
    source = folder({"t.xlsx": workbook({"t": [["a", "b"], ["1.234,5", "1.200"]]})})
    assert contents(loaded(source)) == {"t": [(1234.5, 1200)]}
    source = folder({"t.xlsx": workbook({"t": [["a", "b"], [1.234, "1,200"], ["2,5", "7"]]})})
    assert contents(loaded(source, "read: {decimal: ','}")) == {"t": [(1.234, 1.2), (2.5, 7)]}
