"""Small databases whose label follows one known rule, among columns, counts and times that tell nothing."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import whyview

NOW = pd.Timestamp("2024-07-01")


def database(folder, tables, task, schema=None):
    """Load `tables`, each a dict of columns, and give the database and the path of a file with `task`."""
    source = Path(folder) / "source"
    source.mkdir(parents=True)
    for name, columns in tables.items():
        pd.DataFrame(columns).to_parquet(source / f"{name}.parquet")
    for name, document in (("task", task), ("schema", {"tables": schema})):
        (source.parent / f"{name}.yaml").write_text(yaml.safe_dump(document))
    described = source.parent / "schema.yaml" if schema else None
    return whyview.load(source, source.parent / "data.duckdb", schema=described), source.parent / "task.yaml"


def trained(database, task, **options):
    """The first three arguments of `explain`."""
    return database, whyview.train(database, task, database.with_suffix(".whyview"), **options), task


def customers(folder, rule, seed=0):
    """Customers in regions, with orders. The label is one of `rules` below."""
    random = np.random.default_rng(seed)
    n = 20_000 if rule == "rare" else 2_000
    region, score = random.permutation(n) // 8, random.normal(size=n)
    tax, count, idle = random.normal(size=n // 8), random.integers(1, 7, n), random.integers(1, 120, n)
    buyer = np.repeat(np.arange(n), count)
    nth = np.arange(len(buyer)) - np.repeat(np.cumsum(count) - count, count)
    # A customer's orders lie within a few days, so that their ages say nothing of their number.
    days, amount = idle[buyer] + (nth > 0) * random.integers(0, 5, len(buyer)), random.normal(size=len(buyer))
    rules = {
        "count": count > 3,
        "recency": idle > 60,
        "child": np.bincount(buyer, amount) > 0,
        "parent": tax[region] > 0,
        "sibling": np.bincount(region, score)[region] - score > 0,
        "offset": 290 + 2 * score,
        "zeros": 50 * np.maximum(score - 1.3, 0),
        "rare": score > np.quantile(score, 0.998),
    }
    tables = {
        "regions": {"id": np.arange(n // 8), "tax": tax, "area": random.normal(size=n // 8)},
        "customers": {
            **{"id": np.arange(n), "region": region, "score": score, "age": random.normal(size=n)},
            **{"plan": random.choice(list("abc"), n), "asked": NOW, "label": rules[rule] * 1},
        },
        "orders": {
            **{"id": np.arange(len(buyer)), "customer": buyer, "placed": NOW - pd.to_timedelta(days, "D")},
            **{"amount": amount, "weight": random.normal(size=len(buyer))},
        },
    }
    schema = {
        "regions": {"primary_key": "id"},
        "customers": {"primary_key": "id", "foreign_keys": [{"columns": "region", "parent": "regions"}]},
        "orders": {
            **{"primary_key": "id", "time_column": "placed"},
            "foreign_keys": [{"columns": "customer", "parent": "customers"}],
        },
    }
    return database(folder, tables, {"entity": "customers", "label": "label", "time": "asked"}, schema)


def trips(folder, label, **columns):
    """One table without time."""
    tables = {"trips": {"id": np.arange(len(label)), **columns, "late": label * 1}}
    return database(folder, tables, {"entity": "trips", "label": "late"}, {"trips": {"primary_key": "id"}})


def function(expression, table="customers"):
    """A model that is one SQL `expression` over the entity's row `e` and the instance `i`."""

    def predict(connection, instances):
        connection.register("asked", instances.assign(place=range(len(instances))))
        query = f"SELECT ({expression})::DOUBLE AS p FROM asked AS i JOIN {table} AS e USING (id) ORDER BY place"
        return connection.execute(query).df().p.to_numpy()

    return predict
