"""RelBench folders and the Lahman database."""

import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from whyview.sql.catalog.integrity import check_integrity
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.ingest.load import load
from whyview.sql.samples.lahman import load_lahman
from whyview.sql.tasks.instances import SPLITS, find_task, read_instances


def test_relbench_keeps_rows_keys_and_tasks(f1, shared):
    with Database(f1) as database:
        assert (len(database.catalog.tables), len(database.catalog.foreign_keys)) == (9, 13)
        published = pq.read_table(shared / "data" / "rel-f1" / "db" / "results.parquet")["resultId"].to_pylist()
        assert [n for (n,) in database.connection.sql("SELECT resultId FROM results").fetchall()] == published
        task = find_task(database, "driver-dnf")
        assert [len(read_instances(database, task, split)) for split in SPLITS] == [11411, 566, 702]


@pytest.mark.slow
@pytest.mark.parametrize(("file", "cause"), [("db/races.parquet", "races.parquet"), ("manifest.yaml", "RelBench")])
def test_a_damaged_relbench_folder_is_explained(shared, tmp_path, file, cause):
    source = shutil.copytree(shared / "data" / "rel-f1", tmp_path / "rel-f1", copy_function=shutil.copyfile)
    (source / file).write_text("damaged")
    with pytest.raises(WhyviewError, match=cause):
        load(source, tmp_path / "out.duckdb")
    assert list(tmp_path.iterdir()) == [source]


def test_part_of_lahman_has_its_keys_and_all_tasks(tmp_path):
    with Database(load_lahman(tmp_path / "l.duckdb", tables=["managers", "Teams"])) as database:
        assert list(map(str, database.catalog.foreign_keys)) == ["Managers.playerID", "Managers.yearID+teamID"]
        honest, leaky = (find_task(database, name) for name in ("plays-next-season", "plays-next-season-leaky"))
        assert set(honest.hidden) - set(leaky.hidden) == {("People", "finalGame")}
        for name, player, year, label in [
            ("plays-next-season", "jeterde01", 2013, 1),
            ("plays-next-season", "jeterde01", 2014, 0),
            ("all-star", "troutmi01", 2011, 1),
            ("all-star", "jeterde01", 1996, 0),
        ]:
            train = read_instances(database, find_task(database, name), "train")
            assert train.labels[train.keys.to_pylist().index({"playerID": player, "yearID": year})] == label


@pytest.mark.slow
def test_all_keys_of_lahman_hold(tmp_path):
    with Database(load_lahman(tmp_path / "l.duckdb")) as database:
        assert len(database.catalog.tables) == 27
        warnings = check_integrity(database.connection, database.catalog)
    assert [warning.split(":")[0] for warning in warnings] == ["CollegePlaying.schoolID"]


@pytest.mark.slow
def test_relbench_by_short_name_with_a_task_on_a_table_without_a_key(tmp_path, monkeypatch):
    from relbench import hf

    source = tmp_path / "download"
    (source / "db").mkdir(parents=True)
    (source / "tasks" / "stars").mkdir(parents=True)
    days = np.datetime64("2024-01-01", "us") + np.arange(30).astype("timedelta64[D]")
    pq.write_table(pa.table({"day": days, "stars": np.arange(30) * 1.5}), source / "db" / "reviews.parquet")
    (source / "manifest.yaml").write_text(
        "name: rel-reviews\nmanifest_version: 1\nval_timestamp: '2024-01-20'\ntest_timestamp: '2024-01-25'\n"
        "tables: {reviews: {pkey: null, time_col: day, fkeys: {}}}"
    )
    (source / "tasks" / "stars" / "manifest.yaml").write_text(
        "{name: stars, kind: autocomplete, task_type: regression, entity_table: reviews, target_col: stars}"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(hf, "download_dataset_dir", lambda name, revision: {"rel-reviews": source}[name])
    monkeypatch.setattr(hf, "list_task_names", lambda *arguments, **options: ["stars"])
    monkeypatch.setattr(hf, "load_core_regression_stds", dict)
    with Database(load("rel-reviews", "out.duckdb")) as database:
        task = find_task(database, "stars")
        val = read_instances(database, task, "val")
    assert (list(val.rows), list(val.labels)) == (list(range(20, 25)), [row * 1.5 for row in range(20, 25)])
    assert task.hidden == (("reviews", "stars"),)
