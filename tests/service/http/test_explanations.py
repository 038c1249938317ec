"""The main job over HTTP, against a real uvicorn server."""

import csv
import io
import json
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet
import pytest
from service.harness import QUICK, VERY_LONG, error_of, eventually, logged

from whyview.explainers.results.result import Comparison, Result


def test_a_posted_model_gives_views_that_plain_duckdb_reads(server, subject, planted):
    fields = {"database": subject["database"], "task": "label", "seed": 1, **QUICK}
    with Path(planted.model).open("rb") as model:
        response = server.http.post("/v1/explanations?wait=280", data=fields, files={"model": model})
    assert response.status_code == 200, response.text
    job = response.json()
    assert (job["status"], job["error"], job["progress"]["done"]) == ("succeeded", None, 1)
    result = Result.model_validate(job["result"])
    assert result.views

    script = server.http.get(f"/v1/explanations/{job['id']}/views.sql").text
    assert script == result.sql
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{planted.database}' AS source (READ_ONLY); COPY FROM DATABASE source TO memory")
        connection.execute(script)
        for view in result.views:
            assert connection.table(view.name).fetchall()


def test_only_the_worker_loads_torch(server, explained):
    def has_torch(process):
        return any("libtorch" in region.path for region in process.memory_maps())

    assert not any(map(has_torch, [server.process, *server.children("reader")]))
    assert [has_torch(worker) for worker in server.children("worker")] == [True]


def test_an_identical_request_returns_the_existing_job(server, subject, explained):
    spelled_out = {**QUICK, "seed": 0, "language": "projection", **subject}
    response = server.http.post("/v1/explanations", json=spelled_out)
    assert (response.status_code, response.headers["Whyview-Job"]) == (202, "existing")
    assert response.json()["id"] == explained["id"]
    assert server.http.get(response.headers["Location"]).json() == explained


def test_score_repeats_the_deviation_on_a_warm_model(server, subject, explained):
    scored = server.result(subject | QUICK | {"views": explained["result"]["sql"]}, "scores")
    assert scored["result"]["columns"] == explained["result"]["columns"]
    assert scored["result"]["deviation"]["mean"] <= scored["result"]["empty_deviation"]["mean"]
    assert logged([server], scored["id"], "The model is warm")
    error_of(server.http.get(f"/v1/explanations/{scored['id']}"), 404)


def test_compare_runs_the_methods_asked_for(server, subject):
    job = server.result(subject | QUICK | {"methods": ["pfi", "random"], "max_size": 1}, "comparisons")
    assert sorted(result.method for result in Comparison.model_validate(job["result"]).results) == ["pfi", "random"]


def test_events_follow_a_job_to_its_result(server, subject):
    job_id = server.submit(subject | QUICK | {"seed": 2})
    response = server.http.get(f"/v1/explanations/{job_id}/events")
    assert response.headers["content-type"].startswith("text/event-stream")
    events = [block.split("\n") for block in response.text.strip().split("\n\n") if not block.startswith(":")]
    assert [name for name, _ in events] == ["event: progress"] * (len(events) - 1) + ["event: finished"]
    assert json.loads(events[-1][1].removeprefix("data: ")) == server.job(job_id)
    assert server.job(job_id)["status"] == "succeeded"


def test_cancel_stops_a_running_job_and_frees_the_request(server, subject):
    request = subject | VERY_LONG
    job_id = server.submit(request)
    server.await_computing(job_id)
    with server.http.stream("GET", f"/v1/jobs/{job_id}/events") as events:
        assert next(events.iter_lines()) == "event: progress"
    assert "still needs" in error_of(server.http.delete(f"/v1/models/{subject['model']}"), 409)["message"]
    error_of(server.http.get(f"/v1/explanations/{job_id}/views.sql"), 409)

    assert server.http.post(f"/v1/explanations/{job_id}/cancel").json()["status"] == "cancelled"
    eventually(lambda: logged([server], job_id, "Job stopped"), "the worker to stop")
    assert (server.job(job_id)["status"], server.job(job_id)["result"]) == ("cancelled", None)

    again = server.submit(request)
    assert again != job_id
    assert server.http.delete(f"/v1/explanations/{again}").status_code == 204
    error_of(server.http.get(f"/v1/explanations/{again}"), 404)


def test_a_finished_job_cannot_be_cancelled(server, explained):
    error_of(server.http.post(f"/v1/jobs/{explained['id']}/cancel"), 409)
    assert server.job(explained["id"]) == explained


def test_bad_input_that_only_the_worker_finds_fails_the_job(server, subject):
    job = server.ended(server.submit(subject | QUICK | {"exclude": ["reviews.study_id"]}))
    assert (job["status"], job["result"], job["attempts"]) == ("failed", None, 1)
    assert "only a language with join can exclude one" in job["error"]["message"]


