import sqlite3

import duckdb
import jinja2
import pytest
import sqlglot
import yaml

import whyview
from whyview.sql.views.export import DIALECTS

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
