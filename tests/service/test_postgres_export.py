"""Distilled views, exported for PostgreSQL, give there what they give in DuckDB."""

# ruff: noqa: F811

from decimal import Decimal

import pytest
from service.workers.test_team import postgres, pytestmark  # noqa: F401

import whyview
from support.aggregates import RULES, shop, three_classes, with_views
from support.random_aggregates import encodings_case, random_case
from whyview.sql.views.write import script

TYPES = {"DOUBLE": "DOUBLE PRECISION", "FLOAT": "REAL"}


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def assert_same_rows(server, database, sql, names):
    import psycopg

    with with_views(database, sql) as duck, psycopg.connect(f"{server.url}/whyview") as pg:
        pg.execute("CREATE SCHEMA _whyview; SET TIME ZONE 'Pacific/Kiritimati'")
        for schema, table in duck.sql("SELECT schema_name, table_name FROM duckdb_tables()").fetchall():
            name = quoted(table) if schema == "main" else f"{schema}.{table}"
            rows = duck.sql(f"FROM {name}")
            if schema == "main" and "." in table:  # The export takes a dot for the end of a schema's name.
                name = ".".join(map(quoted, table.split(".")))
                pg.execute(f"CREATE SCHEMA {quoted(table.split('.')[0])}")
            columns = (f"{quoted(c)} {TYPES.get(str(t), t)}" for c, t in zip(rows.columns, rows.types, strict=True))
            pg.execute(f"CREATE TABLE {name} ({', '.join(columns)})")
            with pg.cursor().copy(f"COPY {name} FROM STDIN") as copy:
                for row in rows.select("CAST(COLUMNS(*) AS VARCHAR)").fetchall():
                    copy.write_row(row)
        pg.execute("ANALYZE")
        for _ in range(2):
            pg.execute(whyview.export(sql, "postgres"))
        keys = len(duck.table(names[0]).columns)
        for name in names[1:]:
            ours, theirs = (
                {r[:keys]: r[keys:] for r in c.execute(f"SELECT * FROM {name}").fetchall()} for c in (duck, pg)
            )
            assert ours and ours.keys() == theirs.keys()
            for key, row in ours.items():
                assert [float(v) if isinstance(v, Decimal) else v for v in theirs[key]] == pytest.approx(row, abs=1e-9)
        pg.rollback()


@pytest.mark.parametrize("seed", range(12))
def test_random_models_on_awkward_databases(postgres, tmp_path, seed):
    path, _, _, written = random_case(tmp_path / "random.duckdb", seed)
    assert_same_rows(postgres, path, script(written), [view.name for view in written])


def test_times_of_any_encoding(postgres, tmp_path):
    path, _, written = encodings_case(tmp_path / "times.duckdb")
    assert_same_rows(postgres, path, script(written), [view.name for view in written])


def test_a_distilled_multiclass_model(postgres, tmp_path):
    database = shop(tmp_path / "shop.duckdb", RULES["recent"], kind="multiclass", customers=150)
    found = whyview.distill(database, three_classes, "rule")
    assert len(found.terms) >= 3
    assert_same_rows(postgres, database, found.sql, [view.name for view in found.views])
