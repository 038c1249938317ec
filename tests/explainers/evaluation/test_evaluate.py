"""A model's metric, and what stands beside it."""

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.tree import DecisionTreeRegressor

import whyview
from support import planted, shoppers
from whyview.cli import main
from whyview.explainers.evaluation.metrics import roc_auc
from whyview.explainers.evaluation.slices import equal_parts

N = 1500
X, NOISE, CLASSES = *np.random.default_rng(0).normal(size=(2, N)), np.array(["Basic", "Gold", "VIP"])
COLUMNS = {"x": X, "city": np.resize(np.array(["Oslo", "Lima", "Oslo", None], object), N)}


def of_x(function):
    def model(connection, instances):
        x = connection.sql("SELECT id, x FROM trips").df().set_index("id").x[instances.id].to_numpy()
        return function(x)

    return model


def chance(x):
    return 1 / (1 + np.exp(-x))


KINDS = {
    "roc_auc": (X + NOISE > 0, lambda x: chance(x).round(1), metrics.roc_auc_score),
    "mae": (3 * X + NOISE, lambda x: 2 * x, metrics.mean_absolute_error),
    "accuracy": (
        CLASSES[np.digitize(X + NOISE / 2, [-0.5, 0.5])].astype(object),
        lambda x: pd.DataFrame(np.eye(3)[np.digitize(x, [-0.5, 0.5])], columns=CLASSES).iloc[:, ::-1],
        metrics.accuracy_score,
    ),
}


@pytest.mark.parametrize("metric", KINDS)
def test_the_metrics_are_those_of_scikit_learn(tmp_path, metric):
    labels, function, score = KINDS[metric]
    database, task = planted.trips(tmp_path, labels, **COLUMNS)
    evaluation = whyview.evaluate(database, of_x(function), task, split="test", by="TRIPS.city")
    test, train = (whyview.instances(database, task, split) for split in ("test", "train"))
    test["prediction"] = whyview.predict(database, of_x(function), task, "test").prediction
    assert (evaluation.metric, evaluation.instances) == (metric, len(test))
    assert evaluation.value == pytest.approx(score(test.late, test.prediction))
    cities = test.groupby(pd.Series(COLUMNS["city"][test.id]).fillna("(none)"))
    expected = {city: score(part.late, part.prediction) for city, part in cities}
    assert {group.name: group.value for group in evaluation.by_group} == pytest.approx(expected)

    constant, trees = evaluation.baselines
    usual = train.late.mode()[0] if metric == "accuracy" else train.late.median()
    assert constant.value == pytest.approx(score(test.late, [usual] * len(test))) and constant.model_is == "better"
    assert trees.name == "trees" and trees.lead < constant.lead / 3


def test_a_networks_metric_is_that_of_its_predictions_at_each_time(shop):
    evaluation, val = whyview.evaluate(*shop), whyview.instances(shop.database, shop.task)
    (time, label), scores = val.columns[-2:], whyview.predict(*shop).raw_output
    assert evaluation.value == pytest.approx(metrics.roc_auc_score(val[label], scores))
    expected = [metrics.roc_auc_score(part[label], scores[part.index]) for _, part in val.groupby(time)]
    assert [each.value for each in evaluation.by_time] == pytest.approx(expected)


def test_a_feature_model_is_evaluated_like_any_other(tmp_path):
    database, task = planted.trips(tmp_path, 3 * X + NOISE, **COLUMNS)
    tree = DecisionTreeRegressor(max_depth=2).fit(pd.DataFrame({"x": X}), 3 * X)
    model = whyview.from_features("SELECT id, x FROM instances JOIN trips USING (id)", tree, task, database)
    val = whyview.instances(database, task)
    expected = metrics.mean_absolute_error(val.late, tree.predict(pd.DataFrame({"x": X[val.id]})))
    assert whyview.evaluate(database, model, task).value == pytest.approx(expected)


def test_the_summary_says_whether_the_model_earns_its_keep(tmp_path):
    database, task = planted.trips(tmp_path, np.sin(40 * X) + X, **COLUMNS)

    def summary(function):
        return whyview.evaluate(database, of_x(function), task).summary

    assert summary(lambda x: np.sin(40 * x) + x).startswith(
        "The model earns its keep: its MAE on 225 val instances is 0.000"
    )
    assert summary(lambda x: -x).startswith("The model is worse than a constant")
    rough = summary(lambda x: x / 2)
    assert rough.startswith("The model is worse than boosted trees") and "it does beat a constant" in rough


