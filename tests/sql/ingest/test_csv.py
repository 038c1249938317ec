"""CSV files as people save them give the clean file's table, or a message with the line."""

import csv
import gzip
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.ingest.cells.survey import HEAD
from whyview.sql.ingest.load import load

CLEAN = "id,city,zip,day,price\n1,Zürich,01234,2024-01-31,1234.5\n2,Oslo,90210,2024-02-01,-0.25\n3,,00501,,\n"
TABLE = {
    "id": ("BIGINT", ["1", "2", "3"]),
    "city": ("VARCHAR", ["Zürich", "Oslo", None]),
    "zip": ("VARCHAR", ["01234", "90210", "00501"]),
    "day": ("DATE", ["2024-01-31", "2024-02-01", None]),
    "price": ("DOUBLE", ["1234.5", "-0.25", None]),
}
SEMICOLONS = CLEAN.replace(",", ";")


def dates(first, second):
    return CLEAN.replace("2024-01-31", first).replace("2024-02-01", second)


SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "decimal commas": SEMICOLONS.replace("1234.5", "1.234,5").replace("0.25", "0,25"),
    "backslash N": CLEAN.replace("3,,00501,,", r"3,\N,00501,\N,\N"),
    "NA": CLEAN.replace("3,,00501,,", "3,NA,00501,NA,NA"),
    "title": "Sales, by city\n\n" + CLEAN,
    "short and blank rows": CLEAN.replace("3,,00501,,", "\n  \n3,,00501\n,,,,"),
    "day first": dates("31/01/2024", "01/02/2024"),
    "month first": dates("1/31/2024", "2/1/2024"),
}
RARE_SPELLINGS = {
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "padded title": "Sales;;;;\n;;;;\n" + SEMICOLONS,
    "notes": "Exported,2024-03-01\nBy,Jo\n\n" + CLEAN,
    "comments": "# made today, by Jo, for Al, at home, in haste\n# v2\n" + CLEAN,
    "weekdays": dates('"Wed, 31st Jan 2024"', "Thursday 1 February 2024"),
    "group names": "Where,,,When,\n" + CLEAN,
    "spaces": CLEAN.replace(",", " ,  ").replace("Oslo ", '"Oslo"'),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("2,Oslo", "id,city,zip,day,price\n2,Oslo"),
    "totals": CLEAN + "Total,,,,1234.25\n",
    "footer": CLEAN + "(3 rows)\n",
    "dotted dates": dates("31.01.2024", "1.2.2024"),
    "month names": dates("31 Jan 2024", '"February 1, 2024"'),
    "year first": dates("2024/01/31", "2024/2/1"),
    "compact dates": dates("20240131", "20240201"),
    "serial dates": dates("45322", "45323"),
    "accounting": CLEAN.replace("1234.5", '"$1,234.50"').replace("-0.25", "($0.25)"),
    "signs": CLEAN.replace("1234.5", "1.2345e+03").replace("-0.25", "\u22120.25"),
    "ids with a point": CLEAN.replace("\n2,", "\n2.0,"),
}


@pytest.mark.parametrize(
    "content",
    [pytest.param(content, id=name) for name, content in SPELLINGS.items()]
    + [pytest.param(content, id=name, marks=pytest.mark.slow) for name, content in RARE_SPELLINGS.items()],
)
def test_other_spellings_give_the_clean_table(read, content):
    assert read(content) == TABLE


