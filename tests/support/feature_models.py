"""A shop with dated orders and tickets, feature queries on it, and what their owner would do with them."""

import duckdb
import lightgbm
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import whyview
from whyview.sql.catalog.schema import ForeignKeySpec, Schema, TableSpec, Task
from whyview.sql.catalog.writer import new_database

START = np.datetime64("2024-01-01", "us")
HOUR = np.timedelta64(1, "h")

FEATURES = """
WITH history AS (
    SELECT i.customer, i.asked, count(*) AS n_orders, avg(o.amount) AS mean_amount, max(o.placed) AS latest
    FROM instances AS i JOIN orders AS o ON o.customer = i.customer AND o.placed <= i.asked
    GROUP BY ALL
)
SELECT i.customer, i.asked, c.age, c.plan, c.shop, c.member, r.tax AS "tax rate",
    coalesce(h.n_orders, 0) AS n_orders, h.mean_amount, date_diff('day', h.latest, i.asked) AS idle_days
FROM instances AS i
JOIN customers AS c ON c.id = i.customer
LEFT JOIN regions AS r ON r.id = c.region
LEFT JOIN history AS h ON h.customer = i.customer AND h.asked = i.asked
"""


def quick_only(cases, quick):
    """All but the case `quick` are slow tests."""
    return [pytest.param(case, marks=[pytest.mark.slow] * (case != quick)) for case in cases]


def shop(path, n=400):
    """The tasks are named by their kinds. They ask at noon of three days, and their horizon is before the last rows."""
    random = np.random.default_rng(0)
    buyer, caller = random.integers(0, n, 6 * n), random.integers(0, n, 2 * n)
    age, plan, branch = (
        random.integers(18, 80, n),
        random.choice(["pro", "basic", "team"], n),
        random.choice([70, 5, 9], n),
    )
    tables = {
        "regions": {"id": np.arange(20), "tax": random.normal(size=20)},
        "customers": {
            **{"id": np.arange(n), "region": pa.array(random.integers(0, 20, n), mask=random.random(n) < 0.05)},
            **{"age": pa.array(age, mask=random.random(n) < 0.1), "plan": pa.array(plan, mask=random.random(n) < 0.1)},
            **{"shop": branch, "member": random.random(n) < 0.5, "secret": random.normal(size=n)},
        },
        "orders": {
            **{
                "id": np.arange(6 * n),
                "customer": buyer,
                "placed": START + random.permutation(2400 * 60)[: 6 * n] * HOUR.astype("m8[m]") // 60,
            },
            **{"amount": random.gamma(2, 20, 6 * n).round(2), "weight": random.normal(size=6 * n)},
        },
        "lines": {
            "id": np.arange(8 * n),
            "order_id": random.integers(0, 6 * n, 8 * n),
            "units": random.integers(1, 9, 8 * n),
        },
        "tickets": {
            "id": np.arange(2 * n),
            "customer": caller,
            "opened": START + random.integers(0, 2400, 2 * n) * HOUR,
        },
    }

    def to(parent, column):
        return {"primary_key": ("id",), "foreign_keys": (ForeignKeySpec(columns=(column,), parent=parent),)}

    specs = {
        "regions": TableSpec(primary_key=("id",)),
        "customers": TableSpec(**to("regions", "region")),
        "orders": TableSpec(**to("customers", "customer"), time_column="placed"),
        "lines": TableSpec(**to("orders", "order_id"), time_from=("order_id",)),
        "tickets": TableSpec(**to("customers", "customer"), time_column="opened"),
    }
    ids, asked = np.tile(np.arange(n), 3), START + (np.repeat([30, 50, 70], n) * 24 + 12) * HOUR
    signal = (age[ids] - 50) / 15 + 2 * (plan[ids] == "pro") - (branch[ids] == 9) + random.normal(size=3 * n)
    signal += (np.bincount(buyer, minlength=n)[ids] - 6) / 1.5
    labels = {
        "binary": signal > 0,
        "regression": np.exp(signal / 3),
        "multiclass": np.array(["low", "mid", "high"])[np.digitize(signal, [-1, 1])],
    }
    horizon = int((START + 90 * 24 * HOUR).astype("M8[s]").astype(int))
    with new_database(path) as writer:
        for name, columns in tables.items():
            writer.add_table(name, pa.table(columns))
        tasks = []
        for kind, y in labels.items():
            named = {"name": kind, "kind": kind, "entity_table": "customers", "entity_columns": ("customer",)}
            task = Task(**named, query="", time_column="asked", target_column="y", horizon=horizon)
            rows = {"customer": ids, "asked": asked, "y": y, "split": np.repeat(["train", "train", "val"], n)}
            tasks.append(
                writer.add_instances(task.model_copy(update={"hidden": (("customers", "secret"),)}), pa.table(rows))
            )
        writer.set_schema(Schema(tables=specs, tasks=tuple(tasks)))
    return path


def computed(connection, sql, keys):
    """The features that `sql` gives for the frame `keys`, in its order."""
    connection.register("instances", keys.drop_duplicates())
    features = connection.execute(sql).df()
    features = features.drop(columns=[f"{name}_{n}" for name in keys for n in range(1, 5)], errors="ignore")
    return keys.merge(features, on=list(keys), how="left").drop(columns=list(keys))


def training_data(database, task, sql, split):
    """Features and labels, as whoever trains the model has them."""
    frame = whyview.instances(database, task, split)
    with duckdb.connect(database, read_only=True) as connection:
        return computed(connection, sql, frame.iloc[:, :-1]), frame.iloc[:, -1]


class Mixer:
    """An estimator on which every numeric feature tells, and so does a NULL."""

    def predict(self, frame):
        values = pd.DataFrame(frame).astype(float).fillna(-1.5).to_numpy()
        return 0.5 + np.sin(np.arcsinh(values) @ np.sqrt(np.arange(2, values.shape[1] + 2))) / 2


def as_function(sql, predict):
    return lambda connection, instances: predict(computed(connection, sql, instances))


def leaky_files(folder):
    """The shop, a query that counts orders without a time filter, and LightGBM's trees for the task "binary"."""
    sql = """SELECT i.customer, i.asked, c.age,
        (SELECT count(*) FROM orders o WHERE o.customer = i.customer) AS n_orders
        FROM instances i JOIN customers c ON c.id = i.customer"""
    database, trees = shop(folder / "shop.duckdb"), lightgbm.LGBMClassifier(n_estimators=20, verbose=-1, n_jobs=1)
    trees.fit(*training_data(database, "binary", sql, "train")).booster_.save_model(folder / "model.txt")
    (folder / "features.sql").write_text(sql)
    return database, folder / "features.sql", folder / "model.txt"
