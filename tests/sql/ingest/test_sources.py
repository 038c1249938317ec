"""DuckDB, SQLite and Parquet sources, use in place, and output that is whole or absent."""

import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from datetime import date, datetime

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from whyview.sql.database import Database
from whyview.sql.errors import DatabaseLockedError, NotFoundError, WhyviewError
from whyview.sql.ingest import store
from whyview.sql.ingest.load import inspect, load
from whyview.sql.tasks.instances import find_task, read_instances

SHOP = """
CREATE TABLE "my ""people"".v2" (
    "select" INTEGER, "名 前" TEXT, "it's" TEXT, rowid INTEGER, PRIMARY KEY ("select", "名 前")
);
CREATE TABLE "order" (
    id INTEGER PRIMARY KEY, "from" INTEGER, c0 TEXT, placed DATE, r BOOLEAN,
    FOREIGN KEY ("from", c0) REFERENCES "my ""people"".v2" ("select", "名 前")
);
INSERT INTO "my ""people"".v2" VALUES (1, 'O''Neil', ' NA ', 9), (2, '"', '007', 9);
INSERT INTO "order"
    VALUES (1, 2, '"', '2024-03-01', true), (2, 1, 'O''Neil', '2024-01-01', false), (3, 2, '"', NULL, true);
CREATE VIEW summary AS SELECT count(*) FROM "order";
"""
PEOPLE = 'my "people".v2'


def duckdb_file(path, script=SHOP):
    with duckdb.connect(path) as connection:
        connection.execute(script)
    return path


def sqlite_file(path, script=SHOP):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
    return path


@pytest.mark.parametrize("make", [duckdb_file, sqlite_file])
def test_declared_keys_and_awkward_names_survive(tmp_path, loaded, make):
    source = make(tmp_path / "shop [1]?#.db")
    before = source.read_bytes()
    database = loaded(source, inspect(source))
    tables = database.catalog.tables
    assert (set(tables), tables[PEOPLE].primary_key) == ({PEOPLE, "order"}, ("select", "名 前"))
    assert [(key.columns, key.parent) for key in tables["order"].foreign_keys] == [(("from", "c0"), PEOPLE)]
    assert database.connection.sql('FROM "order"').fetchall()[0] == (1, 2, '"', date(2024, 3, 1), True)
    assert database.connection.sql('FROM "my ""people"".v2"').fetchall() == [
        (1, "O'Neil", " NA ", 9),
        (2, '"', "007", 9),
    ]
    assert source.read_bytes() == before


def test_sqlite_cells_of_mixed_types(tmp_path, loaded):
    script = """CREATE TABLE t (a INTEGER, b REAL, c, d BLOB, e INTEGER REFERENCES gone, f NUMERIC);
        INSERT INTO t VALUES (1, 0.1 + 0.2, 1, x'00', NULL, 1), ('', 'NA', 'x', 'y', NULL, 1.5);"""
    database = loaded(sqlite_file(tmp_path / "t.sqlite", script))
    assert database.connection.sql("FROM t").fetchall() == [
        (1, 0.1 + 0.2, "1", b"\0", None, 1.0),
        (None, None, "x", b"y", None, 1.5),
    ]


def test_sqlite_times_in_any_of_their_three_forms(tmp_path, loaded, caplog):
    moment = "'2024-03-01 10:30:07'"
    julian, unix = f"julianday({moment})", f"strftime('%s', {moment}) + 0"
    source = sqlite_file(
        tmp_path / "t.db",
        f"""CREATE TABLE t (a DATETIME, b TIMESTAMP, c DATETIME, created_at REAL, price REAL, ts DATETIME, d DATE);
        INSERT INTO t VALUES ({julian}, ({unix}) * 1000, {moment}, {julian}, 2460370.5, {unix}, 7),
            (NULL, NULL, {julian}, NULL, NULL, NULL, NULL), (NULL, NULL, {unix}, NULL, NULL, NULL, NULL)""",
    )
    expected = datetime(2024, 3, 1, 10, 30, 7)
    rows = loaded(source, inspect(source)).connection.table("t").fetchall()
    assert rows[0] == (*[expected] * 4, 2460370.5, 1709289007, 7) and [row[2] for row in rows] == [expected] * 3
    assert "t.a holds Julian days" in caplog.text and "t.d is declared DATE, but 7 is no" in caplog.text
    assert loaded(source, "tables: {t: {types: {a: DOUBLE}}}").catalog.tables["t"].columns["a"] == "DOUBLE"


def test_a_unix_time_of_january_1970_is_no_julian_day(tmp_path, loaded):
    source = sqlite_file(tmp_path / "t.db", "CREATE TABLE t (a DATETIME); INSERT INTO t VALUES (2419200), (1709251200)")
    assert loaded(source).connection.table("t").fetchall() == [(datetime(1970, 1, 29),), (datetime(2024, 3, 1),)]


