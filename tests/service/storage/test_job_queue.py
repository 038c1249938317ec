"""The queue's rules, on real records and without processes."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from service.storage import queue_rules

from whyview.service.settings import Settings
from whyview.service.storage.store import open_store
from whyview.service.storage.tables import workers
from whyview.sql.errors import WhyviewError


@pytest.fixture
def settings(tmp_path):
    return Settings(workspace=tmp_path, max_attempts=2, max_queued_jobs=12)


@pytest.mark.parametrize("rule", queue_rules.RULES)
def test_on_sqlite(settings, rule):
    rule(settings)


def test_the_job_of_a_dead_process_does_not_wait_for_its_lease(settings):
    store = queue_rules.fresh_store(settings)
    queue_rules.submit(store, "a")
    store.workers.heartbeat("w", "cpu")
    job = store.jobs.claim("w", ["explain"])
    assert store.workers.drop_dead() == []
    assert store.workers.any_alive_here()

    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    store.records.change(workers.update().values(pid=ended.pid))
    store.jobs.recover(store.workers.drop_dead())
    assert store.jobs.get(job["id"])["status"] == "queued"
    assert not store.workers.any_alive_here()


def test_a_workspace_keeps_its_layout(settings):
    open_store(settings).close()
    found = {path.relative_to(settings.workspace).as_posix() for path in settings.workspace.rglob("*")}
    shelves = {"artifacts/databases", "artifacts/models", "artifacts/sources", "artifacts/inputs"}
    assert found == {"workspace.json", "records.sqlite", "scratch", "artifacts", *shelves}
    assert (settings.workspace / "workspace.json").read_text() == '{"format_version": 1}\n'


def test_a_workspace_from_a_later_release_is_refused(settings):
    store = open_store(settings)
    with store.records.engine.begin() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(WhyviewError, match=r"later whyview.*Upgrade"):
        open_store(settings)
    (settings.workspace / "workspace.json").write_text('{"format_version": 2}')
    with pytest.raises(WhyviewError, match=r"format 2.*Upgrade"):
        open_store(settings)


def test_corrupt_records_are_explained(settings):
    (settings.workspace / "records.sqlite").write_bytes(b"not a database" * 100)
    with pytest.raises(WhyviewError, match="Cannot open the records"):
        open_store(settings)


@pytest.mark.slow
def test_processes_that_start_together_migrate_once(tmp_path):
    (tmp_path / "records.sqlite").touch()

    def check(_):
        command = [sys.executable, "-m", "whyview", "worker", "--check", "--workspace", str(tmp_path)]
        return subprocess.run(command, capture_output=True, text=True).stderr

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(check, range(3))) == ["No worker is alive on this machine.\n"] * 3
