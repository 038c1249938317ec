"""Each limit refuses, on a real server whose processes may not allocate more than a cap.

A refusal is quick if it queues no job and does none of the work: the work asked for here could not
be done under the cap.
"""

import gzip
import http.client
import io
import json
import resource
import zipfile

import pytest
from pydantic import BaseModel
from service.harness import FOREVER, Command, Server, altered, error_of, shop_files

from whyview.service.errors import ServiceError
from whyview.service.limits import check_request
from whyview.service.settings import GiB, MiB, Settings

pytestmark = pytest.mark.slow

MEMORY_CAP = 2 * GiB


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    settings = {"workers": 0, "max_queued_jobs": 2, "max_upload_bytes": 16 * MiB, "reader_memory_bytes": 600 * MiB}
    rlimits = {resource.RLIMIT_DATA: MEMORY_CAP}
    with Server(tmp_path_factory.mktemp("capped"), rlimits=rlimits, max_unpacked_bytes=32 * MiB, **settings) as running:
        yield running


@pytest.fixture(scope="module")
def asked(capped, planted):
    return capped.subject(planted)


def refusal(server, response, status, setting):
    assert f"WHYVIEW_{setting}" in error_of(response, status)["message"]
    assert server.http.get("/v1/jobs?status=queued").json()["total"] == 0


def with_query(query):
    return {"task": {"entity": "studies", "query": query}}


def edited(bundle, out, change):
    with zipfile.ZipFile(bundle) as source, zipfile.ZipFile(out, "w") as target:
        manifest = json.loads(source.read("manifest.json"))
        change(manifest)
        for name in source.namelist():
            target.writestr(name, json.dumps(manifest) if name == "manifest.json" else source.read(name))
    return out


