"""Seeded jobs on small models, and the figures of theirs that a refactoring must not move.

To record them again after a change that is meant to move them:  PYTHONPATH=tests python tests/formats/pinned.py
"""

import json
import tempfile
from functools import cache
from pathlib import Path

import torch

import whyview
from support import databases, planted, shoppers
from whyview.models.bundles.model import Model
from whyview.models.networks.network import Network
from whyview.models.training.design import design
from whyview.models.training.options import TrainOptions
from whyview.sql.database import Database
from whyview.sql.tasks.instances import find_task

RECORD = Path(__file__).with_name("pinned.json")

VIEWS = "CREATE VIEW c AS SELECT id, age FROM customers; CREATE VIEW o AS SELECT id, customer, amount FROM orders"
HISTORY = "CREATE VIEW s AS SELECT id, customer, product, sold FROM sales"
RULE = (
    "1 / (1 + exp(-e.score - (SELECT coalesce(sum(amount), 0) + count(*) / 3 - 1 FROM orders WHERE customer = e.id)))"
)

JOBS = {
    "binary explain": lambda given: whyview.explain(*given),
    "binary explain all languages": lambda given: whyview.explain(*given, language="join-projection-selection"),
    "binary explain subgroup": lambda given: whyview.explain(*given, where="age > 40"),
    "binary explain entity": lambda given: whyview.explain(*given, entity=3, samples=5),
    "binary score": lambda given: whyview.score(*given, VIEWS),
    "binary compare": lambda given: whyview.compare(*given, ["greedy", "pfi", "random"]),
    "binary audit": lambda given: whyview.audit(*given, forbid=["customers.city", "orders.day", "orders.product"]),
    "binary distill": lambda given: whyview.distill(*given, max_terms=2),
    "binary diff": lambda given: whyview.diff(given[0], given[1], given[1], given[2], seed=1),
    "binary predict": lambda given: whyview.predict(*given).head(5),
    "regression explain": lambda given: whyview.explain(*given, language="join"),
    "multiclass explain": lambda given: whyview.explain(*given, permutation="independent"),
    "multiclass predict": lambda given: whyview.predict(*given).head(5),
    "function explain": lambda given: whyview.explain(*given),
    "function audit": lambda given: whyview.audit(*given, forbid=["customers.age", "orders.placed"]),
    "function distill": lambda given: whyview.distill(*given, max_terms=2),
    "two-tower explain": lambda given: whyview.explain(*given),
    "two-tower explain pair": lambda given: whyview.explain(*given, entity=3, item=5, samples=5),
    "two-tower predict": lambda given: whyview.predict(*given).head(5),
    "id-gnn explain entity": lambda given: whyview.explain(*given, entity=3, language="join"),
    "id-gnn audit": lambda given: whyview.audit(*given, forbid="products.category"),
    "scorer explain": lambda given: whyview.explain(*given),
    "scorer score": lambda given: whyview.score(*given, HISTORY),
}

_FIELDS = {
    *("columns", "joins", "predicates", "tables", "size", "retention", "spread", "unexplained", "prediction", "rank"),
    *("deviation", "empty_deviation", "absolute_deviation", "clear_deviation", "necessity", "mean", "core"),
    *("drivers", "label", "share", "direction", "trend", "effect", "evidence", "ranking", "without", "window"),
    *("results", "first", "on_other_model", "findings", "kind", "forbidden", "relies", "quality", "verdict"),
    *("terms", "fidelity", "r2"),
}


@cache
def subject(folder, name):
    """The first three arguments of `explain`. Networks have seeded weights, since training varies with the CPU."""
    (folder := folder / name).mkdir()
    if name == "function":
        database, task = planted.customers(folder, "child")
        return database, planted.function(RULE), task
    if name in ("binary", "regression", "multiclass"):
        path = databases.shop(folder / "shop.duckdb", customers=120, orders=900, kind=name)
        with Database(path) as database:
            return path, databases.untrained(database, find_task(database, "churn"), {"neighbors": (6, 3)}), "churn"
    path, task = shoppers.shop(folder, "category", customers=60, products=40)
    if name == "scorer":
        return path, shoppers.scorer("category"), task
    with Database(path) as database:
        manifest = design(database, find_task(database, task), TrainOptions(channels=8, neighbors=(8, 4)), name)
    torch.manual_seed(0)
    return path, Model(manifest, Network(manifest).eval().requires_grad_(False)), task


def run(folder, job):
    return JOBS[job](subject(folder, job.split()[0]))


def figures(result):
    """One flat list of names and numbers."""
    if not hasattr(result, "model_dump"):
        return list(_leaves(result.select_dtypes(exclude="datetime").to_numpy().tolist()))
    return list(_leaves(result.model_dump(mode="json")))


def _leaves(value):
    if isinstance(value, dict):
        value = [item for name, item in value.items() if name in _FIELDS]
    if isinstance(value, list):
        for item in value:
            yield from _leaves(item)
    elif value is not None:
        yield float(f"{value:.5g}") if isinstance(value, float) else value


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lines = [f"{json.dumps(job)}: {json.dumps(figures(run(Path(scratch), job)))}" for job in JOBS]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
