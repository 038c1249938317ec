"""A shop with rules that are one aggregate each, and running distilled views as a user would."""

from contextlib import contextmanager

import duckdb
import numpy as np
import pyarrow as pa

from whyview.sql.catalog.schema import ForeignKeySpec, Schema, TableSpec, Task
from whyview.sql.catalog.writer import new_database

START = np.datetime64("2023-01-01", "us")
HOUR = np.timedelta64(1, "h")

_ORDERS = "FROM orders AS o WHERE o.customer = i.customer AND o.placed <= i.moment"
_ITEMS = _ORDERS.replace("WHERE", "JOIN items ON order_id = o.id WHERE")
RULES = {
    "recent": f"0.8 * (SELECT count(*) {_ORDERS} AND o.placed > i.moment - INTERVAL 30 DAY) - 1",
    "recency": f"coalesce((SELECT least(epoch(i.moment - max(o.placed)) / 86400, 150) {_ORDERS}), 150) / 25 - 1.5",
    "share": f"8 * coalesce((SELECT avg((o.channel = 'phone')::INT) {_ORDERS}), 0.2) - 1.6",
    "grandchild": f"coalesce((SELECT avg(price) {_ITEMS}), 50) / 5 - 10",
}
"""By name, a raw output for the instance `i`."""


def outputs_of(rule):
    """A model function whose outputs are the SQL expression `rule`."""

    def model(connection, instances):
        connection.register("asked", instances.assign(place=range(len(instances))))
        return connection.sql(f"SELECT CAST({rule} AS DOUBLE) AS y FROM asked AS i ORDER BY place").fetchnumpy()["y"]

    return model


def probabilities_of(rule):
    return outputs_of(f"1 / (1 + exp(-({rule})))")


def three_classes(connection, instances):
    """A model function with a rule for each class."""
    odds = np.exp([outputs_of(RULES[rule])(connection, instances) for rule in ("recent", "recency", "share")]).T
    return odds / odds.sum(axis=1, keepdims=True)


def shop(path, rule, seed=0, kind="binary", customers=500, timed=True, decoys=True):
    """Customers, orders and their items, with the task "rule" at six times. Its labels follow `rule`.

    The `decoys`, `customers.points` and `orders.total`, are correlated with what the rules use. No rule uses them.
    """
    random = np.random.default_rng(seed)
    rate = random.gamma(2, 7, customers)
    buyer = np.repeat(np.arange(customers), random.poisson(rate))
    tastes = random.dirichlet([1.5] * 4, customers).cumsum(axis=1)[buyer]
    order = np.repeat(np.arange(len(buyer)), random.integers(1, 4, len(buyer)))
    price = random.normal(50, 8, customers)[buyer][order] + random.normal(0, 10, len(order))
    tables = {
        "customers": {
            "id": np.arange(customers),
            "name": [f"customer {number}" for number in range(customers)],
            "age": random.integers(18, 80, customers),
            "plan": random.choice(["free", "plus", "pro"], customers),
            "points": (rate + random.normal(0, 1, customers)).round(1),
        },
        "orders": {
            "id": np.arange(len(buyer)),
            "customer": buyer,
            "placed": START + random.integers(0, 365 * 24, len(buyer)) * HOUR,
            "channel": np.array(["web", "app", "phone", "store"])[(random.random((len(buyer), 1)) > tastes).sum(1)],
            "total": (np.bincount(order, price) / np.bincount(order) + random.normal(0, 2, len(buyer))).round(2),
        },
        "items": {"id": np.arange(len(order)), "order_id": order, "price": price.round(2)},
    }
    if not decoys:
        del tables["customers"]["name"], tables["customers"]["points"], tables["orders"]["total"]
    specs = {
        "customers": TableSpec(primary_key=("id",)),
        "orders": TableSpec(
            primary_key=("id",),
            foreign_keys=(ForeignKeySpec(columns=("customer",), parent="customers"),),
            time_column="placed",
        ),
        "items": TableSpec(primary_key=("id",), foreign_keys=(ForeignKeySpec(columns=("order_id",), parent="orders"),)),
    }
    days = np.repeat([160, 200, 240, 280, 320, 365] if timed else [365], customers)
    instances = pa.table({"customer": np.resize(np.arange(customers), len(days)), "moment": START + 24 * days * HOUR})
    with duckdb.connect() as connection:
        for name, columns in tables.items():
            connection.register(name, pa.table(columns))
        raw = outputs_of(rule)(connection, instances.to_pandas())
    labels = {
        "binary": raw + random.logistic(size=len(raw)) / 2 > 0,
        "regression": raw,
        "multiclass": np.array(["low", "middle", "top"])[np.digitize(raw, [-0.5, 0.5])],
    }
    instances = instances.append_column("y", [labels[kind]])
    instances = instances.append_column("split", [np.where(np.arange(len(days)) < 0.8 * len(days), "train", "val")])
    task = Task(
        name="rule",
        kind=kind,
        entity_table="customers",
        entity_columns=("customer",),
        query="",
        time_column="moment" if timed else None,
        target_column="y",
    )
    with new_database(path) as writer:
        for name, columns in tables.items():
            writer.add_table(name, pa.table(columns))
        writer.set_schema(Schema(tables=specs, tasks=(writer.add_instances(task, instances),)))
    return path


@contextmanager
def with_views(database, sql):
    """A plain DuckDB that has a copy of `database`, and has run `sql`."""
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{database}' AS original (READ_ONLY); COPY FROM DATABASE original TO memory")
        connection.execute("DETACH original")
        connection.execute(sql)
        yield connection
