"""Fixtures that several test folders share."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WHYVIEW_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference checkpoints beside the project."""
    if not (SHARED / "data" / "rel-f1").is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"CI needs the reference data in {SHARED}")
        pytest.skip("the reference data in ../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def f1(shared, tmp_path_factory):
    """The path of rel-f1 as a DuckDB file."""
    import whyview

    return whyview.load(shared / "data" / "rel-f1", tmp_path_factory.mktemp("f1") / "f1.duckdb")


@dataclass(frozen=True)
class Trained:
    database: Path
    model: Path
    task: str

    def __iter__(self):
        """The first three arguments of `explain`, `score` and `predict`."""
        return iter((self.database, self.model, self.task))


@pytest.fixture(scope="session")
def planted(tmp_path_factory):
    """A small database in which reviews.rating gives the label away, and a model that has learned it."""
    import whyview
    from whyview.sql.samples.scenarios import generate

    folder = tmp_path_factory.mktemp("planted")
    database = generate("column-leak", folder / "trials.duckdb", entities=600)
    return Trained(database, whyview.train(database, "label", folder / "trials.whyview", epochs=25), "label")


@pytest.fixture(scope="session")
def imported(shared, f1, tmp_path_factory):
    """Gives the named reference checkpoint as a bundle, importing it once."""
    import whyview

    folder = tmp_path_factory.mktemp("imported")

    @cache
    def bundle(name):
        source, task = shared / "models" / name, name.removeprefix("f1-").removesuffix("-stock")
        model = whyview.import_model(f1, task, source / "state_dict.pt", source / "stypes.json", folder / name)
        return Trained(f1, model, task)

    return bundle


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    """A small temporal database with an untrained model, for tests that do not care what it relies on."""
    from support import databases
    from whyview.sql.database import Database
    from whyview.sql.tasks.instances import find_task

    folder = tmp_path_factory.mktemp("shop")
    path = databases.shop(folder / "shop.duckdb", customers=120, orders=900)
    with Database(path) as database:
        model = databases.untrained(database, find_task(database, "churn"), {"neighbors": (6, 3)})
    return Trained(path, model.save(folder / "shop.whyview"), "churn")
