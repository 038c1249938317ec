"""Tests that every system which we run must pass. A test module takes them, and gives the fixture `system`."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from support import planted
from support.other_systems import _dialect, assert_same_views
from support.random_aggregates import encodings_case, random_case
from support.typed_database import typed_case
from whyview.sql.aggregates.aggregate import Aggregate
from whyview.sql.aggregates.joins import Target
from whyview.sql.aggregates.shapes import Curve
from whyview.sql.aggregates.views import Additive, views
from whyview.sql.catalog.paths import all_paths
from whyview.sql.database import Database
from whyview.sql.tasks.instances import find_task
from whyview.sql.views.write import script

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 4, 5, 6, 7, 8))])
def test_every_term_window_and_type(system, tmp_path, seed):
    # MySQL has no infinite times.
    path, distilled, selections = typed_case(tmp_path / "t.duckdb", seed, infinite=_dialect(system) == "postgres")
    assert assert_same_views(system, path, distilled) == [16] * 3
    if seed < 2:
        counts = assert_same_views(system, path, selections, copy=False, database=path)
        assert np.mean([0 < count < 70 for count in counts]) > 0.8


@pytest.mark.parametrize("seed", [0, 9, 15])
def test_random_models_on_awkward_names_and_keys(system, tmp_path, seed):
    path, _, _, written = random_case(tmp_path / "random.duckdb", seed)
    assert all(assert_same_views(system, path, script(written)))


def test_times_of_any_encoding(system, tmp_path):
    path, _, written = encodings_case(tmp_path / "times.duckdb")
    assert assert_same_views(system, path, script(written)) == [1] * 3


def test_the_instances_of_a_task_file_and_classes_with_accents(system, tmp_path):
    day = np.datetime64("2024-01-01") + np.arange(60) % 7
    tables = {
        "Users": {"id": np.arange(20)},
        "visits": {"id": np.arange(60), "User": np.arange(60) % 20, "day": day, "grade": list("abc") * 20},
    }
    visits = {"primary_key": "id", "time_column": "day", "foreign_keys": [{"columns": "User", "parent": "Users"}]}
    query = "SELECT V.user AS id, DAY, grade FROM main.VISITS AS v WHERE v.id < 50"
    task = {"entity": "Users", "query": query, "label": "grade", "time": "day", "split": "random"}
    path, task = planted.database(tmp_path, tables, task, {"Users": {"primary_key": "id"}, "visits": visits})
    with Database(path) as database:
        target = Target.of(database, find_task(database, task))
    count = Aggregate(all_paths("Users", target.catalog.foreign_keys, 1)[1], "count")
    curve = Curve((1.0, 2.0, 3.0), np.eye(3), np.zeros(3))
    sql = script(views(target, Additive(np.zeros(3), {count: curve}, ("größe", "名前", "😀"))))
    assert not any(word in sql.lower() for word in ("md5", "split", "grade", "_whyview"))
    assert assert_same_views(system, path, sql) == [50] * 3


@pytest.mark.parametrize("stored", sorted(FORMATS.glob("distillation-v*.json")), ids=lambda path: path.stem)
def test_a_distillation_that_a_release_stored(system, tmp_path, stored):
    with zipfile.ZipFile(FORMATS / "v1.zip") as archive:
        database = archive.extract("shop.duckdb", tmp_path)
    assert all(assert_same_views(system, database, json.loads(stored.read_text())["sql"]))


def test_categories_that_a_release_compared_as_text_without_saying_their_types(system, tmp_path):
    path, _, _ = typed_case(tmp_path / "t.duckdb", 0)
    tests = {"fraction": "17.0", "single": "0.7", "money": "17.10", "flag": "true", "word": "ok"}
    texts = ", ".join(name if name == "word" else f"CAST({name} AS TEXT) AS {name}" for name in tests)
    sql = "".join(
        f"CREATE VIEW v_{name} AS WITH r AS (SELECT id, {texts} FROM events) SELECT id FROM r WHERE {name} = '{text}';"
        for name, text in tests.items()
        # Without types, PostgreSQL's text is taken to have a usual collation, and SQLite has no FLOAT to print.
        if (name, _dialect(system)) not in (("word", "postgres"), ("single", "sqlite"))
    )
    assert all(assert_same_views(system, path, sql))
