"""The Python client, and `--server` on the command line."""

import json
import shutil

import duckdb
import pytest
import torch
from service.harness import QUICK, VERY_LONG, free_port

from whyview.cli import main
from whyview.client import Client, ServerError
from whyview.sql.errors import DatabaseLockedError, NotFoundError, WhyviewError


@pytest.fixture
def client(server):
    with Client(server.url) as connected:
        yield connected


def test_files_and_ids_give_the_same_job(client, planted, subject, explained):
    result = client.explain(planted.database, planted.model, "label", **QUICK)
    assert result.model_dump(mode="json") == explained["result"]
    assert client.submit("explain", subject["database"], subject["model"], "label", **QUICK) == explained["id"]
    assert explained["id"] in [job["id"] for job in client.jobs(status=["succeeded"], kind="explain")["items"]]
    assert client.rows(explained["id"], result.views[0].name, limit=3).num_rows == 3
    assert client.schema(subject["database"])["tasks"][0]["name"] == "label"


def test_the_command_line_runs_on_a_server(server, planted, explained, capsys):
    command = ["explain", str(planted.database), "--model", str(planted.model), "--task", "label", "--format", "json"]
    assert main([*command, "--instances", "20", "--samples", "1", "--server", server.url]) == 0
    assert json.loads(capsys.readouterr().out) == explained["result"]


def test_a_task_file_travels_as_an_object(client, subject, explained, tmp_path):
    (tmp_path / "unlabelled.yaml").write_text("entity: studies\n")
    given = subject | {"task": str(tmp_path / "unlabelled.yaml")}
    stages = []
    result = client.score(
        *given.values(), explained["result"]["sql"], progress=lambda *now: stages.append(now[0]), **QUICK
    )
    assert result.measured_on.task == "unlabelled"
    assert stages[0] == "Uploading"


def test_a_repeated_request_says_so(client, subject, explained, caplog):
    client.submit("explain", **subject, **QUICK)
    assert f"sent before, so this is its job, {explained['id']}" in caplog.text


def test_a_live_module_is_told_to_become_a_bundle(client, subject):
    with pytest.raises(WhyviewError, match=r"not a Linear.*whyview\.save_bundle"):
        client.explain(subject["database"], torch.nn.Linear(1, 1), "label")


def test_an_interrupt_cancels_the_job(client, subject):
    def interrupt(stage, done):
        if stage != "Uploading":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        client.explain(**subject, **VERY_LONG, progress=interrupt)
    (job,) = client.jobs(limit=1)["items"]
    with pytest.raises(ServerError, match="was cancelled"):
        client.wait(job["id"])


def test_errors_keep_their_code_and_message(client, subject, planted, tmp_path):
    with pytest.raises(ServerError, match="Unknown task 'nope'") as refused:
        client.explain(subject["database"], subject["model"], "nope")
    assert (refused.value.code, refused.value.status) == ("not_found", 404)
    with pytest.raises(NotFoundError, match=r"missing\.whyview does not exist"):
        client.explain(subject["database"], "missing.whyview", "label")
    with duckdb.connect(shutil.copy(planted.database, tmp_path / "open.duckdb")), pytest.raises(DatabaseLockedError):
        client.add_database(tmp_path / "open.duckdb")
    with pytest.raises(ServerError, match="Cannot reach"):
        Client(f"127.0.0.1:{free_port()}").jobs()
