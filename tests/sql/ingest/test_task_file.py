"""Task files: instances, labels, splits, and what the model must not see."""

import hashlib
from datetime import UTC, date, datetime

import duckdb
import pytest

from whyview.sql.catalog.connection import Limits
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks.instances import SPLITS, find_task, read_instances
from whyview.sql.tasks.task_file import task_from_document

SCRIPT = """
CREATE TABLE customers AS SELECT n AS id, n % 4 = 0 AS churned, ['a', 'b', 'c'][n % 3 + 1] AS tier, n * 1.5 AS spend,
    n % 3 AS stars, ['Yes', 'No', NULL][n % 3 + 1] AS "it's ok", ['Train', 'validation'][n % 2 + 1] AS split
    FROM range(100) t(n);
CREATE TABLE orders AS SELECT n AS id, n % 100 AS customer, DATE '2024-01-01' + CAST(n // 10 AS INT) AS day, n AS total
    FROM range(200) t(n);
CREATE TABLE items AS SELECT id, id AS order_id, id % 2 AS returned FROM orders;
CREATE TABLE outcomes AS SELECT n % 100 AS who, 2010 + n // 20 AS year, n % 2 AS y, 'x' AS why FROM range(200) t(n);
"""
SCHEMA = """
tables:
  customers: {primary_key: id}
  orders: {primary_key: id, foreign_keys: {customer: customers}, time_column: day}
  items: {primary_key: id, foreign_keys: {order_id: orders}, time_from: order_id}
  outcomes: {foreign_keys: {who: customers}}
"""


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    path = tmp_path_factory.mktemp("shop") / "shop.duckdb"
    with duckdb.connect(path) as connection:
        connection.execute(SCRIPT)
    path.with_suffix(".schema.yaml").write_text(SCHEMA)
    with Database(path, limits=Limits(threads=4)) as database:
        yield database


def make(database, entity="customers", **fields):
    return find_task(database, task_from_document({"entity": entity, **fields}, database))


def sizes(database, task):
    return [len(read_instances(database, task, split)) for split in SPLITS]


@pytest.mark.parametrize(
    ("fields", "kind", "first"),
    [
        ({"label": "CHURNED"}, "binary", [1, 0]),
        ({"label": "it's ok"}, "binary", [1, 0]),
        ({"label": "tier"}, "multiclass", ["a", "b"]),
        ({"label": "tier", "positive": "b"}, "binary", [0, 1]),
        ({"label": "spend"}, "regression", [0, 1.5]),
        ({"label": "stars"}, "multiclass", ["0", "1"]),
        ({"label": "stars", "kind": "regression"}, "regression", [0, 1]),
    ],
)
def test_a_label_column_gives_the_kind_and_is_hidden(shop, fields, kind, first):
    task = make(shop, **fields)
    assert (task.kind, list(read_instances(shop, task, "all").labels[:2])) == (kind, first)
    assert task.hidden == (("customers", fields["label"].lower()),)


def test_a_random_split_is_the_order_of_md5(shop):
    task = make(shop, label="churned", split={"val": 0.2, "test": 0.1, "seed": 7})
    ranked = sorted(range(100), key=lambda n: hashlib.md5(f"7|{n}".encode()).hexdigest())
    found = [read_instances(shop, task, split).keys["id"].to_pylist() for split in SPLITS]
    assert found == [sorted(ranked[30:]), sorted(ranked[:20]), sorted(ranked[20:30])]


def test_a_random_split_keeps_an_entity_together(shop):
    task = make(shop, table="outcomes", label="y", time="year", split="random")
    train, val = (set(read_instances(shop, task, split).rows) for split in ("train", "val"))
    assert (len(train), len(val), train & val) == (70, 15, set())


def test_a_label_table_is_hidden_whole(shop):
    task = make(shop, table="outcomes", label="y", time="year", split={"val": 2017, "test": 2019})
    assert (task.hidden_tables, {column for _, column in task.hidden}) == (("outcomes",), {"year", "y", "why"})
    assert (task.time_unit, sizes(shop, task)) == ("year", [140, 40, 20])
    assert task.horizon == datetime(2019, 12, 31, tzinfo=UTC).timestamp()


