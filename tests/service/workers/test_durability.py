"""The local dispatcher under kill -9, with real processes. test_team.py does the same on Celery."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from service.harness import LONG, QUICK, Command, Server, environment, eventually, is_gone, logged

from whyview.client import Client

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fragile(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("fragile"), max_attempts=2) as running:
        yield running


def ends_once(server, job_id, attempts):
    job = server.ended(job_id)
    assert (job["status"], job["attempts"]) == ("succeeded", attempts), job
    assert len(eventually(lambda: logged([server], job_id, "Job succeeded"), "the log")) == 1
    return job


def test_a_killed_worker_loses_no_job(fragile, planted):
    subject = fragile.subject(planted)
    running, waiting = fragile.submit(subject | LONG), fragile.submit(subject | QUICK)
    fragile.await_computing(running)
    fragile.children("worker")[0].kill()
    assert fragile.http.get("/healthz").status_code == 200
    interrupted = ends_once(fragile, running, attempts=2)
    ends_once(fragile, waiting, attempts=1)

    fragile.http.delete(f"/v1/jobs/{running}")
    assert fragile.result(subject | LONG)["result"]["sql"] == interrupted["result"]["sql"]


def test_a_killed_api_loses_no_job_and_leaves_no_process(fragile, planted):
    subject = fragile.subject(planted) | {"seed": 1}
    running, waiting = fragile.submit(subject | LONG), fragile.submit(subject | QUICK)
    with Client(fragile.url, patience=300) as client, ThreadPoolExecutor(1) as pool:
        awaited = pool.submit(client.wait, running)
        fragile.await_computing(running)
        orphans = fragile.kill()
        eventually(lambda: all(map(is_gone, orphans)), "the children to exit")
        fragile.start()
        assert ends_once(fragile, running, attempts=2)["result"] == awaited.result()
    ends_once(fragile, waiting, attempts=1)


def test_a_job_that_keeps_killing_its_worker_fails_with_the_reason(fragile, planted, endless):
    job_id = fragile.submit(fragile.subject(planted, endless) | {"task": "endless"})
    for attempt in (1, 2):
        fragile.await_computing(job_id, attempt)
        fragile.children("worker")[0].kill()
    job = fragile.ended(job_id)
    assert (job["status"], job["error"]["code"], job["attempts"]) == ("failed", "worker_lost", 2)
    assert "signal 9" in job["error"]["message"]


def test_cancel_ends_a_computation_that_reports_no_progress(fragile, planted, endless):
    job_id = fragile.submit(fragile.subject(planted, endless) | {"task": "endless"})
    fragile.await_computing(job_id)
    (worker,) = fragile.children("worker")
    spent = worker.cpu_times().user
    eventually(lambda: worker.cpu_times().user > spent + 2, "the endless query to begin")
    fragile.http.post(f"/v1/jobs/{job_id}/cancel")
    eventually(lambda: is_gone(worker), "the computation to stop")
    assert fragile.job(job_id)["status"] == "cancelled"


def test_a_separate_worker_gives_its_job_back_and_keeps_to_the_time_limit(tmp_path, planted, endless):
    with Server(tmp_path, workers=0) as server:
        job_id = server.submit(server.subject(planted, endless) | {"task": "endless"})
        with Command(tmp_path / "first.log", "worker", workspace=server.workspace) as worker:
            server.await_computing(job_id)
        assert (worker.process.returncode, server.job(job_id)["status"], server.job(job_id)["attempts"]) == (
            0,
            "queued",
            0,
        )
        with Command(tmp_path / "second.log", "worker", workspace=server.workspace, max_job_seconds=2):
            job = server.ended(job_id)
        assert (job["status"], job["error"]["code"], job["attempts"]) == ("failed", "time_limit", 1)
        assert "WHYVIEW_MAX_JOB_SECONDS" in job["error"]["message"]


def test_a_device_that_is_not_there_ends_the_server(tmp_path):
    command = [sys.executable, "-m", "whyview", "serve", "--port", "0", "--device", "cuda:99"]
    done = subprocess.run(command, env=environment(workspace=tmp_path), capture_output=True, text=True, timeout=280)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("whyview: error:")
    assert "cuda" in done.stderr.splitlines()[-1].lower()
