import json
import os

import duckdb
import numpy as np
import pandas as pd
import pytest
import torch

import whyview
from support.relbench_model import STYPES, Net, pretend_to_train, write_dataset
from whyview import WhyviewError
from whyview.models.bundles.manifest import read_manifest

DEAD = {"results.position", "results.milliseconds", "results.fastestLap", "results.rank"}


@pytest.mark.parametrize("name", ["f1-driver-dnf", "f1-driver-position", "f1-driver-top3-stock"])
def test_a_reference_checkpoint_gives_its_outputs(shared, imported, name, caplog):
    expected = pd.read_csv(shared / "models" / name / "val_outputs.csv", parse_dates=["date"])
    found = whyview.predict(*imported(name))
    assert list(found.columns) == ["driverId", "date", "raw_output", "prediction"]
    assert (found.driverId == expected.driverId).all() and (found.date == expected.date).all()
    assert np.abs(found.raw_output - expected.raw_output).max() < 1e-3
    dead = DEAD if "stock" in name else DEAD | {"results.number"}
    assert set(read_manifest(imported(name).model).dead_columns) == dead
    assert all(column in caplog.text for column in dead)


@pytest.fixture(scope="module")
def forum(tmp_path_factory):
    folder = write_dataset(tmp_path_factory.mktemp("forum") / "forum")
    return folder, whyview.load(folder, folder.parent / "forum.duckdb")


def test_a_hub_name_is_loaded_through_relbench(forum, tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr("relbench.hf.download_dataset_dir", lambda name, revision: asked.append(name) or forum[0])
    monkeypatch.setattr("relbench.hf.list_task_names", lambda name, revision: [])
    path = whyview.load("some-org/some-repo/forum", tmp_path / "hub.duckdb")
    assert asked == ["some-org/some-repo/forum"] and len(whyview.instances(path, "active")) == 30


def imported_from(folder, database, **options):
    files = (folder / "state_dict.pt", folder / "stypes.json", folder / "model.whyview")
    return whyview.import_model(database, "active", *files, **{"embedder": "hash", **options})


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"aggr": "mean", "layers": 3, "channels": 12},
        {"aggr": "max", "shallow": ["users"]},
        {"gat": True, "layers": 1},
    ],
    ids=str,
)
def test_shapes_tell_the_architecture_and_a_live_model_tells_all(forum, tmp_path, settings):
    run = pretend_to_train(forum[0], tmp_path, **settings)
    saved = whyview.save_bundle(
        run.model,
        run.col_stats,
        run.task,
        tmp_path / "live.whyview",
        neighbors=[64] * len(run.model.gnn.convs),
        embedder="hash",
    )
    for model in (
        imported_from(tmp_path, forum[1], aggr=settings.get("aggr", "sum"), verify=tmp_path / "outputs.csv"),
        saved,
    ):
        for engine in ("fast", "plain"):
            np.testing.assert_allclose(
                whyview.predict(forum[1], model, "active", engine=engine).raw_output, run.outputs, atol=1e-4
            )


@pytest.mark.parametrize(
    ("trained", "given", "cause"),
    [
        ({"aggr": "mean"}, {}, "the aggregation: with --aggr mean, they match"),
        ({}, {"neighbors": [2, 2]}, "the sampler settings: with --neighbors"),
        ({"unit": "us"}, {}, "the time unit: with --time-unit us, they match"),
    ],
)
@pytest.mark.slow
def test_verify_names_the_cause_and_writes_nothing(tmp_path, trained, given, cause):
    folder = write_dataset(tmp_path / "forum", trained.pop("unit", "ns"))
    pretend_to_train(folder, tmp_path, **trained)
    with pytest.raises(WhyviewError, match=cause):
        imported_from(
            tmp_path, whyview.load(folder, tmp_path / "forum.duckdb"), verify=tmp_path / "outputs.csv", **given
        )
    assert not (tmp_path / "model.whyview").exists()


def test_a_changed_forward_is_not_saved_as_the_stock_one(forum, tmp_path):
    class Doubled(Net):
        def forward(self, batch, entity_table):
            return 2 * super().forward(batch, entity_table)

    run = pretend_to_train(forum[0], tmp_path, Doubled)
    described = {"neighbors": [64, 64], "embedder": "hash"}
    with pytest.raises(WhyviewError, match="its forward differs"):
        whyview.save_bundle(run.model, run.col_stats, run.task, tmp_path / "live.whyview", **described)
    model = whyview.from_torch(run.model, run.col_stats, run.task, **described)
    np.testing.assert_allclose(whyview.predict(forum[1], model, "active").raw_output, run.outputs, atol=1e-4)
    assert all(weight.requires_grad for weight in run.model.parameters())


@pytest.fixture
def checkpoint(forum, tmp_path):
    pretend_to_train(forum[0], tmp_path)
    return tmp_path


def test_a_pickle_that_wants_to_run_code_is_refused(forum, checkpoint):
    class Maker:
        def __reduce__(self):
            return os.mkdir, (str(checkpoint / "made"),)

    torch.save({"weight": Maker()}, checkpoint / "state_dict.pt")
    with pytest.raises(WhyviewError, match="wants to run code"):
        imported_from(checkpoint, forum[1])
    assert not (checkpoint / "made").exists()


def without(column):
    return json.dumps(
        {table: {c: kind for c, kind in columns.items() if c != column} for table, columns in STYPES.items()}
    )


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("state_dict.pt", "", "corrupt"),
        ("state_dict.pt", "not a pickle", "corrupt"),
        ("stypes.json", "{", "not valid JSON"),
        ("stypes.json", "[]", "must look like"),
        ("stypes.json", json.dumps(STYPES).replace("karma", "nope"), r"users\.nope"),
        ("stypes.json", json.dumps(STYPES).replace("timestamp", "date"), r"stype for posts\.at"),
        ("stypes.json", without("level"), r"2 categorical column\(s\) in users"),
        ("outputs.csv", "a,b\n1,2\n", "user, at, raw_output"),
        ("outputs.csv", "user,at,raw_output\n1,2021-01-01,0\n99,2021-01-01,0\n", "line 3"),
    ],
)
def test_a_bad_file_gets_a_message(forum, checkpoint, file, content, message):
    (checkpoint / file).write_text(content)
    with pytest.raises(WhyviewError, match=message):
        imported_from(checkpoint, forum[1], verify=checkpoint / "outputs.csv")


def test_other_categories_than_in_training_are_named(forum, checkpoint):
    other = checkpoint / "other.duckdb"
    other.write_bytes(forum[1].read_bytes())
    with duckdb.connect(other) as connection:
        connection.execute("UPDATE posts SET topic = 'new' WHERE id = 0")
    with pytest.raises(WhyviewError, match=r"8 categories for the column posts\.topic, but here it has 9"):
        imported_from(checkpoint, other)


def test_nan_weights_are_reproduced_named_and_never_explained(forum, checkpoint, caplog):
    weights = torch.load(checkpoint / "state_dict.pt")
    weights["encoder.encoders.users.encoder.encoder_dict.numerical.weight"][:] = torch.nan
    torch.save(weights, checkpoint / "state_dict.pt")
    model = imported_from(checkpoint, forum[1])
    assert "users.karma" in caplog.text
    for language in ("projection", "join"):
        result = whyview.explain(forum[1], model, "active", language=language, max_size=20, details=False)
        assert "karma" not in result.sql and "level" in result.sql
        assert "users.karma" in result.warnings[0]
