import re
import sqlite3

import duckdb
import jinja2
import pandas as pd
import pytest
import sqlglot
import yaml

import whyview
from support.random_aggregates import encodings_case
from support.typed_database import typed_case
from whyview.sql.views.export import DIALECTS
from whyview.sql.views.write import script

VIEWS = """CREATE OR REPLACE VIEW "why_my table" AS SELECT id, "Select" FROM "my table"
WHERE "Select" IN ('it''s', '{{ 7 * 7 }}', '{% x');"""
TABLE = """CREATE TABLE "my table" (id INT, "Select" TEXT);
INSERT INTO "my table" VALUES (1, 'it''s'), (2, '{{ 7 * 7 }}'), (3, '49');"""


@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_dialect_keeps_names_and_values(dialect):
    tree = sqlglot.parse(whyview.export(VIEWS, dialect).replace("\nGO\n", ""), read=dialect)[-1]
    assert {node.name for node in tree.find_all(sqlglot.exp.Column)} == {"id", "Select"}
    assert "it's" in {node.name for node in tree.find_all(sqlglot.exp.Literal)}


def test_the_sqlite_views_run_in_sqlite():
    connection = sqlite3.connect(":memory:")
    connection.executescript(TABLE + whyview.export(VIEWS, "sqlite") * 2)
    assert connection.execute('SELECT id FROM "why_my table"').fetchall() == [(1,), (2,)]


def test_dbt_models_render_to_the_same_rows_and_values_are_not_jinja(tmp_path):
    whyview.export(VIEWS, dbt=tmp_path / "models")
    (source,) = yaml.safe_load((tmp_path / "models" / "sources.yml").read_text())["sources"]
    tables = {table["name"]: table["identifier"] for table in source["tables"]}
    template = jinja2.Template((tmp_path / "models" / "why_my_table.sql").read_text())
    sql = template.render(config=lambda **_: "", source=lambda _, name: f'"{tables[name]}"')
    assert duckdb.connect().execute(TABLE + sql).fetchall() == [(1, "it's"), (2, "{{ 7 * 7 }}")]


def test_bad_input_writes_nothing(tmp_path):
    (tmp_path / "mine.sql").write_text("mine")
    with pytest.raises(whyview.WhyviewError, match="not an empty folder"):
        whyview.export(VIEWS, dbt=tmp_path)
    with pytest.raises(whyview.WhyviewError, match="postgres"):
        whyview.export(VIEWS, "postgress", dbt=tmp_path / "new")
    assert [path.name for path in tmp_path.iterdir()] == ["mine.sql"]


def test_views_go_back_to_the_schemas_of_a_duckdb_source(tmp_path):
    with duckdb.connect(tmp_path / "source.duckdb") as source:
        source.execute('CREATE SCHEMA s; CREATE TABLE s.t AS SELECT 1 AS id; CREATE TABLE "a.b" AS SELECT 2 AS id')
    database = whyview.load(tmp_path / "source.duckdb", tmp_path / "copy.duckdb")
    views = 'CREATE VIEW v AS SELECT "s.t".id FROM "s.t"; CREATE VIEW w AS SELECT id FROM "a.b"'
    script = whyview.export(views, database=database, dbt=tmp_path / "models")
    with duckdb.connect(tmp_path / "source.duckdb") as source:
        assert source.execute(script + "FROM v, w").fetchall() == [(1, 2)]
    sources = yaml.safe_load((tmp_path / "models" / "sources.yml").read_text())["sources"]
    assert [(s["name"], s["schema"], s["tables"][0]["identifier"]) for s in sources] == [
        ("whyview", "s", "t"),
        ("whyview_2", "main", "a.b"),
    ]
    assert "source('whyview_2', 'a_b')" in (tmp_path / "models" / "w.sql").read_text()


@pytest.mark.parametrize("dialect", ["postgres", "mysql"])
def test_long_names_stay_apart_and_a_dot_names_a_schema(dialect):
    views = "".join(f'CREATE VIEW {"v" * 70}{n} AS SELECT id FROM "sales.orders";' for n in range(2))
    made = [s for s in sqlglot.parse(whyview.export(views, dialect), read=dialect) if s.key == "create"]
    assert len({s.this.name[:63] for s in made if len(s.this.name) <= 63}) == 2
    assert {(t.db, t.name) for s in made for t in s.expression.find_all(sqlglot.exp.Table)} == {("sales", "orders")}


STANDARD = "ABS AVG CAST COALESCE COUNT EXP EXTRACT FLOOR GREATEST LEAST MAX MIN RANK SUM"
# From each system's manual.
OWN_FUNCTIONS = {
    "athena dune presto trino": "ARRAY_EXCEPT ARRAY_MIN TO_UNIXTIME",
    "bigquery": "UNIX_MICROS",
    "clickhouse": "Nullable toDateTime64 toUnixTimestamp64Micro",
    "databricks drill hive spark spark2": "UNIX_TIMESTAMP",
    "doris singlestore starrocks": "TIMESTAMPDIFF",
    "exasol": "SECONDS_BETWEEN",
    "fabric tsql": "COUNT_BIG DATEDIFF_BIG",
    "materialize redshift risingwave": "DATE_PART",
    "snowflake": "LEAST_IGNORE_NULLS",
}
RUN = ("duckdb", "mysql", "postgres", "sqlite")


