"""What `distill` returns is true of its SQL, for every kind of task and model, and it says what it misses."""

import numpy as np
import pandas as pd
import pytest

import whyview
from support import databases
from support.aggregates import RULES, outputs_of, probabilities_of, shop, three_classes, with_views
from support.random_databases import random_database
from whyview.explainers.cohorts import reach
from whyview.explainers.distill import sample
from whyview.sql.database import Database
from whyview.sql.tasks.instances import find_task


def own(expression):
    return f"(SELECT {expression} FROM customers AS c WHERE c.id = i.customer)"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return shop(tmp_path_factory.mktemp("store") / "store.duckdb", RULES["recent"], kind="regression", customers=150)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """An untrained network, its distillation, and the instances that were fitted, held out and later."""
    path, drawn = databases.shop(tmp_path_factory.mktemp("network") / "shop.duckdb", customers=120, orders=900), []
    with Database(path) as database:
        model = databases.untrained(database, find_task(database, "churn"), {"neighbors": (6, 3)})
    with pytest.MonkeyPatch.context() as patch:
        draw = sample.draw
        patch.setattr(sample, "draw", lambda *arguments: drawn.append(draw(*arguments)) or drawn[0])
        return (path, model, "churn"), whyview.distill(path, model, "churn", max_terms=3, entity=7), drawn[0]


def test_the_figures_are_those_of_the_sql_on_what_the_fit_never_saw(network):
    from sklearn.metrics import r2_score, roc_auc_score

    subject, found, drawn = network
    fit, held_out, later = (part.instances for part in (drawn.fit, drawn.held_out, drawn.later))
    assert not set(fit.rows) & set(held_out.rows) and later.times.min() > fit.times.max()
    with with_views(subject[0], found.sql) as connection:
        ours = connection.table("why_prediction").df()
    both = ours.merge(whyview.predict(*subject, "all"), on=["customer", "at"], suffixes=("", "_model"))
    for instances, figure in ((held_out, found.fidelity.r2), (later, found.fidelity.later.r2)):
        part = both.merge(instances.keys.to_pandas())
        assert r2_score(part.raw_output_model, part.raw_output) == pytest.approx(figure, abs=1e-4)
    val = both.merge(whyview.instances(subject[0], "churn", "val"))
    assert found.fidelity.metric.sql == pytest.approx(roc_auc_score(val.y, val.raw_output))
    assert found.fidelity.metric.model == pytest.approx(roc_auc_score(val.y, val.raw_output_model))
    assert [point.terms for point in found.fidelity.by_terms] == [1, 2, 3][: len(found.terms)] != [1]


def test_the_shapes_and_queries_in_the_result_are_those_of_the_views(network):
    subject, found, _ = network
    with with_views(subject[0], found.sql) as connection:
        features, ours = (connection.sql(f"FROM {v} ORDER BY 1, 2").df() for v in ("why_features", "why_prediction"))
        alone = [connection.sql(f"FROM ({term.sql}) ORDER BY 1, 2").df() for term in found.terms]
    for term, rows in zip(found.terms, alone, strict=True):
        pd.testing.assert_series_equal(rows[term.name], features[term.name])
        points, values = {p.value: p.contribution[0] for p in term.shape.points}, features[term.name].dropna()
        if term.shape.kind == "curve":
            expected = np.interp(values, list(points), list(points.values()))
        else:
            expected = [points.get(value, term.shape.other[0]) for value in values]
        np.testing.assert_allclose(ours[term.name][values.index], expected, atol=1e-6)
        assert (ours[term.name].drop(values.index) == (term.shape.null or [0])[0]).all()
    np.testing.assert_allclose(found.baseline[0] + ours[[t.name for t in found.terms]].sum(axis=1), ours.raw_output)


def test_one_prediction_adds_up_and_stands_beside_the_models(network):
    subject, found, _ = network
    one, theirs = found.breakdown, whyview.predict(*subject).set_index("customer").loc[7]
    assert (one.entity, one.at) == ("7", "2020-03-21")
    assert one.baseline + sum(part.contribution for part in one.contributions) == pytest.approx(one.raw_output)
    assert (one.model_raw_output, one.model_prediction) == pytest.approx((theirs.raw_output, theirs.prediction), 1e-4)


@pytest.mark.slow
def test_the_views_score_any_entities_and_times_even_without_rows(store):
    found = whyview.distill(store, outputs_of(f"{RULES['recency']} + {own('(plan = $$pro$$)::INT')}"), "rule")
    assert [term.label for term in found.terms] == ["days since the last orders row", "customers.plan"]
    others = (
        "SELECT * FROM (VALUES (3, TIMESTAMP '2024-02-01'), (3, '2024-02-01'), (3, '2001-01-01'), (-1, '2023-06-01'))"
    )
    with with_views(
        store, f"{found.sql} CREATE OR REPLACE VIEW why_instances AS {others} AS t(customer, moment)"
    ) as duck:
        rows = duck.sql("FROM why_prediction ORDER BY moment").df()
        expected = outputs_of(f"{RULES['recency']} + {own('(plan = $$pro$$)::INT')}")(
            duck, rows[["customer", "moment"]]
        )
    assert len(rows) == 4 and np.isfinite(rows.prediction).all()
    assert list(rows[found.terms[0].name][:2]) == found.terms[0].shape.null * 2
    assert rows.prediction[3] == pytest.approx(expected[3], abs=0.1)


