"""Named tokens, on every route in the OpenAPI document."""

import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pytest
from service.harness import Server, error_of, shop_files

from whyview.service.http.access import is_shared
from whyview.service.http.guard import PUBLIC_PATHS

STORED = Path(__file__).parents[2] / "formats" / "workspace-v1.zip"


@pytest.fixture(scope="module")
def team(tmp_path_factory):
    """A server with jobs of many kinds and outcomes. It has no worker, so only a request can change anything."""
    folder = tmp_path_factory.mktemp("tokens")
    with zipfile.ZipFile(STORED) as archive:
        archive.extractall(folder)
    with Server(folder, token="the-first-token", workers=0) as running:
        yield running


def make(team, name, role):
    response = team.http.post("/v1/tokens", json={"name": name, "role": role})
    assert response.status_code == 201, response.text
    return response.json()["id"], {"Authorization": f"Bearer {response.json()['token']}"}


def contents(team):
    with closing(sqlite3.connect(team.workspace / "records.sqlite")) as records:
        return list(records.iterdump()), team.files()


@pytest.fixture(scope="module")
def requests(team):
    """(method, URL, body) for every operation that needs a token, with real ids wherever the server has one."""
    source = team.http.post("/v1/sources", files=[("file", pair) for pair in shop_files().items()]).json()["id"]
    jobs = team.http.get("/v1/jobs").json()["items"]
    explained = next(team.job(job["id"]) for job in jobs if (job["kind"], job["status"]) == ("explain", "succeeded"))
    subject = {name: explained[name] for name in ("database", "model", "task")} | {"source": source}
    ids = {f"{noun}_id": subject[noun] for noun in ("database", "model", "source")}
    ids |= {"token_id": make(team, "bystander", "read")[0], "view": explained["result"]["views"][0]["name"]}
    ids["share_id"] = team.http.post("/v1/shares", json={"job": explained["id"]}).json()["id"]
    kinds = {route: kind for kind, route in team.http.get("/v1/service").json()["kinds"].items()}

    found = []
    for path, operations in team.http.get("/openapi.json").json()["paths"].items():
        kind = kinds.get(path.partition("/{")[0], "explain")
        job = next((job for job in jobs if (job["kind"], job["status"]) == (kind, "succeeded")), explained)
        for method, operation in operations.items():
            content = operation.get("requestBody", {}).get("content", {}).get("application/json")
            example = content and content.get("example", {"name": "changed"})
            body = example and {name: subject.get(name, value) for name, value in example.items()}
            found += [(method.upper(), path.format(job_id=job["id"], **ids), body)] * (path not in PUBLIC_PATHS)
    assert {method for method, _, _ in found} == {"GET", "POST", "PATCH", "DELETE"} and len(found) > 100
    return found


def test_a_reading_token_reads_everything_and_changes_nothing(team, requests):
    _, reader = make(team, "reader", "read")
    before = contents(team)
    for method, url, body in requests:
        response = team.http.request(method, url, json=body, headers=reader)
        if is_shared(url):
            error_of(response, 401)
        elif method == "GET" and not url.startswith("/v1/tokens") and not url.endswith("/file"):
            assert response.status_code == team.http.get(url).status_code and response.status_code in (200, 404), url
        else:
            assert "'reader' has the role read" in error_of(response, 403)["message"]
    assert contents(team) == before


def test_a_revoked_token_gets_401_everywhere(team, requests):
    token_id, former = make(team, "former", "admin")
    assert team.http.get("/v1/me", headers=former).json() == {"name": "former", "role": "admin"}
    assert team.http.delete(f"/v1/tokens/{token_id}").status_code == 204
    before = contents(team)
    for method, url, body in requests:
        error_of(team.http.request(method, url, json=body, headers=former), 401)
    assert contents(team) == before
    error_of(team.http.delete(f"/v1/tokens/{token_id}"), 404)


def test_a_writing_token_runs_jobs_but_deletes_nothing_and_makes_no_token(team, requests):
    _, writer = make(team, "writer", "write")
    before = contents(team)
    for method, url, body in requests:
        if method == "DELETE" or url.startswith("/v1/tokens"):
            error_of(team.http.request(method, url, json=body, headers=writer), 403)
    assert contents(team) == before

    (body,) = (body for method, url, body in requests if (method, url) == ("POST", "/v1/loads"))
    job = team.http.post("/v1/loads", json=body, headers=writer).headers["Location"]
    assert team.http.post(f"{job}/cancel", headers=writer).json()["status"] == "cancelled"
    assert team.http.delete(job, headers=make(team, "second admin", "admin")[1]).status_code == 204
    assert "writer" in [line.get("token_name") for line in team.lines()]


def test_a_secret_is_shown_once_and_kept_nowhere(team):
    token_id, headers = make(team, "ann", "read")
    secret = headers["Authorization"].split()[1]
    listed = team.http.get("/v1/tokens")
    assert listed.json()["items"][0]["id"] == token_id
    kept = [listed.content, team.log.read_bytes(), *(file.read_bytes() for file in team.workspace.glob("records*"))]
    assert not any(secret.encode() in content for content in kept)
    assert "'ann'" in error_of(team.http.post("/v1/tokens", json={"name": "ann", "role": "write"}), 409)["message"]
    assert team.http.get("/v1/me").json() == {"name": None, "role": "admin"}


def test_a_server_that_asks_for_no_token_makes_none(server):
    assert server.http.get("/v1/me").json() == {"name": None, "role": "admin"}
    refused = server.http.post("/v1/tokens", json={"name": "ann", "role": "read"})
    assert "WHYVIEW_TOKEN" in error_of(refused, 409)["message"]
