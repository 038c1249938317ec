"""Shops whose customers buy by one known rule, among columns that tell nothing, and scorers that are SQL."""

import numpy as np
import pandas as pd

from support import planted

RULES = ("again", "category", "popular")
MONTHS = pd.date_range("2024-01-01", periods=8, freq="30D")
K = 5


def shop(folder, rule, seed=0, customers=300, products=80):
    """Each month everyone buys the same K products, or one of their own category, or one of those in fashion.

    No other rule may predict as well, or chance decides what a model learns. So customers work through their category
    before they buy anything again, and just K of the products in fashion stay so for the next month.
    """
    random = np.random.default_rng(seed)
    category, usual = random.permutation(products) % 8, random.integers(0, 8, customers)
    favourites = [random.choice(products, K, replace=False) for _ in range(customers)]
    fashions = random.permutation(products)
    shelves = [random.permutation(np.flatnonzero(category == own)) for own in usual]
    sales = []
    for month, start in enumerate(MONTHS):
        # A new product comes into fashion each month, and the oldest goes.
        choices = {
            "again": lambda who: favourites[who],
            "category": lambda who, month=month: shelves[who].take([month], mode="wrap"),
            "popular": lambda who, month=month: fashions[month : month + K + 1],
        }[rule]
        for who in range(customers):
            bought = random.choice(choices(who), K if rule == "again" else 1, replace=False)
            sales += [(who, item, start + pd.Timedelta(minutes=random.integers(1, 29 * 1440))) for item in bought]
    who, item, when = zip(*sales, strict=True)
    tables = {
        "customers": {
            "id": np.arange(customers),
            "age": random.normal(size=customers),
            "plan": random.choice(list("abc"), customers),
        },
        "products": {
            "id": np.arange(products),
            "category": np.array(list("stuvwxyz"))[category],
            "colour": random.choice(["red", "green", "blue"], products),
        },
        "sales": {
            **{"id": np.arange(len(who)), "customer": who, "product": item, "sold": when},
            "discount": random.normal(size=len(who)),
        },
    }
    keys = [{"columns": "customer", "parent": "customers"}, {"columns": "product", "parent": "products"}]
    schema = {name: {"primary_key": "id"} for name in tables}
    schema["sales"] |= {"time_column": "sold", "foreign_keys": keys}
    query = (
        "SELECT customer, cutoff, product FROM sales "
        f"JOIN range(DATE '{MONTHS[2]:%F}', DATE '{MONTHS[-1]:%F}' + 1, INTERVAL 30 DAY) AS m(cutoff) "
        "ON sold > cutoff AND sold <= cutoff + INTERVAL 30 DAY"
    )
    task = {"entity": "customers", "item": "products", "k": K, "query": query, "time": "cutoff"}
    task |= {"key": "customer", "label": "product", "split": {"val": f"{MONTHS[-1]:%F}"}}
    return planted.database(folder, tables, task, schema)


_SCORES = {
    "again": "SELECT customer, cutoff, product, 1 AS score FROM asked JOIN sales USING (customer) WHERE sold <= cutoff",
    "category": (
        "SELECT customer, cutoff, b.id AS product, 1 AS score FROM asked JOIN sales USING (customer) "
        "JOIN products AS a ON a.id = product JOIN products AS b USING (category) WHERE sold <= cutoff"
    ),
    "popular": (
        "SELECT customer, cutoff, product, score FROM asked JOIN (SELECT cutoff, product, count(*) AS score FROM sales "
        "JOIN (SELECT DISTINCT cutoff FROM asked) ON sold <= cutoff AND sold > cutoff - INTERVAL 30 DAY GROUP BY ALL) "
        "USING (cutoff)"
    ),
}


def scorer(rule):
    """A model function that knows the rule. A pair that the rule does not name has no score."""

    def score(connection, pairs):
        connection.register("asked", pairs[["customer", "cutoff"]].drop_duplicates())
        return connection.execute(
            f"SELECT customer, cutoff, product, sum(score)::DOUBLE AS prediction FROM ({_SCORES[rule]}) GROUP BY ALL"
        ).df()

    return score


def changed(before, after):
    """The mean share of a list that differs between two frames from `predict`."""
    first, second = (frame.groupby(frame.columns[0])[frame.columns[2]].agg(set) for frame in (before, after))
    pairs = ((first.get(who, set()), second.get(who, set())) for who in first.index.union(second.index))
    return np.mean([1 - len(ours & theirs) / max(len(ours), len(theirs)) for ours, theirs in pairs])
