"""Trees that have learned a planted rule give its core, its first driver and its feature."""

import lightgbm
import pytest
from skl2onnx import to_onnx
from sklearn.ensemble import GradientBoostingClassifier

import whyview
from support import planted
from support.feature_models import as_function, training_data

QUERY = """
SELECT i.id, i.asked, c.score, c.age, r.tax, r.area, count(o.id) AS n_orders, coalesce(sum(o.amount), 0) AS spent,
    coalesce(avg(o.weight), 0) AS mean_weight, coalesce(date_diff('day', max(o.placed), i.asked), 999) AS idle_days
FROM instances AS i
JOIN customers AS c ON c.id = i.id
LEFT JOIN regions AS r ON r.id = c.region
LEFT JOIN orders AS o ON o.customer = i.id AND o.placed <= i.asked
GROUP BY i.id, i.asked, c.score, c.age, r.tax, r.area
"""

# The core's joins and columns, and the first driver with its first feature.
RULES = {
    "count": (["orders.customer"], [], ("count", "orders", None, "n_orders")),
    "recency": (["orders.customer"], [], ("timing", "orders", "placed", "idle_days")),
    "child": (["orders.customer"], ["orders.amount"], ("column", "orders", "amount", "spent")),
    "parent": (["customers.region"], ["regions.tax"], ("column", "regions", "tax", "tax")),
}
QUICK = [("count", "lightgbm")]


def trained(folder, rule, library):
    database, task = planted.customers(folder, rule)
    rows, labels = training_data(database, task, QUERY, "train")
    if library == "lightgbm":
        model = lightgbm.LGBMClassifier(n_estimators=30, verbose=-1, n_jobs=1).fit(rows, labels)
        model.booster_.save_model(folder / "model")
    else:
        rows = rows.to_numpy("float32")
        model = GradientBoostingClassifier(n_estimators=30, random_state=0).fit(rows, labels)
        (folder / "model").write_bytes(to_onnx(model, rows[:1]).SerializeToString())
    return (database, whyview.from_features(QUERY, folder / "model", task, database).save(folder / "b"), task), model


@pytest.mark.parametrize(
    ("rule", "library"),
    [
        pytest.param(rule, library, marks=[pytest.mark.slow] * ((rule, library) not in QUICK))
        for rule in RULES
        for library in ("lightgbm", "onnx")
    ],
)
def test_the_core_and_the_first_driver(tmp_path, rule, library):
    result = whyview.explain(*trained(tmp_path, rule, library)[0])
    first = result.drivers[0]
    assert (
        result.core.joins,
        result.core.columns,
        (first.kind, first.table, first.column, first.features[0]),
    ) == RULES[rule]
    assert first.share > 0.5 and f"through {first.features[0]}" in whyview.report_html(result)


@pytest.mark.slow
def test_it_is_explained_as_the_same_function_is(tmp_path):
    (database, bundle, task), trees = trained(tmp_path, "child", "lightgbm")
    function = as_function(QUERY, lambda rows: trees.predict_proba(rows)[:, 1])
    ours, theirs = (whyview.explain(database, model, task).core for model in (bundle, function))
    assert (ours.joins, ours.columns) == (theirs.joins, theirs.columns)
    assert ours.empty_deviation.mean == pytest.approx(theirs.empty_deviation.mean, abs=1e-6)


@pytest.mark.slow
def test_the_other_commands_work(tmp_path):
    subject, _ = trained(tmp_path, "child", "lightgbm")
    assert "orders.amount" in whyview.distill(*subject).model_dump_json()
    assert whyview.explain(*subject, entity="7").drivers[0].features == ["spent"]
    assert whyview.explain(*subject, language="join-projection-selection", details=False).joins == ["orders.customer"]
    assert not whyview.audit(*subject, forbid=["orders.amount"]).passed
    assert whyview.audit(*subject, forbid=["customers.plan"]).passed
    assert {result.method for result in whyview.compare(*subject, methods=["pfi", "greedy"]).results} == {
        "pfi",
        "greedy",
    }
    assert whyview.diff(subject[0], subject[1], subject[1], subject[2])
    with pytest.raises(whyview.WhyviewError, match="Only the built-in network"):
        whyview.retrain(*subject, "CREATE VIEW v AS SELECT id FROM customers")
