"""RelBench folders and the Lahman database."""

import shutil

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
