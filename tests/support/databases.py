"""Small databases and untrained models."""

import duckdb
import numpy as np
import pyarrow as pa
import torch

from whyview.models.bundles.model import Model
from whyview.models.networks.network import Network
from whyview.models.training.design import design
from whyview.models.training.options import TrainOptions
from whyview.sql.catalog.schema import ForeignKeySpec, Schema, TableSpec, Task
from whyview.sql.catalog.writer import new_database

DAY = np.timedelta64(1, "D")
START = np.datetime64("2020-01-01", "us")


def shop(path, customers=40, orders=400, seed=0, kind="binary"):
    """Customers, products and dated orders, with the task "churn" at two times."""
    random = np.random.default_rng(seed)
    tables = {
        "customers": {
            "id": np.arange(customers),
            "age": pa.array(random.integers(18, 80, customers), mask=random.random(customers) < 0.1),
            "city": random.choice(["Oslo", "Lima", "Pune"], customers),
            "born": START - random.integers(7000, 20000, customers) * DAY,
        },
        "products": {"id": np.arange(8), "price": random.gamma(2, 9, 8), "tags": [["a", "b"], ["b"], [], None] * 2},
        "orders": {
            "id": np.arange(orders),
            "customer": (customers * random.random(orders) ** 2).astype(int),
            "product": pa.array(random.integers(0, 8, orders), mask=random.random(orders) < 0.05),
            "day": START + random.integers(0, 100, orders) * DAY,
            "amount": random.gamma(2, 20, orders).round(2),
            "channel": random.choice(["web", "shop"], orders),
        },
    }
    keys = (
        ForeignKeySpec(columns=("customer",), parent="customers"),
        ForeignKeySpec(columns=("product",), parent="products"),
    )
    specs = {name: TableSpec(primary_key=("id",)) for name in tables}
    specs["orders"] = TableSpec(primary_key=("id",), foreign_keys=keys, time_column="day")
    ids = np.tile(np.arange(customers), 3)
    age = tables["customers"]["age"].fill_null(40).to_numpy()[ids]
    labels = {"binary": age > 45, "regression": age * 2.0, "multiclass": tables["customers"]["city"][ids]}[kind]
    instances = {
        "customer": ids,
        "at": START + np.repeat([30, 60, 80], customers) * DAY,
        "y": labels,
        "split": np.repeat(["train", "train", "val"], customers),
    }
    task = Task(
        name="churn",
        kind=kind,
        entity_table="customers",
        entity_columns=("customer",),
        query="",
        time_column="at",
        target_column="y",
        horizon=int((START + 90 * DAY).astype("datetime64[s]").astype(int)),
    )
    with new_database(path) as writer:
        for name, columns in tables.items():
            writer.add_table(name, pa.table(columns))
        writer.set_schema(Schema(tables=specs, tasks=(writer.add_instances(task, pa.table(instances)),)))
    return path


def untrained(database, task, sampling=None, seed=0, tables=None, **architecture):
    """A small model with random weights, large enough for every column to matter."""
    manifest = design(database, task, TrainOptions(channels=8, **(sampling or {})))
    shape = manifest.architecture.model_copy(update=architecture)
    manifest = manifest.model_copy(
        update={"architecture": shape, "tables": tuple(map(tables or (lambda t: t), manifest.tables))}
    )
    torch.manual_seed(seed)
    network = Network(manifest).eval().requires_grad_(False)
    for name, weight in network.named_parameters():
        if "encoder_dict" in name and ".emb" not in name:
            weight.normal_(std=0.5)
    return Model(manifest, network)


def run_views(database, result):
    """Each view's rows, by running the result's statements one by one in a plain DuckDB on a copy."""
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{database}' AS original (READ_ONLY); COPY FROM DATABASE original TO memory")
        rows = {}
        for view in result.views:
            connection.execute(view.sql)
            rows[view.name] = connection.execute(
                f'SELECT * FROM "{view.name.replace(chr(34), chr(34) * 2)}"'
            ).fetchall()
    return rows
