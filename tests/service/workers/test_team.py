"""The topology and the commands of docker-compose.yml as plain processes: API, two workers, Redis, PostgreSQL."""

import glob
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
import yaml
from service.harness import (
    LONG,
    QUICK,
    VERY_LONG,
    Command,
    Server,
    environment,
    error_of,
    eventually,
    free_port,
    is_gone,
    logged,
)
from service.storage import queue_rules

from support import model_type
from whyview.service.settings import Settings

COMPOSE = yaml.safe_load((Path(__file__).parents[3] / "docker-compose.yml").read_text())["services"]
INITDB = max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=shutil.which("initdb"))

pytestmark = pytest.mark.skipif(
    not os.environ.get("WHYVIEW_TEST_TEAM"),
    reason="needs Redis, PostgreSQL and the extra `team`; .ci/service installs them and sets WHYVIEW_TEST_TEAM=1",
)


class Daemon:
    """A server that can be ended and started again."""

    def __init__(self, command, probe, user=None):
        self._command, self._probe, self._user = command, probe, user

    def start(self):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": "/"}
        self.process = subprocess.Popen(self._command, user=self._user, **quiet)
        eventually(lambda: subprocess.run(self._probe, **quiet).returncode == 0, self._command[0], seconds=60)

    def end(self, signal=2):
        self.process.send_signal(signal)
        self.process.wait()


@pytest.fixture(scope="module")
def postgres():
    assert INITDB and importlib.util.find_spec("psycopg"), "PostgreSQL or psycopg is missing: run .ci/service"
    user, port, tools = "postgres" if os.geteuid() == 0 else None, str(free_port()), Path(INITDB).parent
    # Not under pytest's folder, which only its owner may enter.
    with tempfile.TemporaryDirectory(prefix="whyview-postgres-") as folder:
        if user:
            shutil.chown(folder, user)
        create = [
            INITDB,
            "--pgdata",
            folder,
            "--username",
            "whyview",
            "--auth",
            "trust",
            "--locale=C.UTF-8",
            "--no-sync",
        ]
        subprocess.run(create, user=user, cwd="/", check=True, capture_output=True)
        where = ["-h", "127.0.0.1", "-p", port]
        daemon = Daemon([tools / "postgres", "-D", folder, "-k", folder, *where], [tools / "pg_isready", *where], user)
        daemon.url = f"postgresql://whyview@127.0.0.1:{port}"
        daemon.start()
        try:
            subprocess.run([tools / "createdb", *where, "-U", "whyview", "whyview"], check=True)
            yield daemon
        finally:
            daemon.end()


@pytest.fixture(scope="module")
def redis():
    assert shutil.which("redis-server") and importlib.util.find_spec("celery"), "Redis is missing: run .ci/service"
    port = str(free_port())
    command = [*COMPOSE["redis"]["command"], "--bind", "127.0.0.1", "--port", port]
    daemon = Daemon(command, ["redis-cli", "-p", port, "ping"])
    daemon.url = f"redis://127.0.0.1:{port}/0"
    daemon.start()
    yield daemon
    daemon.end()


class Team:
    def __init__(self, api, workers):
        self.api, self.workers = api, workers

    def worker_of(self, job_id):
        self.api.await_computing(job_id)
        return next(worker for worker in self.workers if logged([worker], job_id, "Job started"))

    def await_workers(self):
        for worker in self.workers:
            worker.await_line("Worker ready")

    def end_once(self, *job_ids):
        jobs = [self.api.ended(job_id) for job_id in job_ids]
        assert [job["status"] for job in jobs] == ["succeeded"] * len(jobs), jobs
        for job_id in job_ids:
            assert len(eventually(lambda j=job_id: logged(self.workers, j, "Job succeeded"), "the log")) == 1
        return [job["attempts"] for job in jobs]


