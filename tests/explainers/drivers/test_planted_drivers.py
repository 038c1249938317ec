"""With default options, the rule that was planted is the first driver, and nothing else looks important."""

from itertools import product

import pytest

import whyview
from support import planted
from whyview import demo

OWN_SCORE = ("column", "customers", "score", [], "rises")
DRIVERS = {
    "count": ("count", "orders", None, ["orders.customer"], "rises"),
    "recency": ("timing", "orders", "placed", ["orders.customer"], "rises"),
    "child": ("column", "orders", "amount", ["orders.customer"], "rises"),
    "parent": ("column", "regions", "tax", ["customers.region"], "rises"),
    "sibling": ("column", "customers", "score", ["customers.region", "customers.region"], "rises"),
    "offset": OWN_SCORE,
    "zeros": OWN_SCORE,
    "rare": OWN_SCORE,
}
FUNCTIONS = {
    "count": "SELECT (count(*) > 3)::INT FROM orders WHERE customer = e.id",
    "recency": "SELECT coalesce(max(placed) < i.asked - INTERVAL 60 DAYS, true)::INT FROM orders WHERE customer = e.id",
    "offset": "290 + 2 * score + 0.02 * age",
    "zeros": "50 * greatest(score - 1.3, 0)",
    "rare": "1 / (1 + exp(-12 * (score - 2.88)))",
}


def cases(rules, quick):
    """Five seeds of each rule. Only the first seed of the `quick` rules is no slow test."""
    pairs = product(rules, range(5))
    return [pytest.param(r, seed, marks=[pytest.mark.slow] * (seed > 0 or r not in quick)) for r, seed in pairs]


def check_core(result, rule):
    kind, table, column, path, _ = DRIVERS[rule]
    tables = {"customers", table, *["regions"] * (rule == "sibling")}
    assert (set(result.core.tables), set(result.core.joins)) == (tables, set(path))
    assert result.core.columns == [f"{table}.{column}"] * (kind == "column")
    assert result.unexplained < 0.15


def check(result, rule):
    first, *others = result.drivers
    assert (first.kind, first.table, first.column, first.path, first.direction) == DRIVERS[rule], result.drivers
    assert first.share > 0.5
    irrelevant = [driver for driver in others if driver.column is None or driver.column != first.column]
    assert all(driver.share - driver.stderr < 0.1 for driver in irrelevant), irrelevant
    if first.kind == "column":
        assert f"{first.table}.{first.column}" in result.columns


@pytest.mark.parametrize(("rule", "seed"), cases(DRIVERS, quick=("count", "parent")))
def test_a_trained_network(tmp_path, rule, seed):
    subject = planted.trained(*planted.customers(tmp_path, rule, seed), seed=seed)
    check(result := whyview.explain(*subject, seed=seed), rule)
    if rule != "rare":
        check_core(result, rule)
        return
    # From some 25 positives a network also learns noise. The core must then have more than the rule, and for a reason.
    rule_alone = whyview.score(*subject, "CREATE VIEW v AS SELECT id, score FROM customers", instances="all", seed=seed)
    assert result.core.columns[0] == "customers.score"
    assert len(result.core.tables + result.core.columns) == 2 or rule_alone.deviation.mean > 0.05 * result.spread


@pytest.mark.parametrize(("rule", "seed"), cases(FUNCTIONS, quick=("recency", "zeros")))
def test_a_model_function(tmp_path, rule, seed):
    database, task = planted.customers(tmp_path, rule, seed)
    check(result := whyview.explain(database, planted.function(FUNCTIONS[rule]), task, seed=seed), rule)
    check_core(result, rule)


@pytest.mark.slow
def test_the_demos_model_relies_on_all_star_seasons(tmp_path):
    subject = planted.trained(whyview.load_lahman(tmp_path / "demo.duckdb", tables=demo.TABLES), demo.TASK)
    for options in ({}, {"entity": "troutmi01"}):
        assert whyview.explain(*subject, **options).drivers[0].table == "AllstarFull"