AMBIGUOUS = {
    "day or month": ("n,v\n1,\n2,01/02/2024\n", 3, "read: {date_format: '%d/%m/%Y'}", [None, "2024-02-01"]),
    "two-digit year": ("n,v\n1,1/31/24 9:30\n", 2, "read: {date_format: '%m/%d/%y'}", ["2024-01-31 09:30:00"]),
    "point": ("n;v\n1;7\n2;1.234\n", 3, "read: {decimal: ','}", ["7", "1234"]),
    "comma": ('n,v\n1,"1,234"\n', 2, "read: {decimal: '.'}", ["1234"]),
    "code page": ("n,v\n1,a\n2,Москва\n".encode("cp1251"), 3, "read: {encoding: cp1251}", ["a", "Москва"]),
    "long row": ("n,v\n1,a\n\n2,b,c\n3,d\n", 4, "read: {skip_lines: 4}", ["a", "d"]),
    "no header": ("1,a\n2,b\n", 1, "read: {header_line: 0, columns: [n, v]}", ["a", "b"]),
    "units": ("n,v\npcs,kg\n1,5\n2,6\n", 2, "read: {skip_lines: [2]}", ["5", "6"]),
    "backslashes": ('n,v\n1,"a \\"b\\" c"\n', 2, "read: {escape: '\\'}", ['a "b" c']),
    "open quote": ('n,v\n1,a\n2,"b\n3,c\n', 3, "read: {quote: ''}", ["a", '"b', "c"]),
    "both orders": ("n,v\n1,31/01/2024\n2,01/31/2024\n", 3, "types: {v: text}", ["31/01/2024", "01/31/2024"]),
}


@pytest.mark.slow
@pytest.mark.parametrize(("content", "line", "mend", "values"), AMBIGUOUS.values(), ids=AMBIGUOUS)
def test_a_doubt_names_its_line_and_the_schema_file_settles_it(read, content, line, mend, values):
    with pytest.raises(WhyviewError, match=rf"t\.csv, line {line}: .*schema file"):
        read(content)
    assert read(content, mend)["v"][1] == values


def test_one_column_settles_the_doubt_in_another(read):
    table = read("a;b;c;d\n1.234;0,5;01/02/2024;13/02/2024\n")
    assert (table["a"][1], table["c"][1]) == (["1234"], ["2024-02-01"])


def test_identifiers_keep_every_digit(read):
    table = read("a,b,c,d\n9007199254740993,123456789012345678901234,+4412345678,1E5\n1,2,+4412345679,2E3\n")
    assert table == {
        "a": ("BIGINT", ["9007199254740993", "1"]),
        "b": ("VARCHAR", ["123456789012345678901234", "2"]),
        "c": ("VARCHAR", ["+4412345678", "+4412345679"]),
        "d": ("VARCHAR", ["1E5", "2E3"]),
    }


def test_times_are_stored_in_utc(read):
    table = read("a,b\n2024-01-31T23:30:00 +02:00,1/31/2024 1:05 PM\n2024-01-31T10:00:00Z,1/31/2024\n")
    assert table["a"] == ("TIMESTAMP", ["2024-01-31 21:30:00", "2024-01-31 10:00:00"])
    assert table["b"] == ("TIMESTAMP", ["2024-01-31 13:05:00", "2024-01-31 00:00:00"])


def test_namibia_is_not_missing(read, caplog):
    content = "country,n\nDE,1\nNA,2\n"
    assert read(content)["country"][1] == ["DE", "NA"]
    assert "line 3: 'NA' in the column country is read as text" in caplog.text
    assert read(content, "read: {null_values: NA}")["country"][1] == ["DE", None]


def test_a_stray_value_is_named_and_nothing_is_dropped(read, caplog):
    content = 'note,v,d\n"two\nlines",1,2024-01-01\n\nb,2,2024-02-30\nc,about 3,2024-01-03\n'
    table = read(content)
    assert (table["v"], table["d"][0]) == (("VARCHAR", ["1", "2", "about 3"]), "VARCHAR")
    assert "line 6: 'about 3'" in caplog.text
    assert "line 5: '2024-02-30'" in caplog.text
    with pytest.raises(WhyviewError, match="line 6: 'about 3' in the column v does not fit"):
        read(content, "types: {v: DOUBLE}")


def test_the_last_row_of_a_long_file_counts(read):
    rows = "".join(f"{n},{n},{n},2024-01-01,word,{n}\n" for n in range(HEAD + 1))
    table = read(f"a,b,c,d,e,f\n{rows}0.5,007,NA,2024-01-01 10:00,NA,\\N\n")
    assert [(kind, values[-1]) for kind, values in table.values()] == [
        ("DOUBLE", "0.5"),
        ("VARCHAR", "007"),
        ("BIGINT", None),
        ("TIMESTAMP", "2024-01-01 10:00:00"),
        ("VARCHAR", None),
        ("BIGINT", None),
    ]


