"""A worker joins only the server's workspace, and gets only the jobs that it can run."""

import json
import shutil
import subprocess
import sys
import zipfile
from contextlib import closing

import pytest
from service.harness import QUICK, Command, Server, environment, error_of, eventually, in_process
from service.storage.queue_rules import fresh_store

from whyview import WhyviewError
from whyview.models.bundles import needs
from whyview.models.estimators.formats import FORMATS
from whyview.service.commands import is_worker_alive
from whyview.service.settings import Settings
from whyview.service.storage.bundles import describe_model
from whyview.service.storage.pairing import join, pair
from whyview.service.storage.store import open_store
from whyview.service.workers.worker import Worker


@pytest.fixture
def served(tmp_path):
    """The store of a server whose records lie outside its workspace, as PostgreSQL's do."""
    records = f"sqlite:///{tmp_path / 'records.sqlite'}"
    with closing(open_store(Settings(workspace=tmp_path / "shared", records_url=records, lease_seconds=2))) as store:
        pair(store)
        yield store


def moved(store, folder):
    return store.settings.model_copy(update={"workspace": folder})


def as_custom_type(bundle, out, **changes):
    with zipfile.ZipFile(bundle) as old, zipfile.ZipFile(out, "w") as new:
        manifest = json.loads(old.read("manifest.json")) | changes
        manifest["architecture"] = {"type": "counter", "settings": {"width": 16}}
        new.writestr("manifest.json", json.dumps(manifest))
    return out


def test_a_worker_joins_the_shared_workspace_under_any_path(served, tmp_path):
    fresh_store(served.settings)
    (tmp_path / "mount").symlink_to(served.workspace.root)
    join(moved(served, tmp_path / "mount")).close()


def test_a_missing_mount_is_refused_and_no_workspace_is_made(served, tmp_path):
    with pytest.raises(WhyviewError, match=r"unmounted is not the workspace.*no workspace\.json.*mounted"):
        join(moved(served, tmp_path / "unmounted"))
    assert not is_worker_alive(moved(served, tmp_path / "unmounted"))
    assert not is_worker_alive(Settings(workspace=tmp_path / "unmounted"))
    assert not (tmp_path / "unmounted").exists()


def test_another_servers_workspace_and_an_old_copy_are_refused(served, tmp_path):
    pair(open_store(Settings(workspace=tmp_path / "other")))
    with pytest.raises(WhyviewError, match="it is another one"):
        join(moved(served, tmp_path / "other"))
    shutil.copytree(served.workspace.root, tmp_path / "copy")
    fresh_store(served.settings)
    with pytest.raises(WhyviewError, match="lacks the server's latest file"):
        join(moved(served, tmp_path / "copy"))


def test_a_worker_without_a_server_gives_up(tmp_path):
    with pytest.raises(WhyviewError, match="No server has set up the workspace"):
        join(Settings(workspace=tmp_path / "none").model_copy(update={"lease_seconds": 0.1}))
    assert list(tmp_path.iterdir()) == []


def test_a_server_takes_a_restored_workspace_but_not_an_empty_one(served, tmp_path):
    fresh_store(served.settings)
    with pytest.raises(WhyviewError, match="none of their files") as refusal:
        pair(open_store(moved(served, tmp_path / "empty")))
    assert json.loads((served.workspace.root / "workspace.json").read_text())["id"] in str(refusal.value)
    shutil.copytree(served.workspace.root / "artifacts", tmp_path / "restored" / "artifacts")
    pair(open_store(moved(served, tmp_path / "restored")))
    join(moved(served, tmp_path / "restored")).close()


def test_a_worker_takes_no_job_while_its_volume_is_away(served, tmp_path, monkeypatch):
    worker = Worker(served)
    monkeypatch.setattr(worker, "prepare", lambda: True)
    monkeypatch.setattr(worker._main, "run_next", lambda: True)
    away = served.workspace.root.rename(tmp_path / "away")
    assert not worker.run_next()
    away.rename(served.workspace.root)
    assert worker.run_next()


def test_a_custom_model_is_described_by_its_own_type_and_needs(shop, tmp_path):
    settings = Settings(embedders=("mini",))
    details = describe_model(settings, as_custom_type(shop.model, tmp_path / "custom", embedder="mini"))
    assert (details["architecture"]["type"], details["architecture"]["settings"]) == ("counter", {"width": 16})
    assert not {"convolution", "channels", "layers"} & set(details["architecture"])
    assert details["needs"] == ["extra:text", "model_type:counter"]
    assert describe_model(Settings(), shop.model)["architecture"]["convolution"] == "sage"


