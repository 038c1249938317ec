"""Real whyview processes for tests: starting them, watching them, and leaving none behind."""

import json
import os
import resource
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from unittest import mock

import duckdb
import httpx
import psutil

PATIENCE = 300
"""Seconds. It only bounds a test that is failing anyway."""

QUICK = {"instances": 20, "samples": 1}
# The published procedure: some seconds of steady work, with progress all along.
LONG = QUICK | {"method": "paper"}
# Minutes of it, for jobs that get cancelled.
VERY_LONG = {"method": "paper", "engine": "plain", "instances": "all", "split": "all", "samples": 200}

FOREVER = "(SELECT max(hash(i)) FROM range(100000000000000) AS t(i)) > 0"


def eventually(condition, what, seconds=PATIENCE):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def environment(**settings):
    kept = {k: v for k, v in os.environ.items() if not k.startswith("WHYVIEW_") or k == "WHYVIEW_CACHE"}
    return kept | {"OMP_NUM_THREADS": "1"} | {f"WHYVIEW_{k.upper()}": str(v) for k, v in settings.items()}


def error_of(response, status):
    """The error in `response`, which must have `status` and the one shape of all errors."""
    assert response.status_code == status, response.text
    assert list(response.json()) == ["error"]
    assert sorted(response.json()["error"]) == ["code", "message"]
    return response.json()["error"]


def altered(database, out, *statements, tasks=()):
    """A copy of `database` after `statements`, with more stored tasks.

    `tasks` maps each name to a template, in which {} stands for the query of the first stored task.
    """
    shutil.copy(database, out)
    with duckdb.connect(str(out)) as connection:
        schema = json.loads(connection.sql("SELECT document FROM _whyview.catalog").fetchall()[0][0])
        first = schema["tasks"][0]
        for name, template in dict(tasks).items():
            schema["tasks"].append(first | {"name": name, "query": template.replace("{}", first["query"])})
        connection.execute("UPDATE _whyview.catalog SET document = ?", [json.dumps(schema)])
        for statement in statements:
            connection.execute(statement)
    return out


def in_process(workspace, **settings):
    """A client of an API in this process, with no worker."""
    from fastapi.testclient import TestClient

    from whyview.service.http.app import create_app
    from whyview.service.settings import Settings
    from whyview.service.storage.store import open_store
    from whyview.service.workers.dispatch import Dispatcher

    store = open_store(Settings(workspace=workspace, **settings))
    dispatcher = Dispatcher(store)
    dispatcher.name = "local"
    return TestClient(create_app(store, dispatcher), base_url="http://whyview.example")


def run_queued(store):
    """Be a worker in this process until the queue is empty."""
    from whyview.models.bundles.needs import installed
    from whyview.service.jobs.kinds import KINDS
    from whyview.service.workers import execute

    with mock.patch.object(execute, "report", lambda stage, done: None):
        while job := store.jobs.claim("here", KINDS, installed()):
            store.jobs.succeed(job, execute.run_job(store.settings, job["kind"], job["request"], job["resolved_task"]))


def shop_files():
    """Two CSV files by name. A customer's plan gives `churned` away."""
    customers = (f"{n},{'basic' if n % 3 else 'trial'},{20 + n * 7 % 50},{int(n % 3 == 0)}\n" for n in range(1, 201))
    orders = (
        f"{1000 + n},{1 + n * 7 % 200},2024-{1 + n % 12:02}-{1 + n % 28:02},{n * 13 % 90}.5\n" for n in range(600)
    )
    return {
        "customers.csv": "".join(["customer_id,plan,age,churned\n", *customers]).encode(),
        "orders.csv": "".join(["order_id,customer_id,ordered_at,total\n", *orders]).encode(),
    }


