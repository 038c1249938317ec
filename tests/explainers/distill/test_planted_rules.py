"""A model that is one aggregate comes back as that aggregate."""

import pytest

import whyview
from support.aggregates import RULES, probabilities_of, shop

EXPECTED = {
    "recent": ("orders", "count", None, None),
    "recency": ("orders", "since_last", None, None),
    "share": ("orders", "share", "channel", "channel = 'phone'"),
    "grandchild": ("items", "mean", "price", None),
}


def cases(quick, seeds):
    marks = {True: (), False: pytest.mark.slow}
    return [pytest.param(rule, seed, marks=marks[(rule, seed) in quick]) for rule in RULES for seed in seeds]


def assert_first_term(found, rule):
    first = found.terms[0]
    assert (first.table, first.aggregate, first.column, first.filter) == EXPECTED[rule], first.label
    if rule == "recent":
        assert first.window.unit == "days" and 15 <= first.window.size <= 60
    assert first.reading.startswith("rises")


@pytest.mark.parametrize(("rule", "seed"), cases({("recent", 0), ("share", 0)}, range(3)))
def test_of_a_function(tmp_path, rule, seed):
    database = shop(tmp_path / "shop.duckdb", RULES[rule], seed, customers=150)
    found = whyview.distill(database, probabilities_of(RULES[rule]), "rule", seed=seed)
    assert_first_term(found, rule)
    assert rule == "recent" or found.terms[0].window is None
    assert found.fidelity.by_terms[0].r2 > 0.97 and found.fidelity.later.r2 > 0.95 and found.missing == []
    assert len(found.terms) <= 2 and not any(term.column in ("points", "total") for term in found.terms)


@pytest.mark.parametrize(("rule", "seed"), cases((), [0]))
def test_of_a_network_that_learned_it(tmp_path, rule, seed):
    database = shop(tmp_path / "shop.duckdb", RULES[rule], seed, customers=300, decoys=False)
    found = whyview.distill(database, whyview.train(database, "rule", tmp_path / "shop.whyview", epochs=20), "rule")
    assert_first_term(found, rule)
    # The SQL ties instances that the network orders by noise, which moves ROC-AUC on 360 of them by about 0.02.
    assert found.fidelity.r2 > 0.9 and abs(found.fidelity.metric.sql - found.fidelity.metric.model) < 0.05
