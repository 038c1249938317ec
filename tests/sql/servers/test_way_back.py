"""Exported views run on the source, again and again, and select the rows that they select in DuckDB."""

from decimal import Decimal

import numpy as np
import pytest

import whyview
from whyview.sql.database import Database
from whyview.sql.safety import parse_statements


def spelled(cell):
    """A cell as both clients and DuckDB would print it."""
    text = "" if cell in (None, "NULL") else str(cell)
    try:
        return Decimal(text)
    except ArithmeticError:
        return text


def assert_same_rows(source, path, views, **options):
    """Returns the number of rows in each view."""
    script, counts = whyview.export(views, **options), []
    source.run(script)
    source.run(script)
    with Database(path) as database:
        for statement in parse_statements(views, "The views"):
            rows = database.connection.sql(statement.expression.sql("duckdb"))
            ours = rows.select("CAST(COLUMNS(lambda name: name <> 'row_id') AS VARCHAR)").fetchall()
            theirs = source.run(
                f"SELECT * FROM {statement.this.sql('postgres' if source.is_postgres else 'mysql', identify=True)}"
            )
            ours, theirs = (sorted((tuple(map(spelled, row)) for row in side), key=str) for side in (ours, theirs))
            assert ours == theirs, script
            counts.append(len(ours))
    return counts


def test_from_a_url_to_views_on_the_source(source, tmp_path):
    random, other = np.random.default_rng(0), f"{source.name}_sales"
    late = random.integers(1, 10, 400)
    people = ", ".join(f"({n}, {random.integers(18, 80)}, {late[n] > 6})" for n in range(400))
    orders = ", ".join(f"({n}, {n // 2}, {late[n // 2] / 10}, {random.integers(1, 9)})" for n in range(800))
    source.run(f"""
        CREATE SCHEMA {other};
        CREATE TABLE people (id INT PRIMARY KEY, age INT, churned BOOLEAN);
        CREATE TABLE {other}.Orders (id INT PRIMARY KEY, buyer INT, delay FLOAT(24), items INT,
            FOREIGN KEY (buyer) REFERENCES {"public" if source.is_postgres else source.name}.people (id));
        INSERT INTO people VALUES {people}; INSERT INTO {other}.Orders VALUES {orders};
        {"" if source.is_postgres else f"GRANT SELECT ON {other}.* TO reader"}""")
    (tmp_path / "churn.yaml").write_text("{entity: people, label: churned}")
    database = whyview.load(source.url, tmp_path / "shop.duckdb", tables=["people", f"{other}.*"])
    model = whyview.train(database, tmp_path / "churn.yaml", tmp_path / "m.whyview", epochs=40, neighbors=[4])
    # The later views have the names of the first, and other columns.
    for language in ("projection", "selection", "join-projection"):
        result = whyview.explain(database, model, tmp_path / "churn.yaml", language=language, details=False)
        assert "delay" in result.sql
        assert all(assert_same_rows(source, database, result.sql, database=database))


ROWS = """(1, 0.7, 'Oslo', 'ab', 'low', '2024-01-01 08:00:00', '2024-01-01', TRUE, 1.5),
    (2, 0.1, 'oslo', 'b', 'high', '2024-01-01 10:00:00', '2024-01-02', FALSE, 10),
    (3, 0.9, 'Oslo ', 'B', 'high', '2024-01-02 08:00:00', {no_day}, TRUE, {no_number}),
    (4, NULL, 'Öslo', NULL, NULL, NULL, NULL, NULL, NULL)"""
WITHOUT_TYPES = ["city = 'Oslo'", "city IN ('oslo', 'Öslo')", "city <> 'oslo'", "id > 1.5", "paid = TRUE"]
FLOATS = ["share >= 0.7", "share <= 0.1", "share BETWEEN 0.7 AND 0.9", "share IN (0.7, 0.1)", "0.7 > share"]
WITH_TYPES = [
    "city > 'a'",
    "code = 'ab' OR code = 'b '",
    "level > 'i'",
    "level NOT IN ('low', 'unheard of')",
    "seen >= '2024-01-01 00:00:00+00'",
    "seen < '2024-01-01'",
    "seen < DATE '2024-01-01'",
    "day < '2024-01-02'",
    "day >= '2024-01-02 12:00:00'",
    "day IS NULL",
    "amount > 2",
    "T.ID = 2",
]