@pytest.fixture(scope="module")
def team(postgres, redis, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("team"), free_port()
    settings = {
        "token": "a-token-for-the-tests",
        "records_url": f"{postgres.url}/whyview",
        "broker_url": redis.url,
        "workspace": folder / "workspace",
        "data_folder": tmp_path_factory.mktemp("data"),
        "cors_origins": "",
    }
    assert {f"WHYVIEW_{name.upper()}" for name in settings} == set(COMPOSE["worker"]["environment"])
    # Only the address differs: a test must not be open to other machines.
    serve = [{"0.0.0.0": "127.0.0.1", "8000": port}.get(word, word) for word in COMPOSE["api"]["command"][1:]]
    with ExitStack() as stack:
        work = COMPOSE["worker"]["command"][1:]
        api = stack.enter_context(Server(folder, *serve, port=port, **settings))
        running = Team(api, [stack.enter_context(Command(folder / f"w{n}.log", *work, **settings)) for n in (1, 2)])
        running.await_workers()
        yield running


@pytest.fixture(scope="module")
def asked(team, planted):
    return team.api.subject(planted)


@pytest.mark.parametrize("rule", queue_rules.RULES)
def test_the_queue_on_postgresql(postgres, tmp_path, rule):
    rule(Settings(workspace=tmp_path, records_url=f"{postgres.url}/postgres", max_attempts=2, max_queued_jobs=12))


def test_the_health_checks_of_the_compose_file_pass(team):
    eventually(lambda: team.api.http.get("/readyz").json() == {"status": "ok", "workers": 2}, "both workers")
    for service, launcher in (("api", [sys.executable]), ("worker", [sys.executable, "-m", "whyview"])):
        words = [
            word.replace("http://127.0.0.1:8000", team.api.url) for word in COMPOSE[service]["healthcheck"]["test"]
        ]
        variables = environment(**team.api.settings) | {"no_proxy": "127.0.0.1"}
        assert subprocess.run([*launcher, *words[2:]], env=variables).returncode == 0
    assert team.api.children("worker") == []


def test_two_workers_share_the_jobs(team, asked):
    job_ids = [team.api.submit(asked | LONG | {"seed": seed}) for seed in range(10, 14)]
    assert team.end_once(*job_ids) == [1] * 4
    assert all(any(logged([worker], job_id, "Job succeeded") for job_id in job_ids) for worker in team.workers)
    view = team.api.job(job_ids[0])["result"]["views"][0]["name"]
    assert team.api.http.get(f"/v1/explanations/{job_ids[0]}/views/{view}/rows").json()["rows"]
    assert team.api.http.get("/v1/jobs", params={"task": "label", "status": "succeeded"}).json()["total"] >= 4
    assert 'whyview_jobs{kind="explain",status="failed"} 0.0' in team.api.http.get("/metrics").text


def test_a_worker_without_the_models_package_leaves_its_jobs_to_the_other(team, asked, tmp_path, monkeypatch):
    package = model_type.install(tmp_path / "site")
    monkeypatch.syspath_prepend(package)
    database, bundle = model_type.database_and_bundle(tmp_path)
    ids = {"database": team.api.upload("databases", database), "model": team.api.upload("models", bundle)}
    custom = [team.api.submit(ids | {"task": "label", "details": False, "seed": seed} | QUICK) for seed in range(4)]
    assert team.end_once(team.api.submit(asked | QUICK | {"seed": 15})) == [1]
    assert {team.api.job(job_id)["waits_for"] for job_id in custom} == {
        "Waiting for a worker that has the model type 'counter'."
    }

    equipped, plain = team.workers
    equipped.stop()
    monkeypatch.setenv("PYTHONPATH", package)
    equipped.start()
    equipped.await_line("Worker ready")
    custom += [team.api.submit(ids | {"task": "label", "details": False, "seed": seed} | QUICK) for seed in range(4, 8)]
    assert team.end_once(*custom, team.api.submit(asked | QUICK | {"seed": 16})) == [1] * 9
    assert not any(logged([plain], job_id, "Job started") for job_id in custom)
    types = sorted(worker["model_types"] for worker in team.api.http.get("/v1/service").json()["workers"])
    assert types == [["counter", "relbench"], ["relbench"]]


@pytest.mark.parametrize(("flags", "status", "said"), [([], 2, "not the workspace"), (["--check"], 1, "No worker")])
def test_a_worker_on_the_wrong_workspace_neither_starts_nor_passes_its_check(team, tmp_path, flags, status, said):
    variables = environment(**team.api.settings | {"workspace": tmp_path})
    command = [sys.executable, "-m", "whyview", "worker", *flags]
    done = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=120)
    assert (done.returncode, said in done.stderr, list(tmp_path.iterdir())) == (status, True, [])


def test_short_work_passes_two_busy_workers(team, asked):
    views = team.api.result(asked | QUICK)["result"]["sql"]
    long_jobs = [team.api.submit(asked | VERY_LONG | {"seed": seed}) for seed in range(3)]
    for job_id in long_jobs[:2]:
        team.api.await_computing(job_id)
    untick = team.api.result(asked | QUICK | {"views": views, "exclude": ["reviews.rating"]}, "scores")
    assert [line["short"] for line in logged(team.workers, untick["id"], "Job started")] == [True]
    assert [team.api.job(job_id)["status"] for job_id in long_jobs] == ["running", "running", "queued"]
    for job_id in reversed(long_jobs):
        team.api.http.delete(f"/v1/jobs/{job_id}")


def test_named_tokens_on_postgresql(team):
    made = team.api.http.post("/v1/tokens", json={"name": "ann", "role": "read"}).json()
    as_ann = {"Authorization": f"Bearer {made['token']}"}
    assert team.api.http.get("/v1/me", headers=as_ann).json() == {"name": "ann", "role": "read"}
    team.api.http.delete(f"/v1/tokens/{made['id']}")
    error_of(team.api.http.get("/v1/me", headers=as_ann), 401)