def test_what_only_resembles_a_number_or_a_date_is_text(read):
    table = read('ip,version,tags,x\n10.100.200.101,10.11.12,"1,2",0.5\n')
    assert [kind for kind, _ in table.values()] == ["VARCHAR", "VARCHAR", "VARCHAR", "DOUBLE"]


def test_a_stated_type_never_rounds(read):
    assert read("v\n007\n", "types: {V: integer}")["v"] == ("INTEGER", ["7"])
    with pytest.raises(WhyviewError, match=r"line 3: '1\.5'"):
        read("v\n1\n1.5\n", "types: {v: BIGINT}")


def test_unnamed_and_repeated_names_get_their_own(read):
    assert list(read(",c1,C1,r\n0,a,b,5\n1,c,d,6\n")) == ["column_1", "c1", "C1_2", "r"]


def test_a_company_called_total_is_kept(read):
    assert read("name,v\nShell,1\nBP,2\nTotal,9\n")["name"][1] == ["Shell", "BP", "Total"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "is empty"), (b"PK\x03\x04abc", "Excel"), ("n,v\n1,é\n".encode() + b"2,\xe9\n", "line 3.*mixes encodings")],
)
def test_what_is_no_table_is_refused(read, content, cause):
    with pytest.raises(WhyviewError, match=cause):
        read(content)


def test_compressed_files_and_capital_endings(folder, loaded):
    database = loaded(folder({"a.csv.gz": gzip.compress(b"id\n1\n"), "B.TSV": "id\tv\n", "._a.csv": b"\0\5"}))
    assert list(database.catalog.tables) == ["a", "B"]
    assert database.connection.sql("SELECT id FROM a").fetchall() == [(1,)]


CELLS = st.text("ab ,;\"'\n\\é", max_size=6).map(lambda text: f"x{text}y")


@pytest.mark.slow
@settings(max_examples=15)
@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=5), st.sampled_from(",;\t|"), st.booleans())
def test_both_parsers_return_what_was_written(tmp_path_factory, cells, delimiter, ragged):
    rows = [(number, *pair) for number, pair in enumerate(cells)]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("id", "a", "b"), *rows, *[(99,)] * ragged])
    source = tmp_path_factory.mktemp("csv") / "t.csv"
    source.write_bytes(text.getvalue().encode())
    with Database(load(source, source.with_suffix(".duckdb"))) as database:
        assert database.connection.sql("FROM t").fetchall() == rows + [(99, None, None)] * ragged


def test_numbers_with_exponents_units_and_currencies(read):
    columns = {
        "decimals": (["1012.5", "1e3"], [1012.5, 1000]),
        "counts": (["250", "2E3"], [250, 2000]),
        "powers": (["1e3", "5e-1"], [1000, 0.5]),
        "weight": (["12kg", "1.5 kg"], [12, 1.5]),
        "heat": (["-3°C", "21.5°C"], [-3, 21.5]),
        "area": (["80 m²", "95m²"], [80, 95]),
        "term": (["36 months", "60 months"], [36, 60]),
        "price": (["USD 12.50", "USD -3"], [12.5, -3]),
        "fee": (["R$ 7", "8"], [7, 8]),
        "cost": (["12EUR", "0.5 EUR"], [12, 0.5]),
    }
    texts = {"part_code": ["12E3", "450"], "seat": ["12A", "14A"], "mixed": ["$5", "€6"], "share": ["5%", "0.1"]}
    cells = {name: written for name, (written, _) in columns.items()} | texts
    found = read("\n".join(map(",".join, [cells, *zip(*cells.values(), strict=True)])))
    assert {name: list(map(float, found[name][1])) for name in columns} == {n: v for n, (_, v) in columns.items()}
    assert {name for name, (kind, _) in found.items() if kind == "VARCHAR"} == set(texts)