def test_sqlite_text_that_is_not_utf8_is_named(tmp_path, loaded, caplog):
    script = "CREATE TABLE t (a TEXT, b TEXT); INSERT INTO t VALUES ('é', 'x'), ('y', CAST(x'61e9' AS TEXT))"
    assert loaded(sqlite_file(tmp_path / "t.db", script)).connection.table("t").fetchall()[1] == ("y", "a\ufffd")
    assert "not UTF-8, first in the column b" in caplog.text


def test_a_proposal_counts_the_rows_that_join_under_the_collation(tmp_path, loaded):
    script = """CREATE TABLE orders (code TEXT COLLATE NOCASE PRIMARY KEY, created_at DATE);
        CREATE TABLE lines (id INT, code TEXT REFERENCES orders);
        INSERT INTO orders VALUES ('a', '2024-01-31'); INSERT INTO lines VALUES (1, 'A'), (2, 'a')"""
    assert loaded(sqlite_file(tmp_path / "t.db", script)).catalog.tables["lines"].time_from.parent == "orders"


def test_keys_join_as_under_sqlites_collations(tmp_path, loaded, caplog):
    script = """
        CREATE TABLE a_lines (shop TEXT, code TEXT, n INT, FOREIGN KEY (shop, code, n) REFERENCES orders);
        CREATE TABLE orders (shop TEXT COLLATE NOCASE REFERENCES shops, code TEXT COLLATE RTRIM, n INT,
            strict TEXT REFERENCES tags, PRIMARY KEY (shop, code, n));
        CREATE TABLE shops (id TEXT COLLATE NOCASE PRIMARY KEY); CREATE TABLE tags (id TEXT PRIMARY KEY);
        INSERT INTO shops VALUES ('Ab'); INSERT INTO tags VALUES ('x');
        INSERT INTO orders VALUES ('AB', 'k', 1, 'X'), ('ab', 'k', 2, 'x');
        INSERT INTO a_lines VALUES ('AB', 'k', 1), ('zz', 'k', 1), ('aB', 'k  ', 2), ('ab', 'K', 2),
            ('AB', 'k', NULL)"""
    database = loaded(sqlite_file(tmp_path / "t.db", script))
    assert database.connection.table("orders").fetchall() == [("Ab", "k", 1, "X"), ("Ab", "k", 2, "x")]
    lines = [("Ab", "k", 1), ("zz", "k", 1), ("Ab", "k", 2), ("ab", "K", 2), ("AB", "k", None)]
    assert database.connection.table("a_lines").fetchall() == lines
    assert "orders.shop: 2 row(s) join shops only under the source's collation" in caplog.text


@pytest.mark.slow
def test_every_duckdb_type_is_copied(tmp_path, loaded):
    script = """CREATE TYPE mood AS ENUM ('ok', 'bad'); CREATE SCHEMA other; CREATE TABLE other.t AS SELECT 1 AS id;
        CREATE TABLE t AS SELECT 1::UHUGEINT AS id, 'ok'::mood AS a, [1, 2] AS b, {'x': 1} AS c, MAP {1: 'a'} AS d,
        TIMESTAMPTZ '2024-01-01 00:00:00+02' AS e, INTERVAL 1 DAY AS f, 1.50 AS g, uuid() AS h, 'x'::BLOB AS i,
        '{}'::JSON AS j, [1.0]::FLOAT[1] AS k, 'infinity'::DATE AS l, TIME '10:00:00' AS m, 5::BIGNUM AS n"""
    source = duckdb_file(tmp_path / "t.duckdb", script)
    text = "SELECT typeof(COLUMNS(*)), CAST(COLUMNS(* EXCLUDE e) AS VARCHAR), epoch(e) FROM main.t"
    with duckdb.connect(source) as connection:
        expected = connection.sql(text).fetchall()
    database = loaded(source, inspect(source))
    assert database.connection.sql(text).fetchall() == expected
    assert "other.t" in database.catalog.tables


def test_a_variant_is_stored_as_json(tmp_path, loaded):
    database = loaded(duckdb_file(tmp_path / "t.duckdb", "CREATE TABLE t AS SELECT 5::VARIANT AS v"))
    assert database.connection.sql("SELECT typeof(v), v FROM t").fetchall() == [("JSON", "5")]


def test_parquet_files_and_folders_of_parts(folder, loaded):
    source = folder({})
    pq.write_table(pa.table({"id": [1], "code": ["12"], "created": ["2024-01-31"]}), source / "shops[1].parquet")
    for year in (2023, 2024):
        (source / "sales" / f"year={year}").mkdir(parents=True)
        pq.write_table(pa.table({"id": [year]}), source / "sales" / f"year={year}" / "part-0.parquet")
    database = loaded(source)
    assert database.connection.sql('FROM "shops[1]"').fetchall() == [(1, "12", date(2024, 1, 31))]
    assert database.connection.sql("FROM sales").fetchall() == [(2023, 2023), (2024, 2024)]


