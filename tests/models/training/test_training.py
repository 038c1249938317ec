import pytest
import yaml

import whyview
from support import databases
from whyview.models.bundles.manifest import read_manifest
from whyview.models.bundles.model import load_model
from whyview.models.replay import check_replay
from whyview.models.runner import Runner
from whyview.sql.database import Database
from whyview.sql.tasks.instances import find_task

QUICK = {"channels": 16, "neighbors": [2]}


@pytest.mark.parametrize(
    ("kind", "metric", "good"),
    [
        ("binary", "val_roc_auc", lambda v: v > 0.95),
        ("regression", "val_mae", lambda v: v < 8),
        ("multiclass", "val_accuracy", lambda v: v > 0.95),
    ],
)
@pytest.mark.slow
def test_each_kind_of_task_is_learned_and_explained(tmp_path, kind, metric, good):
    path = databases.shop(tmp_path / "shop.duckdb", customers=300, kind=kind)
    model = whyview.train(path, "churn", tmp_path / "model", epochs=25, **QUICK)
    assert good(read_manifest(model).metrics[metric])
    with Database(path) as database:
        assert check_replay(Runner(database, load_model(model), find_task(database, "churn"))).passed
    if kind == "multiclass":
        assert set(whyview.predict(path, model, "churn").prediction) == {"Oslo", "Lima", "Pune"}
    # Explaining needs instances, but no labels.
    (tmp_path / "task.yaml").write_text(
        yaml.safe_dump(
            {"entity": "customers", "query": "SELECT id, DATE '2020-03-01' AS t FROM customers", "time": "t"}
        )
    )
    for task in ("churn", tmp_path / "task.yaml"):
        result = whyview.explain(path, model, task, max_size=1)
        assert result.columns == ["customers.city" if kind == "multiclass" else "customers.age"]
        assert result.measured_on.task_kind == kind


def test_the_same_seed_trains_the_same_bundle(shop, tmp_path):
    first, again, other = (
        whyview.train(shop.database, "churn", tmp_path / name, epochs=1, seed=seed, **QUICK).read_bytes()
        for name, seed in (("a", 1), ("b", 1), ("c", 2))
    )
    assert first == again != other


@pytest.mark.parametrize(
    ("labels", "message"), [("", "no labelled train instances"), (", age > 0 OR age IS NULL AS y", "are the same")]
)
def test_a_task_with_nothing_to_learn_is_refused(shop, tmp_path, labels, message):
    task = {"entity": "customers", "query": f"SELECT id{labels} FROM customers"} | ({"label": "y"} if labels else {})
    (tmp_path / "task.yaml").write_text(yaml.safe_dump(task))
    with pytest.raises(whyview.WhyviewError, match=message):
        whyview.train(shop.database, tmp_path / "task.yaml", tmp_path / "model")
    assert not (tmp_path / "model").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "least", "most"), [("driver-dnf", 0.72, 1), ("driver-top3", 0.75, 1), ("driver-position", 0, 3.4)]
)
def test_quality_on_formula_one(f1, tmp_path, task, least, most):
    model = load_model(whyview.train(f1, task, tmp_path / "model"))
    (value,) = model.manifest.metrics.values()
    assert least <= value <= most
    assert all(weight.isfinite().all() for weight in model.network.state_dict().values())
