"""Terms stop where the model's sight does, and can be read alone or say that they cannot."""

import numpy as np
import pytest

import whyview
from support import planted
from support.aggregates import RULES, outputs_of, shop, with_views
from whyview.explainers.results.distillation import curve_trend


def distilled(tmp_path, rule):
    """Of a function of the near-duplicates `a` and `b`, and of `c`."""
    random = np.random.default_rng(0)
    a, other = random.normal(size=(2, 800))
    table = {"id": np.arange(800), "a": a, "b": a + 0.2 * random.normal(size=800), "c": other, "y": a + other}
    database, task = planted.database(
        tmp_path, {"t": table}, {"entity": "t", "label": "y"}, {"t": {"primary_key": "id"}}
    )
    return whyview.distill(database, outputs_of(f"(SELECT {rule} FROM t WHERE t.id = i.id)"), task)


def trend(term):
    return curve_trend([point.contribution[0] for point in term.shape.points])


@pytest.mark.parametrize(
    ("rule", "seed"),
    [
        ("median(a + b)", 0),
        *(pytest.param(rule, seed, marks=pytest.mark.slow) for rule in ("median(a + b)", "network") for seed in (1, 2)),
    ],
)
def test_no_unmarked_term_goes_against_its_planted_effect(tmp_path, rule, seed):
    """No aggregate is a median, which tempts a fit to take extremes of one twin from the mean of the other."""
    random = np.random.default_rng(seed)
    owner = np.repeat(np.arange(500), random.integers(1, 12, 500))
    a = 5 + random.normal(size=500)[owner] + random.normal(size=len(owner))
    b = a + 0.2 * random.normal(size=len(a))
    tables = {
        "t": {"id": np.arange(500), "y": np.bincount(owner, a + b) / np.bincount(owner)},
        "rows": {"id": np.arange(len(a)), "owner": owner, "a": a, "b": b},
    }
    keys = {"t": {"primary_key": "id"}, "rows": {"primary_key": "id", "foreign_keys": {"owner": "t"}}}
    database, task = planted.database(tmp_path, tables, {"entity": "t", "label": "y"}, keys)
    model = outputs_of(f"(SELECT {rule} FROM rows WHERE owner = i.id)")
    if rule == "network":
        model = whyview.train(database, task, tmp_path / "m.whyview", epochs=15)
    terms = [term for term in whyview.distill(database, model, task).terms if term.column in ("a", "b")]
    against = [term for term in terms if trend(term) == ("rises" if "<=" in (term.filter or "") else "falls")]
    assert trend(terms[0]) == "rises" and [term.label for term in against if not term.cancelled_by] == []


def test_a_true_difference_is_kept_and_each_half_names_the_other(tmp_path):
    found = distilled(tmp_path, "5 * (a - b) + c")
    terms = {term.column: term for term in found.terms}
    assert found.fidelity.r2 > 0.95 and (trend(terms["a"]), trend(terms["b"])) == ("rises", "falls")
    assert [terms[column].cancelled_by for column in "abc"] == [[terms["b"].name], [terms["a"].name], []]
    assert 'cancelled by "t.a"' in terms["b"].reading and "cancelled" not in terms["c"].reading


def test_a_term_that_would_mostly_cancel_another_is_left_out(tmp_path):
    found = distilled(tmp_path, "2 * a - b + 3 * c")
    assert {term.column for term in found.terms} == {"a", "c"} and found.fidelity.r2 > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["recent", "grandchild"])
def test_no_term_changes_without_the_rows_that_the_model_never_reads(tmp_path, rule):
    database = shop(tmp_path / "shop.duckdb", RULES[rule], customers=300, decoys=False)
    model = whyview.train(database, "rule", tmp_path / "shop.whyview", epochs=10, neighbors=[3, 4])
    found = whyview.distill(database, model, "rule")
    latest = (
        "CREATE OR REPLACE VIEW why_instances AS SELECT id AS customer, TIMESTAMP '2024-01-01' AS moment FROM customers"
    )
    older = "SELECT id FROM orders QUALIFY rank() OVER (PARTITION BY customer ORDER BY placed DESC) > 3"
    with with_views(database, found.sql + latest) as connection:
        before = connection.sql("FROM why_features ORDER BY 1").df()
        assert connection.execute(f"DELETE FROM orders WHERE id IN ({older})").fetchone()[0] > 1000
        after = connection.sql("FROM why_features ORDER BY 1").df()
    for term in (term for term in found.terms if term.path):
        np.testing.assert_allclose(after[term.name], before[term.name], err_msg=term.label)
    limited = [term for term in found.terms if term.limit]
    assert limited and all("of the last 3" in term.label for term in limited)