@pytest.mark.parametrize(
    ("change", "status", "named"),
    [
        ({"task": "lable"}, 404, "label"),
        ({"task": {"entity": "nowhere"}}, 404, "nowhere"),
        ({"task": {"entity": "studies", "lable": "x"}}, 422, "unknown field 'lable'"),
        ({"model": "0" * 64}, 404, "/v1/models"),
        ({"database": "../records.sqlite"}, 404, "by its id, not by a name"),
        ({"language": "prolog"}, 422, "projection"),
        ({"sampels": 3}, 422, "sampels"),
        ({"on": ["reviews.category"]}, 422, "selection"),
    ],
)
def test_a_bad_request_is_refused_at_once(server, subject, change, status, named):
    assert named in error_of(server.http.post("/v1/explanations", json=subject | change), status)["message"]


@pytest.mark.parametrize(
    ("content_type", "body", "status"),
    [
        ("application/json", b"{", 422),
        ("application/json", b"[]", 422),
        ("application/json", b"[" * 100_000, 422),
        ("application/json", b'{"task": "\\ud800"}', 422),
        ("application/json", b'{"penalty": NaN}', 422),
        ("multipart/form-data", b"no boundary", 400),
        ("text/plain", b"{}", 415),
    ],
    ids=["cut", "array", "deep", "surrogate", "nan", "form", "text"],
)
def test_an_unreadable_body_gets_the_one_error_shape(server, content_type, body, status):
    error_of(server.http.post("/v1/explanations", content=body, headers={"Content-Type": content_type}), status)


def test_unknown_routes_and_methods_get_the_one_error_shape(server):
    assert error_of(server.http.get("/v2/nothing"), 404)["code"] == "not_found"
    assert error_of(server.http.put("/healthz"), 405)["code"] == "method_not_allowed"
    assert "limit" in error_of(server.http.get("/v1/jobs?limit=0"), 422)["message"]


def test_lists_are_paged_and_filtered(server, subject, explained):
    other = server.result(subject | QUICK | {"views": explained["result"]["sql"]}, "scores")

    def ids(path, **filters):
        return [item["id"] for item in server.http.get(path, params=filters).json()["items"]]

    everything = server.http.get("/v1/jobs").json()
    assert [ids("/v1/jobs", limit=1, offset=n)[0] for n in range(everything["total"])] == ids("/v1/jobs")
    times = [item["created_at"] for item in everything["items"]]
    assert times == sorted(times, reverse=True)
    assert other["id"] in set(ids("/v1/jobs", kind="score")) - set(ids("/v1/explanations"))
    assert explained["id"] in ids("/v1/explanations", status=["succeeded", "failed"], **subject)
    assert explained["id"] not in ids("/v1/explanations", status="queued")
    assert ids("/v1/jobs", task="another") == []


def test_the_pages_of_a_view_agree_in_every_format(server, explained, planted):
    view = explained["result"]["views"][0]
    path = f"/v1/explanations/{explained['id']}/views/{view['name']}/rows"
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{planted.database}' AS source (READ_ONLY); COPY FROM DATABASE source TO memory")
        connection.execute(view["sql"])
        expected = connection.table(view["name"]).order("ALL").to_arrow_table()

    def page(format, offset=5, limit=7):
        response = server.http.get(path, params={"format": format, "limit": limit, "offset": offset})
        assert response.headers["X-Total-Count"] == str(len(expected))
        return response

    wanted = expected.slice(5, 7).to_pylist()
    assert page("json").json()["rows"] == wanted
    assert pa.ipc.open_stream(page("arrow").content).read_all().to_pylist() == wanted
    assert pyarrow.parquet.read_table(io.BytesIO(page("parquet").content)).to_pylist() == wanted
    key = expected.column_names[0]
    assert [row[key] for row in csv.DictReader(io.StringIO(page("csv").text))] == [str(row[key]) for row in wanted]
    assert page("json", offset=10**15).json()["rows"] == []
    unknown = server.http.get(f"/v1/explanations/{explained['id']}/views/duckdb_settings()/rows")
    assert view["name"] in error_of(unknown, 404)["message"]


def test_health_metrics_and_logs(server, explained):
    assert server.http.get("/readyz").json() == {"status": "ok", "workers": 1}
    assert server.http.get("/v1/service").json()["kinds"]["explain"] == "/v1/explanations"
    succeeded = server.http.get("/v1/explanations?status=succeeded").json()["total"]
    metrics = server.http.get("/metrics").text
    assert f'whyview_jobs{{kind="explain",status="succeeded"}} {succeeded}.0' in metrics
    assert 'route="/v1/jobs/{job_id}"' in metrics
    assert explained["id"] not in metrics
    for message in ("Job queued", "Job started", "Job succeeded"):
        assert len(eventually(lambda m=message: logged([server], explained["id"], m), message)) == 1
