import duckdb
import pytest
from sqlglot.dialects.duckdb import DuckDB

from support.databases import shop
from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, ColumnRef
from whyview.sql.catalog.schema import Schema, TableSpec
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.parse import parse_views
from whyview.sql.views.predicates import Condition, Filter, Value
from whyview.sql.views.write import script, views


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with Database(shop(tmp_path_factory.mktemp("parse") / "shop.duckdb")) as opened:
        yield opened


def parsed(database, select):
    return parse_views(f"CREATE VIEW v AS {select}", database.catalog).explanation


@pytest.mark.parametrize(
    "select",
    [
        "SELECT o.amount, c.age FROM orders o JOIN customers c ON o.customer = c.id",
        "select AMOUNT, Age from ORDERS inner join main.Customers on (customers.id = orders.CUSTOMER) -- note",
        "SELECT amount AS x, (age) FROM orders, customers WHERE orders.customer = customers.id",
        "(SELECT * EXCLUDE (product, channel, city, born) FROM customers c JOIN orders o ON c.id = customer);",
        "SELECT o.* EXCLUDE (product, channel) RENAME (amount AS x), age, 1 "
        "FROM orders o JOIN customers c ON customer = c.id",
    ],
)
def test_a_join_can_be_written_in_any_usual_way(database, select):
    found = parsed(database, select)
    assert sorted(map(str, found.columns)) == ["customers.age", "orders.amount"]
    assert list(map(str, found.joins)) == ["orders.customer"]


@pytest.mark.parametrize(
    "where",
    [
        "channel = 'web'",
        "channel NOT IN ('web', 'x') AND 30 < amount",
        "amount NOT BETWEEN 10 AND 40.5",
        "NOT (product IS NULL OR amount >= 2e1) AND (channel <> 'web' OR day < DATE '2020-02-01')",
        "product IS NOT NULL AND NOT product IN (1, -2) OR day >= '2020-03-01'::TIMESTAMP",
        "FALSE OR amount <= 5",
    ],
)
def test_a_parsed_predicate_selects_the_rows_that_duckdb_selects(database, where):
    understood = trees.text(parsed(database, f"SELECT id FROM orders WHERE {where}").filter_of("orders").tree())
    ours, theirs = (
        database.connection.execute(f"SELECT id FROM orders WHERE {w}").fetchall() for w in (understood, where)
    )
    assert ours == theirs and 0 < len(ours) < 400


def test_a_column_in_a_predicate_is_shown(database):
    assert parsed(database, "SELECT id FROM orders WHERE amount > 3").columns == {("orders", "amount")}


@pytest.mark.parametrize(
    ("sql", "named"),
    [
        ("SELECT channel FROM orders GROUP BY channel", "GROUP BY"),
        ("SELECT DISTINCT channel FROM orders", "DISTINCT"),
        ("SELECT id FROM orders LIMIT 3", "LIMIT"),
        ("SELECT id FROM orders ORDER BY id", "ORDER BY"),
        ("SELECT id FROM orders USING SAMPLE 5", "SAMPLE"),
        ("SELECT id FROM orders QUALIFY row_number() OVER () = 1", "QUALIFY"),
        ("SELECT sum(amount) FROM orders", "aggregate"),
        ("SELECT rank() OVER (ORDER BY id) FROM orders", "window"),
        ("SELECT amount * 2 FROM orders", "amount \\* 2"),
        ("SELECT COLUMNS('a.*') FROM orders", "COLUMNS"),
        ("SELECT * REPLACE (0 AS amount) FROM orders", "REPLACE"),
        ("SELECT id FROM orders UNION SELECT id FROM customers", "UNION"),
        ("WITH d AS (DELETE FROM orders RETURNING *) SELECT * FROM d", "WITH"),
        ("SELECT * FROM (SELECT * FROM orders)", "subquery"),
        ("SELECT * FROM read_csv('x.csv')", "function"),
        ("SELECT * FROM orders AS o(a, b)", "column list"),
        ("SELECT * FROM orders WHERE id IN (SELECT 1)", "subquery"),
        ("SELECT * FROM orders WHERE channel LIKE 'w%'", "LIKE"),
        ("SELECT * FROM orders WHERE abs(amount) > 1", "function"),
        ("SELECT * FROM orders WHERE amount > id", "two columns"),
        ("SELECT * FROM orders WHERE amount = NULL", "IS NULL"),
        ("SELECT * FROM orders o LEFT JOIN customers c ON o.customer = c.id", "LEFT JOIN"),
        ("SELECT * FROM orders JOIN customers USING (id)", "not a whole foreign key"),
        ("SELECT * FROM orders, customers", "CROSS JOIN"),
        ("SELECT 1 FROM orders o JOIN customers c ON customer = c.id WHERE age > 3 OR amount > 3", "OR across"),
        ("SELECT nope FROM orders", "orders.nope"),
        ("SELECT * FROM nope", "table 'nope'"),
        ("SELECT * FROM other.orders", "schema other"),
        ("SELECT id FROM orders; DROP TABLE orders", "DROP"),
        ("SELECT id FROM orders; COPY orders TO 'x'", "COPY"),
        ("SELECT id FROM orders; CREATE TABLE t AS SELECT 1", "CREATE TABLE"),
        ("SELECT id FROM orders; CREATE VIEW V AS SELECT id FROM orders", "already"),
        ("SELECT amount FROM orders; CREATE VIEW w AS SELECT id FROM orders WHERE channel = 'x'", "both their columns"),
        ("SELEKT id FROM orders WHERE", "not valid SQL|not supported"),
        ("SELECT id FROM orders WHERE " + "NOT " * 3000 + "TRUE", "nested too deeply|not valid SQL"),
    ],
)
def test_other_sql_is_refused_by_name(database, sql, named):
    with pytest.raises(WhyviewError, match=named):
        parsed(database, sql)


def test_predicates_read_as_a_person_writes_them(database):
    equal = [frozenset([Condition("channel", "=", Value(text, "string"))]) for text in ("web", "it's")]
    bounds = [Condition("amount", "<=", Value("20", "number")), Condition("amount", ">=", Value("9", "number"))]
    found = Filter("orders", frozenset([*equal, frozenset(bounds), frozenset([Condition("product", "is null")])]))
    assert trees.text(found.tree()) == "amount BETWEEN 9 AND 20 OR channel IN ('it''s', 'web') OR product IS NULL"
    assert found.size == 4


def test_every_keyword_works_as_a_name():
    connection = duckdb.connect()
    words = {row[0] for row in connection.execute("SELECT keyword_name FROM duckdb_keywords()").fetchall()}
    words = sorted(words | {word.lower() for word in DuckDB.tokenizer_class.KEYWORDS if word.isidentifier()})
    columns = dict.fromkeys(words, "INTEGER")
    catalog = Catalog(Schema(tables={"select": TableSpec()}), {"select": columns})
    terms = frozenset(frozenset([Condition(word, ">", Value("1", "number"))]) for word in words)
    shown = [ColumnRef("select", word) for word in words]
    explanation = Explanation.keeping(catalog, "select", ["select"], shown, [], [Filter("select", terms)])
    sql = script(views(explanation, catalog, "select"))
    assert parse_views(sql, catalog).explanation == explanation
    connection.execute('CREATE TABLE "select" AS SELECT ' + ", ".join(f'7 AS "{word}"' for word in words))
    connection.execute(sql)
    assert connection.execute("SELECT * FROM why_select").fetchall() == [(7,) * len(words)]