@pytest.fixture(scope="module")
def distillations(tmp_path_factory):
    folder = tmp_path_factory.mktemp("distillations")
    return script(encodings_case(folder / "times.duckdb")[2]), typed_case(folder / "typed.duckdb", 1, infinite=True)[1]


@pytest.mark.parametrize("which", [0, pytest.param(1, marks=pytest.mark.slow)], ids=["times", "every-term"])
@pytest.mark.parametrize("dialect", sorted(set(DIALECTS) - {*RUN, "teradata"}))
def test_no_function_is_merely_passed_through(distillations, dialect, which):
    exported = whyview.export(distillations[which], dialect)
    called = set(re.findall(r"(\w+)\(", re.sub(r"(?m)^--.*|\bAS \w+\([\d, MAX]+\)", "", exported)))
    own = next((names for systems, names in OWN_FUNCTIONS.items() if dialect in systems.split()), "")
    assert "MAX" in called and called <= {*STANDARD.split(), *own.split()}


@pytest.mark.parametrize(
    ("dialect", "rest", "named"),
    [
        ("teradata", "epoch(a) FROM t", "epoch()"),
        ("bigquery", "my_macro(a) FROM t", "my_macro()"),
        ("mysql", "isfinite(a) FROM t", "isfinite()"),
        ("sqlite", "md5(a) FROM t", "md5()"),
        ("postgres", "*, count(*) FROM t GROUP BY ALL", "GROUP BY ALL"),
        ("snowflake", "* FROM generate_series(1, 3)", "generate_series()"),
        ("postgres", "t.a FROM t ASOF JOIN u ON t.a >= u.a", "ASOF"),
        ("mysql", "CAST(a AS DATE) + 7 FROM t", "+ or - on a time"),
        ("mysql", "count(*) FILTER (a > 1) FROM t", "FILTER"),
        ("sqlite", "a FROM t WHERE a LIKE 'ok%'", "LIKE"),
    ],
)
def test_what_a_dialect_lacks_is_refused_by_name(dialect, rest, named):
    with pytest.raises(whyview.WhyviewError, match=f"view v cannot be written in {dialect}.*{re.escape(named)}"):
        whyview.export(f"CREATE VIEW v AS SELECT {rest}", dialect)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_the_first_comment_says_whether_the_dialect_was_run(dialect):
    said = "run" if dialect in RUN else "have never run"
    assert whyview.export(VIEWS, dialect).startswith(f"-- whyview's tests {said} the {dialect} dialect")


def test_comments_go_with_their_views_and_stay_text(tmp_path):
    words = "42%: */ {{ 7 * 7 }} {% x '; SELECT 1; --"
    views = f'-- {words}\n{VIEWS}\n/* two\nDROP TABLE t; \\ */ CREATE VIEW w AS SELECT id FROM "why_my table";'
    for dialect in DIALECTS:
        exported = whyview.export(views, dialect)
        assert f"\n-- {words}\nCREATE" in exported and "\n-- two\n-- DROP TABLE t; \\.\nCREATE" in exported
    connection = sqlite3.connect(":memory:")
    connection.executescript(TABLE + whyview.export(views, "sqlite", dbt=tmp_path / "models"))
    assert connection.execute("SELECT id FROM w").fetchall() == [(1,), (2,)]
    model = jinja2.Template((tmp_path / "models" / "why_my_table.sql").read_text())
    assert f"\n-- {words}\n" in model.render(config=lambda **_: "", source=lambda *_: "t")


def test_instances_that_cannot_be_translated_come_from_a_table_that_a_comment_explains(tmp_path, monkeypatch, caplog):
    views = """CREATE VIEW why_instances AS SELECT range AS id FROM range(3);
        -- Types, for export: {"why_instances": {"id": "BIGINT"}}
        CREATE VIEW why_features AS SELECT id + 1 AS next FROM why_instances;"""
    exported = whyview.export(views, "sqlite")
    assert "range()" in exported and "need a table" in caplog.text
    monkeypatch.chdir(tmp_path)
    duckdb.connect().execute(views + re.search("COPY .* TO 'instances.csv'", exported)[0])
    table, connection = re.search(r"needs a table (\w+)", exported)[1], sqlite3.connect(":memory:")
    pd.read_csv("instances.csv").to_sql(table, connection)
    connection.executescript(exported)
    assert connection.execute("SELECT * FROM why_features").fetchall() == [(1,), (2,), (3,)]


def test_a_stored_task_says_how_to_get_its_table_unless_the_view_is_replaced(distillations):
    assert "run COPY _whyview.task_1 TO" in whyview.export(distillations[0], "postgres")
    own = "CREATE OR REPLACE VIEW why_instances AS SELECT owner AS id, t FROM dates;"
    replaced = whyview.export(distillations[0] + own, "postgres")
    assert "_whyview" not in replaced and replaced.count('CREATE VIEW "why_instances"') == 1
