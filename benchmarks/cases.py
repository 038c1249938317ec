"""The benchmarks' databases and models. Each is made once, in the work folder."""

import time
from pathlib import Path
from typing import NamedTuple

from sqlglot import exp

import whyview
from whyview import demo
from whyview.sql.catalog.schema import ForeignKeySpec, Schema, TableSpec, Task
from whyview.sql.catalog.writer import new_database
from whyview.sql.samples.lahman import load_lahman
from whyview.sql.trees import fill

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
WORK = ROOT / "build" / "benchmarks"

CHECKPOINTS = {
    "driver-dnf": "f1-driver-dnf",
    "driver-position": "f1-driver-position",
    "driver-top3": "f1-driver-top3-stock",
}
LAHMAN_EPOCHS = {"lahman": None, "lahman-1-epoch": 1}
"""The second model has many close calls."""

DEMO_SEEDS = {"demo": 0, "demo-seed-1": 1, "demo-seed-2": 2}

SHOP_SIZES = (200_000, 2_000_000, 20_000_000)


class Case(NamedTuple):
    database: Path
    model: Path
    task: str


def formula_one() -> Path:
    path = WORK / "f1.duckdb"
    return path if path.exists() else whyview.load(SHARED / "data" / "rel-f1", path)


def case(name: str) -> Case:
    """A rel-f1 task with its reference checkpoint, one of `LAHMAN_EPOCHS` or `DEMO_SEEDS`, or the smallest "shop"."""
    model = WORK / f"{name}.whyview"
    if name in DEMO_SEEDS:
        database = WORK / "demo.duckdb"
        if not database.exists():
            load_lahman(database, tables=demo.TABLES)
        if not model.exists():
            whyview.train(database, demo.TASK, model, seed=DEMO_SEEDS[name])
        return Case(database, model, demo.TASK)
    if name in CHECKPOINTS:
        source = SHARED / "models" / CHECKPOINTS[name]
        if not model.exists():
            whyview.import_model(formula_one(), name, source / "state_dict.pt", source / "stypes.json", model)
        return Case(formula_one(), model, name)
    lahman = name in LAHMAN_EPOCHS
    database, task = (WORK / "lahman.duckdb", "plays-next-season") if lahman else (WORK / "shop.duckdb", "churn")
    if not database.exists():
        load_lahman(database) if lahman else write_shop(database, SHOP_SIZES[0])
    if not model.exists():
        whyview.train(database, task, model, epochs=LAHMAN_EPOCHS.get(name))
    return Case(database, model, task)


def _uniform(salt: int) -> exp.Expr:
    """A number in [0, 1) for each row `i`."""
    return fill("(hash(i, $salt) % 1000003 / 1000003)", salt=salt)


def write_shop(path: Path, rows: int, hub: bool = True) -> float:
    """Write a shop of `rows` rows and return the seconds that it took.

    Nine rows in ten are orders. Fan-outs are skewed, and with `hub` the first product has an eighteenth
    of all orders: a million, at 20 million rows. Every size has the same orders per customer, and so
    neighbourhoods of one size. A customer leaves if they are on the free plan or their deliveries were late.
    """
    customers, products, orders = rows * 9 // 100, rows // 100, rows * 9 // 10
    u = {f"u{salt}": _uniform(salt) for salt in range(1, 9)}
    tables = {
        "customers": "SELECT i AS id, ['free', 'plus', 'pro'][1 + floor(3 * $u1)::INT] AS plan, "
        "18 + floor(60 * $u2)::INT AS age, 'region ' || floor(40 * $u3)::INT AS region FROM range($customers) AS r(i)",
        "products": "SELECT i AS id, round(200 * $u1 * $u2, 2) AS price, 'kind ' || floor(25 * $u3)::INT AS kind "
        "FROM range($products) AS r(i)",
        "orders": "SELECT i AS id, floor($customers * pow(hash(i) / 2 ** 64, 1.5))::INT AS customer, "
        "CASE WHEN $u2 * 18 < $hub THEN 0 ELSE floor($products * pow(hash(i, 0) / 2 ** 64, 2))::INT END AS product, "
        "TIMESTAMP '2020-01-01' + to_seconds(i * 94608000 // $orders) AS placed, 1 + floor(5 * $u4)::INT AS quantity, "
        "round(0.4 * $u5, 2) AS discount, ['web', 'app', 'store'][1 + floor(3 * $u6)::INT] AS channel, "
        "floor(6 * $u7 + hash(customer, 9) % 2 * 4)::INT AS days_late FROM range($orders) AS r(i)",
    }
    instances = (
        "SELECT id, TIMESTAMP '2022-12-01' AS moment, (plan = 'free')::INT + hash(id::INT, 9) % 2 + $u8 > 1.3 AS gone, "
        "CASE WHEN i % 3 = 0 THEN 'val' ELSE 'train' END AS split "
        "FROM (SELECT *, id // $stride AS i FROM customers WHERE id % $stride = 0)"
    )
    sizes = {
        "customers": customers,
        "products": products,
        "orders": orders,
        "hub": int(hub),
        "stride": customers // 6000,
    }
    keys = tuple(ForeignKeySpec(columns=(column,), parent=f"{column}s") for column in ("customer", "product"))
    specs = {name: TableSpec(primary_key=("id",)) for name in tables}
    specs["orders"] = TableSpec(primary_key=("id",), foreign_keys=keys, time_column="placed")
    task = Task(
        name="churn",
        kind="binary",
        entity_table="customers",
        entity_columns=("id",),
        query="",
        time_column="moment",
        target_column="gone",
    )
    started = time.perf_counter()
    with new_database(path) as writer:
        for name, query in tables.items():
            writer.add_table(name, fill(query, **u, **sizes))
        writer.set_schema(Schema(tables=specs, tasks=(writer.add_instances(task, fill(instances, **u, **sizes)),)))
    return time.perf_counter() - started
