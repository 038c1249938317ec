"""A link reaches its own result and nothing else."""

import re
import time

import pytest
from service.harness import QUICK, Server, error_of, eventually

from whyview.service.http.guard import PUBLIC_PATHS
from whyview.service.storage.tokens import digest

VIEWS = "CREATE VIEW mine AS SELECT id, city FROM customers"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("sharing"), token="sesame", log_level="debug", readers=1) as running:
        yield running


@pytest.fixture(scope="module")
def jobs(server, shop):
    """The job to share, and another on the same database."""
    asked = server.subject(shop) | QUICK | {"task": "churn"}
    other = server.result(asked | {"views": "CREATE VIEW theirs AS SELECT * FROM orders"}, "scores")
    return server.result(asked | {"views": VIEWS, "name": "Cities"}, "scores"), other


def bearing(secret):
    return {"Authorization": f"Bearer {secret}"}


def share(server, job, headers=None, **choices):
    made = server.http.post("/v1/shares", json={"job": job["id"], **choices}, headers=headers).raise_for_status().json()
    return made, lambda path, method="GET": server.http.request(method, path, headers=bearing(made["secret"]))


def test_a_link_opens_its_result_and_by_default_no_row(server, jobs):
    made, ask = share(server, jobs[0])
    shown = ask("/v1/shared")
    assert (shown.json()["name"], shown.json()["result"]) == ("Cities", jobs[0]["result"])
    assert (shown.json()["shows_rows"], shown.headers["Cache-Control"]) == (False, "no-store")
    assert made["link"] == f"shared#{made['secret']}" and made["expires_at"] > made["created_at"]
    assert ask("/v1/shared/views.sql").text == jobs[0]["result"]["sql"]
    assert "mine" in ask("/v1/shared/report.html").text
    for form in ("json", "csv", "arrow", "parquet"):
        assert "no rows" in error_of(ask(f"/v1/shared/views/mine/rows?format={form}"), 403)["message"]


def test_a_link_with_rows_has_those_of_its_own_views_alone(server, jobs):
    _, ask = share(server, jobs[0], shows_rows=True)
    assert list(ask("/v1/shared/views/mine/rows").json()["rows"][0]) == ["id", "city"]
    for name in ("theirs", "orders", "customers", "_whyview.catalog"):
        error_of(ask(f"/v1/shared/views/{name}/rows?job_id={jobs[1]['id']}"), 404)
    assert ask(f"/v1/shared?job_id={jobs[1]['id']}").json()["name"] == "Cities"


def test_a_link_reaches_no_other_route(server, jobs):
    made, ask = share(server, jobs[0], shows_rows=True)
    known = {"job_id": jobs[0]["id"], "database_id": jobs[0]["database"], "share_id": made["id"], "view": "mine"}
    paths = server.http.get("/openapi.json").json()["paths"] | {"/v1/jobs/{job_id}/page": ["get"]}
    closed = [(path, method) for path in paths.keys() - PUBLIC_PATHS for method in paths[path]]
    assert len(closed) > 100
    for path, method in closed:
        filled = re.sub(r"\{(\w+)\}", lambda name: known.get(name[1], jobs[0]["model"]), path)
        if path == "/v1/shared" or path.startswith("/v1/shared/"):
            assert (method, ask(filled).status_code) == ("get", 200)
            error_of(server.http.get(filled), 401)
            error_of(ask(filled, "DELETE"), 405)
        else:
            error_of(ask(filled, method), 401)
    error_of(ask("/v1/shared/%2e%2e/jobs"), 404)


def test_a_link_opens_nothing_once_it_has_expired_or_been_revoked(server, jobs):
    (brief, ask_brief), (lasting, ask) = (share(server, jobs[0], expires_in_seconds=s) for s in (2, None))
    assert ask("/v1/shared").json()["expires_at"] is None
    assert server.http.get(f"/v1/shares/{lasting['id']}/deletion").json()["goes"][0]["ids"] == [lasting["id"]]
    server.http.delete(f"/v1/shares/{lasting['id']}").raise_for_status()
    time.sleep(2)
    for path in ("", "/page", "/views.sql", "/dbt.zip", "/report.html", "/views/mine/rows"):
        assert error_of(ask(f"/v1/shared{path}"), 401) == error_of(ask_brief(f"/v1/shared{path}"), 401)
    assert not {brief["id"], lasting["id"]} & {each["id"] for each in server.http.get("/v1/shares").json()["items"]}


def test_the_secret_is_kept_only_as_a_hash_and_is_in_no_log(server, jobs):
    made, ask = share(server, jobs[0], shows_rows=True)
    secret = made["secret"]
    for path in ("/v1/shared", "/v1/jobs", f"/v1/shared/{secret}", f"/v1/shared?secret={secret}", f"/{secret}/last"):
        ask(path)
    eventually(lambda: "/last" in server.log.read_text(), "the log")
    assert any(line.get("share_id") == made["id"] for line in server.lines())
    records = b"".join(file.read_bytes() for file in server.workspace.glob("records.sqlite*")).decode("latin-1")
    assert digest(secret) in records
    for text in (records, server.log.read_text(), *(server.http.get(p).text for p in ("/metrics", "/v1/shares"))):
        assert secret[-30:] not in text


def test_a_writer_makes_and_revokes_links_and_a_reader_does_neither(server, jobs):
    ann, bob = (server.http.post("/v1/tokens", json={"name": role, "role": role}).json() for role in ("write", "read"))
    made, _ = share(server, jobs[0], bearing(ann["token"]))
    error_of(server.http.post("/v1/shares", json={"job": jobs[0]["id"]}, headers=bearing(bob["token"])), 403)
    error_of(server.http.delete(f"/v1/shares/{made['id']}", headers=bearing(bob["token"])), 403)
    file = f"/v1/databases/{jobs[0]['database']}/file"
    assert [server.http.get(file, headers=bearing(who["token"])).status_code for who in (ann, bob)] == [200, 403]
    assert [made["id"]] in [item["ids"] for item in server.http.get(f"/v1/tokens/{ann['id']}/deletion").json()["stays"]]
    assert server.http.delete(f"/v1/shares/{made['id']}", headers=bearing(ann["token"])).status_code == 204


def test_only_the_result_of_an_analysis_can_be_shared(server, jobs):
    source = server.http.post("/v1/sources", files={"file": ("a.csv", b"id\n1\n2\n")}).json()["id"]
    inspection = server.result({"source": source}, "inspections")
    assert (
        "no result to share" in error_of(server.http.post("/v1/shares", json={"job": inspection["id"]}), 422)["message"]
    )
    error_of(server.http.get(f"/v1/jobs/{inspection['id']}/views.sql"), 404)
    error_of(server.http.post("/v1/shares", json={"job": "0" * 32}), 404)
    error_of(server.http.post("/v1/shares", json={"job": jobs[0]["id"], "expires_in_seconds": 0}), 422)
