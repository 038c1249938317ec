"""A user's own module, and any function at all."""

import custom_module
import duckdb
import gradient_boosting
import numpy as np
import pytest
import row_transformer
import torch
from torch_frame import stype

import whyview
from whyview import WhyviewError


@pytest.mark.parametrize(
    ("example", "engine"),
    [(custom_module, "plain"), (row_transformer, "plain"), (gradient_boosting, "function")],
    ids=["module", "transformer", "trees"],
)
@pytest.mark.slow
def test_the_examples_recover_the_planted_answer(example, engine, tmp_path):
    columns, joins = example.main(tmp_path)
    assert (columns.columns, joins.joins, columns.measured_on.engine) == (["S.flag"], ["S.rid"], engine)


@pytest.mark.slow
def test_an_installed_model_type_is_saved_and_loaded_without_its_code(tmp_path, monkeypatch):
    database = whyview.generate("flag-count", tmp_path / "db.duckdb", entities=300)
    module, _, col_stats = custom_module.train(database)
    described = {"database": database, "neighbors": [-1]}
    arguments = (module, col_stats, "label", tmp_path / "model")
    with pytest.raises(WhyviewError, match="'counter' is not installed"):
        whyview.save_bundle(*arguments, model_type="counter", **described)

    package = tmp_path / "site" / "counter-1.0.dist-info"
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: counter\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text("[whyview.models]\ncounter = custom_module:Counter\n")
    monkeypatch.syspath_prepend(package.parent)
    bundle = whyview.save_bundle(*arguments, model_type="counter", settings={"channels": 16}, **described)
    live = whyview.from_torch(module, col_stats, "label", **described)
    assert whyview.predict(database, bundle, "label").equals(whyview.predict(database, live, "label"))
    result = whyview.explain(database, bundle, "label", language="selection", on="S.flag", details=False)
    assert len(result.predicates) == 1 and result.deviation.mean < result.empty_deviation.mean / 2


def test_a_module_that_the_hooks_cannot_reach_is_still_explained(tmp_path):
    class RawCells(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.scale = torch.nn.Parameter(torch.tensor(3.0))

        def forward(self, batch):
            frame = batch["T"].tf.feat_dict[stype.numerical]
            return self.scale * torch.zeros(batch["R"].batch_size).index_add(0, batch["T"].batch, frame[:, 3])

    database = whyview.generate("flag-count", tmp_path / "db.duckdb", entities=600)
    statistics = {
        table: {f"{letter}{n}": {"MEAN": 0, "STD": 1} for n in range(1, 6)} for table, letter in ("Ra", "Sb", "Tc")
    }
    model = whyview.from_torch(RawCells(), statistics, "label", database=database, neighbors=[-1])
    assert whyview.explain(database, model, "label", details=False).columns == ["T.c4"]


def spend(connection, instances):
    connection.register("asked", instances.reset_index())
    query = """SELECT coalesce(sum(amount), 0) / 5000 FROM asked LEFT JOIN orders ON orders.customer = asked.customer
        AND day <= asked."at" GROUP BY index ORDER BY index"""
    return np.minimum([row[0] for row in connection.execute(query).fetchall()], 1)


def test_a_function_sees_exactly_the_database_that_perturb_writes(shop, tmp_path):
    views = "CREATE VIEW v AS SELECT id, channel FROM orders WHERE amount > 50"
    whyview.perturb(shop.database, "churn", views, tmp_path / "other.duckdb", seed=2)
    instances, outputs = whyview.instances(shop.database, "churn"), []
    for path in (shop.database, tmp_path / "other.duckdb"):
        with duckdb.connect(path, read_only=True) as connection:
            outputs.append(spend(connection, instances))
    expected = instances.assign(gap=abs(outputs[0] - outputs[1])).groupby("y").gap.mean().mean()
    found = whyview.score(shop.database, spend, "churn", views, instances="all", samples=1, seed=2)
    assert found.deviation.mean == pytest.approx(expected) and expected > 0.01


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (spend, {"method": "mask"}, "Masks need a network"),
        (lambda connection, instances: [0.5], {}, r"shape \(1,\)"),
        (lambda connection, instances: [7] * len(instances), {}, "between 0 and 1"),
        (lambda connection, instances: "yes", {}, "must return numbers"),
    ],
)
def test_a_function_that_does_not_fit_is_told_why(shop, function, options, message):
    with pytest.raises(WhyviewError, match=message):
        whyview.explain(shop.database, function, "churn", **options)