def test_only_what_can_be_imported_counts_as_installed(tmp_path, monkeypatch):
    (metadata := tmp_path / "types-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: types\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[whyview.models]\nwhole = json:loads\nbroken = no_such_module:Net\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(needs, "EXTRA_TO_MODULE", {"here": "json", "absent": "no_such_module"})
    assert needs.installed() >= {"model_type:relbench", "model_type:whole", "extra:here"}
    assert not needs.installed() & {"model_type:broken", "extra:absent"}


def test_a_job_says_what_it_waits_for_and_the_service_lists_the_workers(shop, tmp_path):
    (tmp_path / "data").mkdir()
    shutil.copy(shop.database, tmp_path / "data" / "shop.duckdb")
    with in_process(tmp_path / "workspace", allowed_hosts="whyview.example", data_folder=tmp_path / "data") as http:
        database = http.post("/v1/databases", json={"path": "shop.duckdb"}).json()["id"]
        bundle = as_custom_type(shop.model, tmp_path / "custom").read_bytes()
        job = http.post(
            "/v1/explanations", data={"database": database, "task": "churn"}, files={"model": bundle}
        ).json()
        assert job["waits_for"] == "Waiting for a worker: none is running."

        workers, plain = http.app.state.service.store.workers, {"kind:explain", "model_type:relbench", "extra:text"}
        workers.heartbeat("a", "cpu", plain)
        lacking = "Waiting for a worker that has the model type 'counter' and the data folder."
        assert http.get("/v1/jobs").json()["items"][0]["waits_for"] == lacking
        workers.heartbeat("b", "cuda:0", {"kind:explain", "model_type:counter", "folder:data"})
        assert http.get(f"/v1/jobs/{job['id']}").json()["waits_for"] is None
        facts = ("device", "model_types", "extras", "has_data_folder")
        listed = [[worker[name] for name in facts] for worker in http.get("/v1/service").json()["workers"]]
        assert listed == [["cpu", ["relbench"], ["text"], False], ["cuda:0", ["counter"], [], True]]


@pytest.mark.slow
def test_an_estimator_is_imported_only_by_a_worker_that_has_its_library(shop, tmp_path):
    with zipfile.ZipFile(tmp_path / "mlflow.zip", "w") as archive:
        archive.writestr("model/MLmodel", "flavors: {python_function: {}, catboost: {data: model.cb}}")
    estimators = {
        "lightgbm": b"tree\nversion=v4\n",
        "xgboost": b'{"learner": {}}',
        "onnx": b"\x08\x09",
        "catboost": (tmp_path / "mlflow.zip").read_bytes(),
    }
    assert set(estimators) == set(FORMATS) <= set(needs.EXTRA_TO_MODULE)
    with in_process(tmp_path / "workspace", allowed_hosts="whyview.example", max_wait_seconds=1) as http:
        store = http.app.state.service.store
        store.workers.heartbeat("plain", "cpu", {"kind:import"})
        database = http.post("/v1/databases", files={"file": shop.database.read_bytes()}).json()["id"]

        def send(estimator):
            files = {"features": b"SELECT * FROM instances", "estimator": estimator}
            return http.post("/v1/models", data={"database": database, "task": "churn"}, files=files)

        for extra, estimator in estimators.items():
            assert f"pip install 'whyview[{extra}]'" in error_of(send(estimator), 503)["message"]
            assert store.jobs.claim("plain", ["import"]) is None
            assert store.jobs.claim("equipped", ["import"], {f"extra:{extra}"})
        send(b"no estimator")
        assert store.jobs.claim("plain", ["import"])


@pytest.mark.slow
def test_a_worker_that_starts_before_its_server_waits_for_it(tmp_path, shop):
    with Command(tmp_path / "worker.log", "worker", workspace=tmp_path / "workspace", lease_seconds=200) as worker:
        eventually(lambda: "Waiting for a server" in worker.log.read_text(), "the worker to wait")
        with Server(tmp_path, workers=0) as server:
            server.result(server.subject(shop) | {"task": "churn"} | QUICK)
            check = [sys.executable, "-m", "whyview", "worker", "--check"]
            assert subprocess.run(check, env=environment(workspace=server.workspace)).returncode == 0