def test_a_delete_that_races_a_submission_leaves_a_finished_job_or_a_refusal(team, asked, planted):
    def delete_after(seconds):
        time.sleep(seconds)
        return team.api.http.delete(f"/v1/databases/{asked['database']}")

    with ThreadPoolExecutor(1) as pool:
        for seed, seconds in enumerate((0, 0.02, 0.1, 0.3, 1), 100):
            deleting = pool.submit(delete_after, seconds)
            sent = team.api.http.post("/v1/explanations", json=asked | QUICK | {"seed": seed, "details": False})
            if sent.status_code == 202:
                assert team.end_once(sent.json()["id"]) == [1] and deleting.result().status_code in (204, 409)
            else:
                assert "deleted" in error_of(sent, 404)["message"] and deleting.result().status_code == 204
            team.api.subject(planted)


def test_links_and_storage_on_postgresql(team, asked):
    job = team.api.result(asked | QUICK | {"details": False})
    link = team.api.http.post("/v1/shares", json={"job": job["id"], "shows_rows": True}).json()
    as_reader = {"Authorization": f"Bearer {link['secret']}"}
    assert team.api.http.get("/v1/shared", headers=as_reader).json()["shows_rows"] is True
    assert {"database", "model"} <= {item["kind"] for item in team.api.http.get("/v1/storage").json()["items"]}
    breaks = team.api.http.get(f"/v1/databases/{asked['database']}/deletion").json()["breaks"]
    assert [link["id"]] in [item["ids"] for item in breaks]
    team.api.http.delete(f"/v1/jobs/{job['id']}").raise_for_status()
    error_of(team.api.http.get("/v1/shared", headers=as_reader), 401)


def test_a_killed_api_loses_no_job(team, asked):
    job_ids = [team.api.submit(asked | LONG | {"seed": seed}) for seed in range(20, 23)]
    team.worker_of(job_ids[0])
    team.api.kill()
    eventually(lambda: all(logged(team.workers, j, "Job succeeded") for j in job_ids), "the workers to go on alone")
    team.api.start()
    assert team.end_once(*job_ids) == [1] * 3


def test_a_restart_of_redis_loses_no_job(team, redis, asked):
    before = [team.api.submit(asked | LONG | {"seed": seed}) for seed in range(30, 34)]
    team.worker_of(before[0])
    redis.end(signal=9)
    assert "broker" in error_of(team.api.http.get("/readyz"), 503)["message"]
    during = team.api.submit(asked | QUICK | {"seed": 34})
    redis.start()
    assert team.end_once(*before, during, team.api.submit(asked | QUICK | {"seed": 35})) == [1] * 6
    assert team.api.http.get("/readyz").status_code == 200


def test_a_restart_of_postgresql_loses_no_job(team, postgres, asked):
    job_ids = [team.api.submit(asked | LONG | {"seed": seed}) for seed in range(40, 43)]
    team.worker_of(job_ids[0])
    postgres.end()
    assert error_of(team.api.http.get("/v1/jobs"), 503)["code"] == "unavailable"
    assert team.api.http.get("/healthz").status_code == 200
    postgres.start()
    assert len(team.end_once(*job_ids)) == 3


def test_cancel_stops_the_computation(team, planted, endless):
    job_id = team.api.submit(team.api.subject(planted, endless) | {"task": "endless"})
    worker = team.worker_of(job_id)
    team.api.http.post(f"/v1/jobs/{job_id}/cancel")
    eventually(lambda: logged([worker], job_id, "Job stopped"), "the worker to stop")
    assert team.api.job(job_id)["status"] == "cancelled"


def test_a_killed_computation_is_run_again(team, asked):
    job_id = team.api.submit(asked | LONG | {"seed": 50})
    team.worker_of(job_id).children("worker")[0].kill()
    assert team.end_once(job_id) == [2]


def test_a_killed_worker_leaves_its_job_to_the_other(team, asked):
    job_id = team.api.submit(asked | LONG | {"seed": 60})
    worker = team.worker_of(job_id)
    orphans = worker.kill()
    assert team.end_once(job_id) == [2]
    eventually(lambda: all(map(is_gone, orphans)), "its computation to exit")
    worker.start()
    team.await_workers()


def test_a_frozen_worker_loses_its_lease_and_adds_no_second_result(team, asked):
    job_id = team.api.submit(asked | LONG | {"seed": 70})
    worker = team.worker_of(job_id)
    worker.process.suspend()
    try:
        first = team.api.ended(job_id)
    finally:
        worker.process.resume()
    eventually(lambda: team.api.http.get("/readyz").json()["workers"] == 2, "the worker to sign in again")
    assert team.end_once(job_id, team.api.submit(asked | QUICK | {"seed": 71}))[0] == 2
    assert team.api.job(job_id) == first


def test_a_worker_that_is_shut_down_gives_its_job_back(team, asked):
    job_id = team.api.submit(asked | LONG | {"seed": 80})
    worker = team.worker_of(job_id)
    children = worker.process.children()
    worker.stop()
    assert worker.process.returncode == 0
    assert not any(map(psutil.Process.is_running, children))
    assert logged([worker], job_id, "Job given back")
    assert team.end_once(job_id) == [1]