def test_calibration_and_lift_are_by_tenths_of_the_predictions(tmp_path):
    database, task = planted.trips(tmp_path, X > 0.8, **COLUMNS)
    evaluation = whyview.evaluate(database, of_x(chance), task, split="all", by="x")
    order = np.argsort(X).reshape(10, -1)
    assert [tenth.prediction for tenth in evaluation.calibration] == pytest.approx(chance(X)[order].mean(axis=1))
    assert [tenth.label for tenth in evaluation.calibration] == pytest.approx((X > 0.8)[order].mean(axis=1))
    top, whole = evaluation.lift[0], evaluation.lift[-1]
    assert (top.share, top.lift, whole.share, whole.lift) == pytest.approx((0.1, 1 / np.mean(X > 0.8), 1, 1))
    assert [group.instances for group in evaluation.by_group] == [N // 10] * 10
    assert not evaluation.baselines and "no baseline" in evaluation.summary and "flatters" in evaluation.warnings[0]
    assert [part.tolist() for part in equal_parts(np.array([0, 0, 5, 0, 0, 0]), 3)] == [[0, 1, 3, 4, 5], [2]]


def test_the_standard_error_is_that_of_drawing_other_entities():
    random, entities = np.random.default_rng(0), np.repeat(np.arange(80), 10)

    def drawn():
        level, error = random.normal(size=(2, 80))[:, entities]
        return roc_auc(level + random.normal(size=800) / 3 > 0, level + error)

    draws = [drawn() for _ in range(300)]
    spread = np.std([draw.value for draw in draws])
    assert np.mean([draw.stderr(entities) for draw in draws]) == pytest.approx(spread, rel=0.15)
    assert draws[0].stderr(np.arange(800)) < spread / 2 and draws[0].stderr(np.zeros(800)) is None


@pytest.mark.slow
def test_a_recommender_stands_beside_popularity(tmp_path):
    database, task = shoppers.shop(tmp_path, "category", customers=60, products=40)
    model = whyview.train(database, task, tmp_path / "model", scorer="two-tower", epochs=1)
    evaluation, val = whyview.evaluate(database, model, task), whyview.instances(database, task).dropna()
    *keys, item = val.columns
    lists, precisions = whyview.predict(database, model, task).groupby(keys)[item].agg(list), []
    for listed, wanted in val.merge(lists.rename("listed").reset_index())[["listed", item]].to_numpy():
        hits = np.isin(listed, wanted)
        precisions.append(sum(hits[: at + 1].mean() for at in np.flatnonzero(hits)) / min(len(wanted), len(listed)))
    assert (evaluation.metric, evaluation.value) == ("map", pytest.approx(np.mean(precisions)))
    assert evaluation.baselines[0].name == "popularity" and not evaluation.calibration


def test_what_cannot_be_evaluated_is_refused_by_name(tmp_path):
    database, task = planted.trips(tmp_path, X > 0, **COLUMNS)
    for options, said in (({"by": "town"}, "Choose from: id, "), ({"label_window": "1 day"}, "has no time")):
        with pytest.raises(whyview.WhyviewError, match=said):
            whyview.evaluate(database, of_x(chance), task, **options)
    task.write_text("entity: trips\n")
    with pytest.raises(whyview.WhyviewError, match="no labelled val instances"):
        whyview.evaluate(database, of_x(chance), task)


def test_the_command_prints_the_tables_and_train_ends_on_the_headline(shop, tmp_path, capsys):
    given, model = [str(shop.database), "--task", shop.task], str(tmp_path / "model")
    assert main(["train", *given, "--out", model, "--epochs", "1"]) == 0
    trained = capsys.readouterr()
    assert main(["evaluate", *given, "--model", model, "--by", "city"]) == 0
    printed = capsys.readouterr().out
    assert trained.err.splitlines()[-1] == printed.splitlines()[0] and "ROC-AUC" in printed.splitlines()[0]
    assert [line.split()[0] for line in trained.out.splitlines()] == ["val_roc_auc"]
    assert "boosted trees on aggregates" in printed and "By city" in printed and "Oslo" in printed