@pytest.mark.parametrize(
    ("change", "setting"),
    [
        ({"instances": 10**9}, "MAX_INSTANCES"),
        ({"samples": 10**30}, "MAX_SAMPLES"),
        ({"keep": ["a.b"] * 20_000}, "MAX_OPTION_VALUE"),
        (with_query("SELECT 1" + " " * 300_000), "MAX_SQL_LENGTH"),
        (with_query("SELECT " + " + ".join("1" * 150)), "MAX_SQL_DEPTH"),
        ({"where": " + ".join("1" * 150) + " > 0"}, "MAX_SQL_DEPTH"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_request_past_a_limit(capped, asked, change, setting):
    refusal(capped, capped.http.post("/v1/explanations", json=asked | change), 422, setting)


def test_views_past_a_limit(capped, asked):
    def score(condition):
        views = f"CREATE VIEW v AS SELECT * FROM studies WHERE {condition}"
        return capped.http.post("/v1/scores", json=asked | {"views": views})

    refusal(capped, score("true" + " " * 300_000), 422, "MAX_SQL_LENGTH")
    refusal(capped, score("enrollment > " + " + ".join("1" * 150)), 422, "MAX_SQL_DEPTH")
    assert error_of(score("(" * 20_000 + "true" + ")" * 20_000), 422)["code"] == "unsupported_sql"


def test_all_instances_are_counted(capped, asked, planted, tmp_path):
    tasks = {"many": "SELECT q.* FROM range(1000) AS r, ({}) AS q"}
    database = capped.upload("databases", altered(planted.database, tmp_path / "many.duckdb", tasks=tasks))
    request = asked | {"database": database, "task": "many", "instances": "all"}
    refusal(capped, capped.http.post("/v1/explanations", json=request), 422, "MAX_INSTANCES")


def test_a_declared_length_is_refused_before_the_body_is_sent(capped):
    connection = http.client.HTTPConnection("127.0.0.1", capped.settings["port"], timeout=120)
    headers = {"Content-Type": "multipart/form-data; boundary=b", "Content-Length": str(10**12)}
    connection.request("POST", "/v1/databases", headers=headers)
    response = connection.getresponse()
    assert response.status == 413
    assert "WHYVIEW_MAX_UPLOAD_BYTES" in json.load(response)["error"]["message"]
    connection.close()


@pytest.mark.parametrize(
    ("content_type", "setting"),
    [("multipart/form-data; boundary=b", "MAX_UPLOAD_BYTES"), ("application/json", "MAX_REQUEST_BYTES")],
)
def test_a_body_of_undeclared_length_is_cut_off(capped, content_type, setting):
    head = b'--b\r\nContent-Disposition: form-data; name="file"; filename="f"\r\n\r\n'
    chunks = iter([head, *[bytes(MiB)] * 17])
    before = capped.files()
    response = capped.http.post("/v1/databases", content=chunks, headers={"Content-Type": content_type})
    refusal(capped, response, 413, setting)
    assert capped.files() == before


def test_an_archive_that_unpacks_to_too_much(capped, asked, tmp_path):
    with zipfile.ZipFile(tmp_path / "bomb", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("manifest.json", bytes(33 * MiB))
    refusal(capped, capped.send_file("models", tmp_path / "bomb"), 413, "MAX_UNPACKED_BYTES")
    files = {"state_dict": (tmp_path / "bomb").read_bytes(), "stypes": b"{}"}
    response = capped.http.post("/v1/models", data={"database": asked["database"], "task": "label"}, files=files)
    refusal(capped, response, 413, "MAX_UNPACKED_BYTES")


@pytest.mark.parametrize(
    ("change", "setting"),
    [
        (lambda manifest: manifest["architecture"].update(channels=10**6), "MAX_CHANNELS"),
        (lambda manifest: manifest["architecture"].update(head_channels=[10**6]), "MAX_CHANNELS"),
        (lambda manifest: manifest["architecture"].update(encoder_layers=10**6), "MAX_LAYERS"),
        (lambda manifest: manifest["sampling"].update(neighbors=[10**6, 1]), "MAX_NEIGHBORS"),
        (lambda manifest: manifest.update(parameter_count=10**12), "MAX_PARAMETERS"),
        (lambda manifest: manifest["tables"][0].update(shallow_rows=10**12), "MAX_PARAMETERS"),
        (lambda manifest: manifest.update(embedder="/some/folder"), "EMBEDDERS"),
    ],
)
def test_a_model_past_a_limit(capped, planted, tmp_path, change, setting):
    refusal(capped, capped.send_file("models", edited(planted.model, tmp_path / "m", change)), 422, setting)


def test_a_source_that_unpacks_to_too_much(capped):
    inner, outer = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(inner, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", bytes(33 * MiB))
    with zipfile.ZipFile(outer, "w") as archive:
        archive.writestr("inner.zip", inner.getvalue())
    before = capped.files()
    for file in (("a.zip", inner), ("outer.zip", outer), ("a.csv.gz", gzip.compress(bytes(33 * MiB)))):
        refusal(capped, capped.http.post("/v1/sources", files={"file": file}), 413, "MAX_UNPACKED_BYTES")
    assert capped.files() == before


def test_a_worker_keeps_to_the_limits_on_tasks_and_loads(tmp_path, planted):
    with Server(tmp_path, workers=0) as server:
        asked = server.subject(planted)
        source = server.http.post("/v1/sources", files=[("file", pair) for pair in shop_files().items()]).json()["id"]
        training = {"database": asked["database"], "task": "label"}
        job_ids = server.submit(asked), server.submit(training, "trainings"), server.submit({"source": source}, "loads")
        before = server.files()
        lower = {"max_task_instances": 100, "max_database_cells": 100}
        with Command(tmp_path / "worker.log", "worker", workspace=server.workspace, **lower):
            messages = [server.ended(job_id)["error"]["message"] for job_id in job_ids]
        named = [message.rpartition("WHYVIEW_")[2] for message in messages]
        assert named == ["MAX_TASK_INSTANCES.", "MAX_TASK_INSTANCES.", "MAX_DATABASE_CELLS."]
        assert server.files() == before


def test_a_page_past_the_limit(capped):
    refusal(capped, capped.http.get("/v1/explanations/any/views/v/rows?limit=10000000"), 422, "MAX_PAGE_ROWS")


def test_a_full_queue(capped, asked):
    waiting = [capped.submit(asked | {"seed": seed}) for seed in (1, 2)]
    response = capped.http.post("/v1/explanations", json=asked | {"seed": 3})
    assert "WHYVIEW_MAX_QUEUED_JOBS" in error_of(response, 429)["message"]
    assert int(response.headers["Retry-After"]) > 0
    assert capped.submit(asked | {"seed": 1}) == waiting[0]
    assert capped.http.post("/v1/explanations?wait=0.1", json=asked | {"seed": 1}).status_code == 202

    capped.http.post(f"/v1/jobs/{waiting.pop()}/cancel")
    waiting.append(capped.submit(asked | {"seed": 3}))
    for job_id in waiting:
        assert capped.http.delete(f"/v1/jobs/{job_id}").status_code == 204


def test_sql_that_needs_too_much_memory(capped, asked):
    query = "SELECT *, repeat(phase, 400000000) AS y FROM studies"
    task = {"entity": "studies", "query": query, "label": "y"}
    assert (
        "memory" in error_of(capped.http.post("/v1/explanations", json=asked | {"task": task}), 422)["message"].lower()
    )
    error_of(capped.http.post("/v1/explanations", json=asked | {"task": "the reader is back"}), 404)


def test_limits_on_time_cells_and_disk(tmp_path, planted):
    size = planted.database.stat().st_size
    settings = {"workers": 0, "max_query_seconds": 5, "max_database_cells": 10**6}
    with Server(tmp_path, rlimits={resource.RLIMIT_DATA: MEMORY_CAP}, **settings) as server:
        asked = server.subject(planted)
        task = {"entity": "studies", "query": f"SELECT *, 1 AS y FROM studies WHERE {FOREVER}", "label": "y"}
        response = server.http.post("/v1/explanations", json=asked | {"task": task})
        refusal(server, response, 422, "MAX_QUERY_SECONDS")
        assert "task's query took too long, and the server's limit is 5 seconds" in response.text

        grow = "INSERT INTO studies SELECT s.* FROM (FROM studies LIMIT 1) AS s, range(1000000)"
        large = altered(planted.database, tmp_path / "large.duckdb", grow)
        refusal(server, server.send_file("databases", large), 413, "MAX_DATABASE_CELLS")

        # From here on, a write past half of the file fails, as it would on a full disk.
        before = server.files()
        other = altered(planted.database, tmp_path / "other.duckdb", "CREATE TABLE note AS SELECT 1 AS n")
        unlimited = resource.RLIM_INFINITY
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size // 2, unlimited))
        assert error_of(server.send_file("databases", other), 507)["code"] == "storage_failed"
        assert (server.files(), server.http.get("/v1/databases").json()["total"]) == (before, 1)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        assert server.upload("databases", other) != asked["database"]


def test_an_option_added_later_is_bounded_too():
    class Later(BaseModel):
        restarts: int = 1
        stages: list[dict[str, int]] = []

    check_request(Later(), Settings())
    for request in (Later(restarts=10**9), Later(stages=[{"steps": 10**9}])):
        with pytest.raises(ServiceError, match="WHYVIEW_MAX_OPTION_VALUE"):
            check_request(request, Settings())