def test_time_may_come_from_a_parent(shop):
    task = make(shop, "items", label="returned", split="time")
    train, val, test = (read_instances(shop, task, split).times for split in SPLITS)
    assert (len(train), len(val), len(test)) == (140, 30, 30)
    assert train.max() < val.min() <= val.max() < test.min()
    dated = make(shop, "items", label="returned", time="orders.day", split={"val": date(2024, 1, 19)})
    assert sizes(shop, dated) == [180, 20, 0]


def test_a_split_column_is_read_and_hidden(shop):
    task = make(shop, label="churned", split={"column": "split"}, hide=["spend", "orders.total", "items"])
    assert (sizes(shop, task), task.hidden_tables) == ([50, 50, 0], ("items",))
    assert {column for _, column in task.hidden} == {"churned", "split", "spend", "total", "returned"}


def test_without_labels_every_instance_is_there_to_explain(shop):
    instances = read_instances(shop, make(shop, query="SELECT id FROM customers WHERE tier = 'a'"), "val")
    assert (len(instances), instances.labels) == (34, None)


@pytest.mark.parametrize(
    ("query", "time", "hidden"),
    [
        ("SELECT *, tier = 'a' AS y FROM customers", None, {"tier"}),
        ("WITH c AS (SELECT id, Spend AS s FROM main.customers) SELECT id, s > 9 AS y FROM c", None, {"spend"}),
        ("SELECT id, stars AS y FROM customers UNION ALL SELECT id, spend FROM customers", None, {"stars", "spend"}),
        ("SELECT customer AS customer_id, sum(total) AS y FROM orders GROUP BY 1", None, {"total"}),
        ("SELECT id, (SELECT max(total) FROM orders WHERE customer = c.id) AS y FROM customers c", None, {"total"}),
        ("SELECT customer AS id, day, total > 9 AS y FROM orders", "day", {"total"}),
        ("SELECT customer AS id, day - 7 AS t, sum(total) AS y FROM orders GROUP BY ALL", "t", set()),
    ],
)
def test_the_columns_behind_a_query_label_are_hidden_unless_time_hides_them(shop, query, time, hidden):
    assert {column for _, column in make(shop, query=query, label="y", time=time).hidden} == hidden


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"labels": "x"}, "Did you mean 'label'"),
        ({"label": "x"}, "Choose from: id, churned"),
        ({"entity": "outcomes"}, "no primary key"),
        ({"label": "tier", "kind": "binary"}, "`positive`"),
        ({"label": "tier", "kind": "regression"}, "must be numbers"),
        ({"label": "churned", "split": "time"}, "needs `time`"),
        ({"label": "churned", "split": {"val": 0.5, "test": 0.5}}, "less than 1"),
        ({"label": "churned", "split": {"column": "tier"}}, "holds 'a'"),
        ({"entity": "orders", "label": "customer"}, "through the join"),
        ({"entity": "orders", "label": "total", "split": {"val": "2030-01-01"}}, "2024-01-01 to 2024-01-20"),
        ({"entity": "orders", "label": "total", "split": {"val": "01/02/2024"}}, "is no date"),
        ({"hide": "orders.totl"}, "orders.total"),
        ({"query": "SELECT id, customer AS customer_id FROM orders"}, "Either of id and customer_id"),
        ({"query": "SELECT 1 AS n"}, "with `key`"),
        ({"query": "WITH d AS (DELETE FROM orders RETURNING *) SELECT * FROM d"}, "may only read"),
    ],
)
def test_a_faulty_task_is_explained(shop, fields, message):
    with pytest.raises(WhyviewError, match=message):
        make(shop, **fields)


def test_a_task_is_a_name_or_a_file(shop, tmp_path):
    file = tmp_path / "churn.yaml"
    file.write_text("Entity: customers\r\nlabel: it's ok\r\npositive: no\r\n", encoding="utf-16")
    task = find_task(shop, str(file))
    assert (task.name, list(read_instances(shop, task, "all").labels[:2])) == ("churn", [0, 1])
    with pytest.raises(WhyviewError, match=r"task file .*gone\.yaml does not exist"):
        find_task(shop, tmp_path / "gone.yaml")
    with pytest.raises(WhyviewError, match="Unknown task 'churn'"):
        find_task(shop, "churn")
