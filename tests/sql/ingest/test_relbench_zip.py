"""A zipped RelBench dataset loads as its folder does, and none of its SQL is run."""

import shutil

import pytest
import yaml

import whyview
from support.relbench_model import write_dataset
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks.instances import find_task


@pytest.fixture
def forum(tmp_path):
    return write_dataset(tmp_path / "data" / "forum")


def loaded_zip(folder, out):
    return whyview.load(shutil.make_archive(folder.parent.parent / "packed", "zip", folder), out)


def change(path, **fields):
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | fields))


@pytest.mark.parametrize("with_its_folder", [True, False])
def test_a_zip_gives_what_its_folder_gives(forum, tmp_path, with_its_folder):
    archive = shutil.make_archive(tmp_path / "forum", "zip", forum.parent if with_its_folder else forum)
    paths = [whyview.load(source, tmp_path / f"{at}.duckdb") for at, source in enumerate([forum, archive])]
    assert whyview.instances(paths[1], "active").equals(whyview.instances(paths[0], "active"))
    with Database(paths[0]) as ours, Database(paths[1]) as theirs:
        assert ours.catalog.schema == theirs.catalog.schema


def test_a_task_without_its_files_is_left_out_and_its_sql_is_not_run(forum, tmp_path, caplog):
    task, written = forum / "tasks" / "active", tmp_path / "written.csv"
    change(task / "manifest.yaml", kind="forecast", timedelta="1 day", sql=f"COPY (SELECT 1) TO '{written}'")
    (task / "val.parquet").unlink()
    with Database(loaded_zip(forum, tmp_path / "out.duckdb")) as database:
        assert database.catalog.schema.tasks == () and len(database.catalog.tables) == 2
    assert "'active' is left out: it has no val.parquet" in caplog.text and not written.exists()


def test_a_table_cannot_be_a_file_outside_the_zip(forum, tmp_path):
    change(forum / "manifest.yaml", tables={str(forum / "db" / "users"): {}})
    with pytest.raises(WhyviewError, match="its db folder does not hold"):
        loaded_zip(forum, tmp_path / "out.duckdb")
    assert not (tmp_path / "out.duckdb").exists()


def test_a_tasks_manifest_names_the_stored_task(forum, tmp_path):
    manifest = forum / "tasks" / "active" / "manifest.yaml"
    with Database(loaded_zip(forum, tmp_path / "out.duckdb")) as database:
        assert find_task(database, manifest) == find_task(database, "active")
        change(manifest, name="other")
        with pytest.raises(WhyviewError, match="RelBench task 'other', which this database does not hold"):
            find_task(database, manifest)
