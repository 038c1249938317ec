"""Pages of a view over awkward names, types and values."""

import csv
import io
import json

import pyarrow as pa
import pyarrow.parquet
import pytest
import sqlglot

from whyview.service.readers.view_rows import read_rows
from whyview.service.settings import Settings
from whyview.sql.catalog.schema import Schema, TableSpec
from whyview.sql.catalog.writer import new_database

VIEW = 'CREATE VIEW "a/b ""c""" AS SELECT * FROM "order"'

ROWS = """
SELECT * FROM (VALUES
    (2, '=1+1', -1.5::DOUBLE, DATE '2020-01-02', [1, 2], INTERVAL 1 DAY, '\\xFF'::BLOB),
    (1, 'a,"b"\nc', 'nan'::DOUBLE, DATE 'infinity', NULL, NULL, NULL),
    (3, NULL, 'inf'::DOUBLE, NULL, [], NULL, NULL),
    (3, NULL, 'inf'::DOUBLE, NULL, [], NULL, NULL)
) AS t(id, "@text; --", page, "when", list, span, bytes)
"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    path = tmp_path_factory.mktemp("rows") / "awkward.duckdb"
    with new_database(path) as writer:
        writer.add_table("order", sqlglot.parse_one(ROWS, read="duckdb"))
        writer.set_schema(Schema(tables={"order": TableSpec()}))
    return lambda format, limit=10, offset=0: read_rows(Settings(), path, VIEW, 'a/b "c"', format, limit, offset)[0]


def test_json_is_strict_and_pages_add_up(page):
    whole = json.loads(page("json"), parse_constant=pytest.fail)
    assert [(row["id"], row["page"], row["when"], row["list"]) for row in whole["rows"][:3]] == [
        (1, None, "infinity", None),
        (2, -1.5, "2020-01-02", [1, 2]),
        (3, None, None, []),
    ]
    assert [row for offset in range(5) for row in json.loads(page("json", 1, offset))["rows"]] == whole["rows"]


def test_csv_text_is_never_a_formula(page):
    header, *rows = csv.reader(io.StringIO(page("csv").decode(), newline=""))
    assert header[:3] == ["id", "'@text; --", "page"]
    assert [row[:3] for row in rows[:2]] == [["1", 'a,"b"\nc', "nan"], ["2", "'=1+1", "-1.5"]]


def test_arrow_and_parquet_keep_text_as_it_is(page):
    for table in (
        pa.ipc.open_stream(page("arrow")).read_all(),
        pyarrow.parquet.read_table(io.BytesIO(page("parquet"))),
    ):
        assert table["@text; --"].to_pylist() == ['a,"b"\nc', "=1+1", None, None]
        assert table["bytes"][1].as_py() == b"\xff"