@pytest.mark.slow
def test_a_multiclass_model_gets_a_raw_output_for_each_class(tmp_path):
    database = shop(tmp_path / "shop.duckdb", RULES["recent"], kind="multiclass", customers=150)
    found = whyview.distill(database, three_classes, "rule", entity=3)
    assert found.classes == ["low", "middle", "top"] and found.fidelity.r2 > 0.97
    assert {term.aggregate for term in found.terms[:3]} == {"count", "since_last", "share"}
    with with_views(database, found.sql) as connection:
        rows = connection.table("why_prediction").df()
        theirs = three_classes(connection, rows[["customer", "moment"]]).argmax(axis=1)
    assert np.mean(rows.prediction == np.array(found.classes)[theirs]) > 0.95
    np.testing.assert_allclose(
        rows.baseline_2 + rows[[f"{t.name}_2" for t in found.terms]].sum(axis=1), rows.raw_output_2
    )
    assert found.breakdown.of_class == found.breakdown.prediction and found.fidelity.metric.name == "accuracy"


def test_a_task_without_time_gets_no_windows(tmp_path):
    database = shop(tmp_path / "shop.duckdb", RULES["share"], kind="regression", customers=200, timed=False)
    found = whyview.distill(database, outputs_of("(SELECT count(*) FROM orders WHERE customer = i.customer)"), "rule")
    assert [term.label for term in found.terms] == ["number of orders rows"]
    assert found.views[0].sql.endswith("SELECT id AS customer\nFROM customers;")
    assert found.fidelity.later is None and "placed" not in found.sql and found.fidelity.r2 > 0.95


def test_a_model_that_knows_entities_by_name_is_said_to(store):
    found = whyview.distill(store, outputs_of(own("hash(name) % 100 + age / 4")), "rule")
    assert found.fidelity.low and found.summary.startswith("Low fidelity")
    assert "by name" in found.missing[0] and "customers.name" in found.missing[0]
    assert {term.column for term in found.terms} <= {"age"}


def test_a_model_that_is_no_sum_is_said_not_to_be(tmp_path):
    database = shop(tmp_path / "shop.duckdb", RULES["recent"], customers=400, timed=False)
    found = whyview.distill(database, probabilities_of(own("IF(age > 48, 2, -2) * IF(points > 12, 1, -1)")), "rule")
    assert found.summary.startswith("Low fidelity") and any("no sum of terms" in line for line in found.missing)


@pytest.mark.slow
def test_a_path_that_is_too_large_is_skipped_by_name(store, monkeypatch):
    monkeypatch.setattr(reach, "MAX_JOINED_ROWS", 1000)
    found = whyview.distill(store, outputs_of(f"{RULES['recent']} + {own('age / 20')}"), "rule")
    assert [term.label for term in found.terms] == ["customers.age"]
    assert "orders via orders.customer" in found.warnings[0] and "orders via orders.customer" in found.missing[0]


def test_a_constant_model_is_a_constant(store):
    found = whyview.distill(store, outputs_of("0.1"), "rule", entity=1)
    assert found.terms == [] and found.missing == [] and "same output" in found.summary
    with with_views(store, found.sql) as connection:
        assert connection.sql("SELECT DISTINCT prediction FROM why_prediction").fetchall() == [(pytest.approx(0.1),)]


@pytest.mark.slow
def test_the_unit_and_origin_of_the_output_change_nothing(store):
    rule = f"{RULES['recent']} + {own('age / 20')}"
    small, large = (
        whyview.distill(store, outputs_of(f"({rule}) {change}"), "rule") for change in ("/ 1e6", "* 1e4 + 1e7")
    )
    assert [term.label for term in small.terms] == [term.label for term in large.terms] != []
    assert small.fidelity.r2 == pytest.approx(large.fidelity.r2, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 3])
def test_awkward_databases(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(sample, "_FEWEST_ENTITIES", 4)
    task = random_database(path := tmp_path / "random.duckdb", seed)
    with Database(path) as database:
        found = whyview.distill(path, databases.untrained(database, task), task)
    with with_views(path, found.sql) as connection:
        assert np.isfinite(connection.table(found.views[-1].name).df().raw_output).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"max_terms": 0}, "max_terms"), ({"at": "2023-01-01"}, "needs 'entity'"), ({"entity": 999}, "no row with id")],
)
def test_bad_options_are_named(store, options, message):
    with pytest.raises(whyview.WhyviewError, match=message):
        whyview.distill(store, outputs_of("1"), "rule", **options)


def test_too_few_entities_are_refused(tmp_path):
    with pytest.raises(whyview.WhyviewError, match="only 8 entities"):
        whyview.distill(shop(tmp_path / "shop.duckdb", "1", customers=8), probabilities_of("1"), "rule")
