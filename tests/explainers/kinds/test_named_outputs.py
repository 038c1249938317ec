"""A function's outputs are matched to classes by name, and a recommender may keep items out in any usual way."""

import numpy as np
import pandas as pd
import pytest

import whyview
from support import planted, shoppers

X = np.random.default_rng(0).normal(size=300)
CHANCE = 1 / (1 + np.exp(-X))


def users(folder, labels, **task):
    tables = {"users": {"id": np.arange(len(X)), "x": X, "status": labels}}
    return planted.database(
        folder, tables, {"entity": "users", "label": "status", **task}, {"users": {"primary_key": "id"}}
    )


def returning(columns):
    return lambda connection, instances: pd.DataFrame({name: each[instances["id"]] for name, each in columns.items()})


@pytest.mark.parametrize(
    ("labels", "positive", "columns"),
    [
        (("churned", "stayed"), "Churned", {"churned": CHANCE, "stayed": 1 - CHANCE}),
        (("churned", "stayed"), "churned", {"stayed": 1 - CHANCE, "churned": CHANCE}),
        (("churned", "stayed"), "churned", {"stayed": 1 - CHANCE}),
        ((1, 0), None, {1: CHANCE, 0: 1 - CHANCE}),
        ((1, 2), 1, {1.0: CHANCE, 2.0: 1 - CHANCE}),
        ((True, False), None, {True: CHANCE, False: 1 - CHANCE}),
        (("yes", "no"), None, {"Yes": CHANCE, "No": 1 - CHANCE}),
    ],
)
def test_the_positive_class_is_found_by_its_name(tmp_path, caplog, labels, positive, columns):
    database, task = users(tmp_path, np.where(X > 0, *labels), positive=positive)
    predicted = whyview.predict(database, returning(columns), task)
    assert predicted.prediction.to_numpy() == pytest.approx(CHANCE[predicted["id"]])
    assert "two outputs" not in caplog.text


@pytest.mark.parametrize(("positive", "warned"), [("churned", True), ("stayed", False)])
def test_two_outputs_without_names_get_a_warning_if_the_positive_class_sorts_first(tmp_path, positive, warned):
    database, task = users(tmp_path, np.where(X > 0, "churned", "stayed"), positive=positive)
    both = np.stack([CHANCE, 1 - CHANCE], axis=1)
    result = whyview.score(database, lambda _, asked: both[asked["id"]], task, "CREATE VIEW v AS SELECT id FROM users")
    assert any("the second is taken" in warning for warning in result.warnings) == warned


@pytest.mark.parametrize("named", [True, False])
def test_several_classes_go_by_their_labels(tmp_path, named):
    labels = np.array(["Basic", "Gold", "VIP"])[np.digitize(X, [-1.2, -0.8])]
    database, task = users(tmp_path, labels)

    def model(connection, instances):
        x = connection.execute("SELECT x FROM users ORDER BY id").fetchnumpy()["x"][instances["id"]]
        chances = pd.DataFrame(np.eye(3)[np.digitize(x, [-1.2, -0.8])], columns=["Basic", "Gold", "VIP"])
        return chances[["VIP", "Basic", "Gold"]] if named else chances.to_numpy()

    predicted = whyview.predict(database, model, task)
    assert list(predicted.prediction) == list(labels[predicted["id"]])
    one = whyview.explain(database, model, task, entity=int(X.argmax()), samples=3)
    assert one.predicts == "the probability of class VIP"


@pytest.mark.parametrize("low", [-np.finfo(np.float32).max, -1e9, -9999, -np.inf])
def test_a_huge_negative_score_keeps_an_item_out_as_nan_does(tmp_path, low):
    database, task = shoppers.shop(tmp_path, "category", customers=30, products=40)

    def measured(out):
        def model(connection, pairs):
            age = connection.execute("SELECT age FROM customers ORDER BY id").fetchnumpy()["age"][pairs.customer]
            return np.where((pairs.customer + pairs["product"]) % 4, np.sin(age * pairs["product"]), out)

        return whyview.score(database, model, task, "CREATE VIEW c AS SELECT id FROM customers", samples=1)

    assert measured(low).clear_deviation == measured(np.nan).clear_deviation
    assert measured(low).clear_deviation.mean > 0.3