@pytest.mark.parametrize(("limit", "order"), [(3, [2, 4, 1, 3]), (4, [1, 2, 3, 4])])
def test_big_tables_are_stored_in_order_of_time(tmp_path, loaded, monkeypatch, limit, order):
    monkeypatch.setattr(store, "SORTED_FROM", limit)
    script = """CREATE TABLE a AS
        FROM (VALUES (1, '2024-02-01'), (2, '2024-01-01'), (3, NULL), (4, '2024-01-01')) v(id, t);
        CREATE TABLE b AS SELECT id FROM a"""
    schema = "tables: {a: {primary_key: id, time_column: t}, b: {foreign_keys: {id: a}, time_from: id}}"
    database = loaded(duckdb_file(tmp_path / "t.duckdb", script), schema)
    for name in "ab":
        assert [row[0] for row in database.connection.sql(f"FROM {name}").fetchall()] == order


def test_a_loaded_file_loads_again_with_its_keys_and_tasks(folder, loaded, caplog):
    source = folder({"a.csv": "id,y,day\n1,0,2024-01-01\n2,1,2024-01-02\n"})
    first = loaded(source, "tables: {a: {primary_key: id}}\ntasks: {old: {entity: a, label: y}}")
    second = loaded(first.path, "tasks: [{name: new, entity: a}]")
    assert second.catalog.tables == first.catalog.tables
    assert [task.name for task in second.catalog.schema.tasks] == ["old", "new"]
    assert list(read_instances(second, find_task(second, "old"), "all").labels) == [0, 1]
    assert "Assumed" not in caplog.text


def test_use_in_place(tmp_path):
    source, beside = duckdb_file(tmp_path / "shop.duckdb"), tmp_path / "shop.schema.yaml"
    before = source.read_bytes()
    with pytest.raises(WhyviewError, match=r"whyview inspect .*shop\.schema\.yaml.*whyview load"):
        Database(source)
    text = inspect(source) + "tasks:\n  paid: {entity: order, label: r}\n"
    beside.write_text(text, encoding="utf-8")
    with Database(source) as database:
        assert len(database.catalog.foreign_keys) == 1
        assert list(read_instances(database, find_task(database, "paid"), "all").labels) == [1, 0, 1]
    assert source.read_bytes() == before
    with Database(load(source, tmp_path / "copy.duckdb")) as database:
        assert find_task(database, "paid").hidden == (("order", "r"),)
    beside.write_text(text.replace("r: BOOLEAN", "r: DOUBLE"), encoding="utf-8")
    with pytest.raises(WhyviewError, match="has type BOOLEAN, not DOUBLE"):
        Database(source)


def test_a_task_in_the_schema_file_reads_no_other_file(folder, loaded):
    source = folder({"a.csv": "id\n1\n"})
    with pytest.raises(WhyviewError, match="disabled"):
        loaded(source, f"tasks: {{t: {{entity: a, query: \"SELECT * FROM read_csv('{source}/a.csv')\"}}}}")


@contextmanager
def held_for_writing(path):
    script = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    with subprocess.Popen([sys.executable, "-c", script, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        yield


def test_a_locked_file_is_neither_read_nor_replaced(tmp_path, folder):
    held = duckdb_file(tmp_path / "held.duckdb")
    with held_for_writing(held):
        for attempt in (
            lambda: Database(held),
            lambda: load(held, tmp_path / "out.duckdb"),
            lambda: load(folder({"a.csv": "id\n1\n"}), held),
        ):
            with pytest.raises(DatabaseLockedError, match="Close that DuckDB shell"):
                attempt()


@pytest.mark.parametrize("make", [duckdb_file, sqlite_file, lambda path: pq.write_table(pa.table({"a": [1]}), path)])
def test_a_cut_file_is_named(tmp_path, make):
    source = tmp_path / "cut.parquet"
    make(source)
    source.write_bytes(source.read_bytes()[:120])
    with pytest.raises(WhyviewError, match=r"cut\.parquet"):
        load(source, tmp_path / "out.duckdb")
    assert list(tmp_path.iterdir()) == [source]


def test_a_failed_or_stopped_load_leaves_the_old_file(tmp_path, folder):
    source = folder({"a.csv": "id\n1\n"})
    out = load(source, tmp_path / "out.duckdb")
    before = out.read_bytes()

    def stop(stage, done):
        if stage == "Checking keys":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        load(source, out, progress=stop)
    with pytest.raises(WhyviewError, match="is empty"):
        load(folder({"b.csv": ""}), out)
    with pytest.raises(WhyviewError, match="it is an input"):
        load(out, out)
    assert (out.read_bytes(), sorted(tmp_path.iterdir())) == (before, [out, source])


def test_sources_that_are_none(tmp_path, folder):
    with pytest.raises(NotFoundError, match="does not exist"):
        load("data/shop.sqlite", tmp_path / "out.duckdb")
    with pytest.raises(WhyviewError, match="no CSV or Parquet file"):
        load(folder({"notes.md": "x"}), tmp_path / "out.duckdb")
    with pytest.raises(WhyviewError, match="would both be the table"):
        load(folder({"a.csv": "id\n", "A.tsv": "id\n"}), tmp_path / "out.duckdb")
