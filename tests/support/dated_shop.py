"""A year of a shop's orders in memory, with every way in which a row can have a time and an owner."""

from pathlib import Path

import duckdb

from whyview.sql.catalog.catalog import Catalog
from whyview.sql.catalog.connection import Reader, table_columns
from whyview.sql.catalog.schema import Schema


def reader(script, tables, **frames):
    connection = duckdb.connect(config={"threads": 1})
    connection.execute("SET TimeZone = 'UTC'")
    for name, frame in frames.items():
        connection.register(name, frame)
    connection.execute(script)
    return Reader(Path("test"), connection, Catalog(Schema(tables=tables), table_columns(connection, "memory")))


def table(key="id", time=None, unit=None, time_from=(), **parents):
    keys = [{"columns": [column], "parent": parent} for column, parent in parents.items()]
    return {"primary_key": [key], "time_column": time, "time_unit": unit, "time_from": time_from, "foreign_keys": keys}


SHOP = """
CREATE TABLE customers AS SELECT n AS id, nullif(n // 2, 0) AS referrer, DATE '2023-01-01' + CAST(n * 9 AS INT)
    AS joined FROM range(30) t(n);
CREATE TABLE products AS SELECT n AS id, ['toys', 'food'][n % 2 + 1] AS kind FROM range(4) t(n);
CREATE TABLE orders AS SELECT n AS id, n * 7 % 30 AS customer, DATE '2023-01-01' + CAST(n AS INT) AS day,
    n % 11 AS total, n % 3 = 0 AS late, 'x' AS note FROM range(365) t(n);
CREATE TABLE lines AS SELECT n AS id, n // 2 AS "order", n % 4 AS product, n % 5 AS units FROM range(730) t(n);
CREATE TABLE gifts AS SELECT id, customer AS giver, id % 30 AS taker, day FROM orders;
CREATE TABLE notes AS SELECT id, customer FROM orders;
CREATE TABLE reviews AS SELECT n AS id, n % 30 AS customer, 2010 + n % 14 AS year FROM range(90) t(n);
"""
TABLES = {
    "customers": table(time="joined", referrer="customers"),
    "products": table(),
    "orders": table(time="day", customer="customers"),
    "lines": table(time_from=["order"], order="orders", product="products"),
    "gifts": table(time="day", giver="customers", taker="customers"),
    "notes": table(customer="customers"),
    "reviews": table(time="year", unit="year", customer="customers"),
}