class Command:
    """`whyview ARGUMENTS` in the background, with its log in a file."""

    def __init__(self, log, *arguments, rlimits=(), **settings):
        self.log, self._arguments, self._rlimits, self.settings = Path(log), arguments, dict(rlimits), settings
        self.start()

    def start(self):
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            command = [sys.executable, "-m", "whyview", *map(str, self._arguments)]
            self.process = psutil.Popen(command, env=environment(**self.settings), stderr=log, cwd=self.log.parent)
        for limit, most in self._rlimits.items():
            resource.prlimit(self.process.pid, limit, (most, most))

    def lines(self, since_start=False):
        text = self.log.read_bytes()[self._log_start if since_start else 0 :].decode()
        return [json.loads(line) for line in text.split("\n")[:-1] if line.startswith("{")]

    def await_line(self, beginning):
        def found():
            assert self.process.poll() is None, self.log.read_text()
            return next((line for line in self.lines(True) if line["message"].startswith(beginning)), None)

        return eventually(found, f"the log line {beginning!r}")

    def children(self, role):
        found = []
        for child in self.process.children():
            with suppress(psutil.Error):
                found += [child] if child.cmdline()[-1:] == [role] else []
        return found

    def kill(self):
        """kill -9 of this process alone. Returns the children that it had."""
        children = self.process.children()
        self.process.kill()
        self.process.wait()
        return children

    def stop(self):
        if self.process.poll() is not None:
            return
        children = self.process.children()
        self.process.terminate()
        with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
            self.process.wait(60)
        for process in (self.process, *children):
            with suppress(psutil.NoSuchProcess):
                process.kill()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.stop()


class Server(Command):
    """`whyview serve` with its workspace in `folder`, and an HTTP client for it."""

    def __init__(self, folder, *arguments, **settings):
        self.workspace = Path(settings.setdefault("workspace", folder / "workspace"))
        self.url = f"http://127.0.0.1:{settings.setdefault('port', free_port())}"
        headers = {"Authorization": f"Bearer {settings['token']}"} if "token" in settings else {}
        # No kept connections: the server may close one just as a slow test reuses it.
        limits = httpx.Limits(max_keepalive_connections=0)
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=PATIENCE, trust_env=False, limits=limits)
        super().__init__(folder / "serve.log", *(arguments or ["serve"]), **settings)

    def start(self):
        super().start()
        try:
            self.await_line("Serving on")
            assert self.http.get("/healthz").json() == {"status": "ok"}
        except BaseException:
            self.stop()
            raise

    def send_file(self, collection, path):
        with Path(path).open("rb") as file:
            return self.http.post(f"/v1/{collection}", files={"file": file})

    def upload(self, collection, path):
        response = self.send_file(collection, path)
        assert response.status_code == 200, response.text
        return response.json()["id"]

    def subject(self, planted, database=None):
        """The fields of a request about the planted model."""
        ids = self.upload("databases", database or planted.database), self.upload("models", planted.model)
        return {"database": ids[0], "model": ids[1], "task": "label"}

    def submit(self, request, collection="explanations"):
        response = self.http.post(f"/v1/{collection}", json=request)
        assert response.status_code == 202, response.text
        return response.json()["id"]

    def job(self, job_id):
        return self.http.get(f"/v1/jobs/{job_id}").json()

    def ended(self, job_id):
        return self.http.get(f"/v1/jobs/{job_id}", params={"wait": PATIENCE - 10}).json()

    def result(self, request, collection="explanations"):
        job = self.ended(self.submit(request, collection))
        assert job["status"] == "succeeded", job
        return job

    def await_computing(self, job_id, attempt=1):
        """Return once the job's own code has begun to report progress."""

        def computing():
            job = self.job(job_id)
            assert job["status"] in ("queued", "running"), job
            return job["attempts"] == attempt and job["progress"]["stage"] not in ("Queued", "Starting")

        eventually(computing, "the job to compute")

    def files(self):
        folders = (self.workspace / "artifacts", self.workspace / "scratch")
        return sorted(path for folder in folders for path in folder.rglob("*") if path.is_file())


def logged(commands, job_id, message):
    """The lines in the logs of `commands` that say `message` about a job."""
    lines = (line for command in commands for line in command.lines())
    return [line for line in lines if line.get("job_id") == job_id and line["message"].startswith(message)]
