"""A worker whose device fails. Its calls run in this process, where the failure can be simulated."""

from dataclasses import replace

import pytest
import torch
from service.storage.queue_rules import fresh_store

from whyview import WhyviewError
from whyview.service.errors import ServiceError
from whyview.service.jobs.kinds import KINDS
from whyview.service.settings import Settings
from whyview.service.workers.worker import Worker


class InProcess:
    running = False

    def call(self, function, *arguments, **_):
        self.running = True
        try:
            return function(*arguments)
        except RuntimeError as error:
            raise ServiceError("internal_error", str(error)) from error

    def close(self):
        self.running = False


def break_device(monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("CUDA error: unspecified launch failure")

    monkeypatch.setattr(torch, "ones", fail)


@pytest.fixture
def store(tmp_path):
    return fresh_store(Settings(workspace=tmp_path, device="cpu", short_job_seconds=0))


@pytest.fixture
def worker(store):
    found = Worker(store)
    found._main._process = InProcess()
    found.start()
    yield found
    found.close()


def test_a_worker_is_not_ready_until_its_device_has_computed(store, worker, monkeypatch):
    with monkeypatch.context() as patch:
        break_device(patch)
        with pytest.raises(WhyviewError, match=r"cannot compute \(CUDA error.*driver"):
            worker.prepare()
    assert not store.workers.alive()
    assert worker.prepare() and [each["device"] for each in store.workers.alive()] == ["cpu"]


@pytest.mark.parametrize(("device_fails", "status"), [(True, "queued"), (False, "failed")])
def test_a_job_goes_back_only_if_the_device_failed(store, worker, monkeypatch, device_fails, status):
    def run(context, request):
        if device_fails:
            break_device(monkeypatch)
        raise RuntimeError("CUDA error: unspecified launch failure")

    monkeypatch.setitem(KINDS, "explain", replace(KINDS["explain"], run=run))
    request = {"database": store.database, "model": "0" * 64, "task": "t"}
    task = {"name": "t", "kind": "binary", "entity_table": "e", "entity_columns": ["id"], "query": ""}
    fields = {"model": None, "task": "t", "request": request, "resolved_task": task, "warnings": []}
    job, _ = store.jobs.submit("a", kind="explain", priority=0, database=store.database, **fields)
    assert worker.run_next() and store.jobs.get(job["id"])["status"] == status