def test_comparisons_mean_the_same(source, tmp_path):
    if source.is_postgres:
        source.run("CREATE TYPE level AS ENUM ('low', 'high')")
        types, gaps = ('TEXT COLLATE "en-x-icu"', "level", "TIMESTAMPTZ"), {"no_day": "NULL", "no_number": "'NaN'"}
    else:
        types = ("TEXT CHARACTER SET latin1", "ENUM('low', 'high')", "TIMESTAMP NULL")
        gaps = {"no_day": "'0000-00-00'", "no_number": "NULL"}
    columns = "id INT PRIMARY KEY, share FLOAT(24), city {}, code CHAR(3), level {}, seen {}, day DATE".format(*types)
    source.run(
        f"CREATE TABLE t ({columns}, paid BOOLEAN, amount DECIMAL(5,1)); INSERT INTO t VALUES {ROWS.format(**gaps)}"
    )
    database = whyview.load(source.url, tmp_path / "t.duckdb")
    for conditions, options in [
        (WITHOUT_TYPES + FLOATS + WITH_TYPES, {"database": database}),
        (WITHOUT_TYPES + FLOATS * source.is_postgres, {"dialect": "postgres" if source.is_postgres else "mysql"}),
    ]:
        views = "".join(f"CREATE VIEW v{at} AS SELECT id FROM t WHERE {c};" for at, c in enumerate(conditions))
        assert all(0 < count < 4 for count in assert_same_rows(source, database, views, **options))


def test_only_a_foreign_key_joins_by_the_sources_collation(source, tmp_path):
    text = "CITEXT" if source.is_postgres else "VARCHAR(3)"
    source.run(f"""{"CREATE EXTENSION citext;" * source.is_postgres}
        CREATE TABLE a (code {text} PRIMARY KEY);
        CREATE TABLE b (id INT, code {text} REFERENCES a (code), note {text});
        INSERT INTO a VALUES ('x'); INSERT INTO b VALUES (1, 'x', 'x'), (2, 'X', 'X')""")
    database = whyview.load(source.url, tmp_path / "t.duckdb")
    views = "".join(f"CREATE VIEW by_{c} AS SELECT b.id FROM b JOIN a ON b.{c} = a.code;" for c in ("code", "note"))
    assert assert_same_rows(source, database, views, database=database) == [2, 1]


def test_a_flat_table_and_the_parents_made_of_it(source, tmp_path, caplog):
    rows = ", ".join(f"({n % 20}, {n % 20 % 3 + (n < 2)}, '{2024 - n // 20}-01-01', {n % 7})" for n in range(400))
    source.run(f"CREATE TABLE sales (customer_id INT, tier INT, day DATE, items INT); INSERT INTO sales VALUES {rows}")
    (tmp_path / "s.yaml").write_text(
        "tables: {sales: {row_number: row_id}, customers: {distinct: {table: sales, key: customer_id, columns: tier}}}"
    )
    database = whyview.load(source.url, tmp_path / "t.duckdb", schema=tmp_path / "s.yaml")
    views = """CREATE VIEW a AS SELECT customer_id, tier FROM customers;
        CREATE VIEW b AS SELECT s.row_id, s.items FROM sales AS s
        JOIN customers ON s.customer_id = customers.customer_id WHERE customers.tier = 0"""
    assert assert_same_rows(source, database, views, database=database) == [20, 140]
    assert "the exported views do not show it" in caplog.text
    with pytest.raises(whyview.WhyviewError, match="row number"):
        whyview.export("CREATE VIEW c AS SELECT items FROM sales WHERE row_id < 5", database=database)
