"""A bundle's stored outputs are computed again whenever the model is used."""

import shutil

import duckdb
import pytest

import whyview
from whyview.models.bundles.model import load_model
from whyview.models.replay import check_replay
from whyview.models.runner import Runner
from whyview.sql.database import Database
from whyview.sql.tasks.instances import find_task

VIEWS = "CREATE VIEW why_studies AS SELECT study_id FROM studies;"


def scored(database, model):
    return whyview.score(database, model, "label", VIEWS, instances=5, samples=2)


def replayed(database, model, task="label"):
    with Database(database) as opened:
        return check_replay(Runner(opened, load_model(model), find_task(opened, task)))


@pytest.fixture
def changed_data(planted, tmp_path):
    path = shutil.copy(planted.database, tmp_path / "changed.duckdb")
    with duckdb.connect(path) as connection:
        connection.execute("UPDATE reviews SET rating = 6 - rating")
    return path


def test_a_model_that_no_longer_gives_its_outputs_is_not_verified(planted, tmp_path, caplog):
    result = scored(planted.database, planted.model)
    assert result.verified and not any("bundle" in warning for warning in result.warnings)

    model = load_model(planted.model, "cpu")
    model.network.get_parameter("head.lins.0.bias").add_(0.25)
    damaged, moved = model.save(tmp_path / "damaged"), shutil.copy(planted.database, tmp_path / "moved.duckdb")
    result = scored(moved, damaged)
    assert result.verified is False and "by up to 0.2" in result.warnings[0] and "very database" in result.warnings[0]
    whyview.predict(moved, damaged, "label")
    assert result.warnings[0] in caplog.messages


def test_other_outputs_on_other_data_are_no_fault(planted, changed_data):
    assert replayed(*planted).passed
    assert replayed(changed_data, planted.model) == (None, ())


def test_a_bundle_that_does_not_name_its_data_leaves_both_causes_open(planted, changed_data, tmp_path):
    model = load_model(planted.model)
    model.manifest = model.manifest.model_copy(update={"replay_data": ""})
    result = scored(changed_data, model.save(tmp_path / "older"))
    assert result.verified and "That is right if the data has changed" in result.warnings[0]


@pytest.mark.parametrize("name", ["3e5f6c2", "8ca7287"])
def test_the_bundles_of_each_release_still_give_their_outputs(shared, tmp_path, name):
    shutil.unpack_archive(shared / "releases" / f"{name}.zip", tmp_path)
    assert replayed(tmp_path / "trials.duckdb", tmp_path / "trials.whyview").passed
