"""Files that a release wrote keep opening, with the same predictions and scores.

Each `v<N>.zip` holds a database, a bundle and a result in that version of their formats, and each `workspace-v<N>.zip`
a workspace with jobs of every kind and outcome. Never write one again; add the next beside it.
"""

import json
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import duckdb
import pytest
from formats.stored import check_predictions, check_result, check_workspace
from service.harness import Server, in_process

import whyview
from whyview.models.bundles import manifest
from whyview.service.jobs.kinds import KINDS
from whyview.service.storage import workspace
from whyview.sql import database
from whyview.sql.catalog.connection import META

HERE = Path(__file__).parent


def unpacked(archive, folder):
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(folder)
    return folder


def trials(release):
    return release / "trials.duckdb", release / "trials.whyview", "label"


def check_in_process(folder):
    with in_process(folder / "workspace", allowed_hosts="whyview.example") as http:
        check_workspace(http, folder)


@pytest.mark.parametrize("archive", sorted(HERE.glob("v*.zip")), ids=lambda path: path.stem)
def test_stored_files_open_whole(archive, tmp_path):
    unpacked(archive, tmp_path)
    subject = (tmp_path / "shop.duckdb", tmp_path / "shop.whyview", "churn")
    check_predictions(subject, tmp_path / "predictions.csv")
    check_result(subject, tmp_path / "result.json")


@pytest.mark.parametrize("archive", sorted(HERE.glob("workspace-v*.zip")), ids=lambda path: path.stem)
def test_a_stored_workspace_opens_whole_and_its_queued_job_runs(archive, tmp_path):
    check_in_process(unpacked(archive, tmp_path))
    (queued,) = (job for job in json.loads((tmp_path / "jobs.json").read_bytes()) if job["status"] == "queued")
    with Server(tmp_path) as server:
        assert server.ended(queued["id"])["status"] == "succeeded"


def test_the_files_of_a_release_open_whole(release):
    check_predictions(trials(release), release / "predictions.csv")
    for name in ("projection", "join-projection-selection"):
        check_result(trials(release), release / f"{name}.json")


def test_a_plain_database_has_no_catalog_field_that_the_first_release_would_refuse(tmp_path):
    def fields(path):
        with duckdb.connect(path, read_only=True) as connection:
            schema = json.loads(connection.execute(f"SELECT document FROM {META}.catalog").fetchone()[0])
        return {field for part in (schema, *schema["tables"].values(), *schema["tasks"]) for field in part}

    old = unpacked(HERE / "v1.zip", tmp_path) / "shop.duckdb"
    assert {"primary_key", "query"} <= fields(whyview.load(old, tmp_path / "new.duckdb")) <= fields(old)


def test_the_workspace_of_a_release_opens_whole(release):
    check_in_process(release)


def test_the_recommender_and_the_schema_file_of_a_release_work(second_release):
    folder = second_release
    loaded = whyview.load(folder / "shop", folder / "again.duckdb", schema=folder / "shop.yaml")
    for shop in (folder / "shop.duckdb", loaded):
        check_predictions((shop, folder / "shop.whyview", "next"), folder / "recommendations.csv")


def test_the_named_tokens_and_sources_of_a_release_work(second_release):
    tokens = json.loads((second_release / "tokens.json").read_bytes())
    settings = {"token": tokens["admin"], "allowed_hosts": "whyview.example"}
    with in_process(second_release / "workspace", **settings) as http:
        http.headers["Authorization"] = f"Bearer {tokens['read']}"
        assert http.get("/v1/me").json()["role"] == "read"
        (source,) = http.get("/v1/sources").json()["items"]
        assert {file["name"] for file in source["files"]} == {file.name for file in (second_release / "shop").iterdir()}


def test_a_database_of_a_release_knows_its_source(second_release):
    jobs = json.loads((second_release / "jobs.json").read_bytes())
    (load,) = (job for job in jobs if job["kind"] == "load" and job["result"])
    with in_process(second_release / "workspace", allowed_hosts="whyview.example") as http:
        preview = http.get(f"/v1/databases/{load['result']['database']}/deletion?with_sources=true").json()
    assert preview["goes"][-1]["ids"] == [load["request"]["source"]]


def test_a_custom_model_of_a_release_gets_its_needs_and_its_queued_job_waits_for_them(first_release):
    with closing(sqlite3.connect(first_release / "workspace" / "records.sqlite")) as records, records:
        records.execute("UPDATE models SET details = json_set(details, '$.architecture.type', 'counter')")
        records.execute("UPDATE jobs SET status = 'queued' WHERE kind = 'explain'")
    with in_process(first_release / "workspace", allowed_hosts="whyview.example") as http:
        http.app.state.service.store.workers.heartbeat("plain", "cpu", {"kind:explain", "model_type:relbench"})
        model, job = (http.get(f"/v1/{listed}").json()["items"][0] for listed in ("models", "explanations"))
    assert model["needs"] == ["model_type:counter"] and "convolution" not in model["architecture"]
    assert "the model type 'counter'" in job["waits_for"]


def test_a_result_field_that_is_no_longer_read_is_noticed(first_release, monkeypatch):
    read = whyview.read_result
    monkeypatch.setattr(whyview, "read_result", lambda path: read(path).model_copy(update={"ranking": None}))
    with pytest.raises(AssertionError, match=r"\.ranking"):
        check_result(trials(first_release), first_release / "projection.json")


def test_a_database_that_is_no_longer_read_is_noticed(first_release, monkeypatch):
    monkeypatch.setattr(database, "FORMAT_VERSION", database.FORMAT_VERSION + 1)
    with pytest.raises(whyview.WhyviewError, match="has catalog format 1"):
        check_predictions(trials(first_release), first_release / "predictions.csv")


def test_a_bundle_that_is_no_longer_read_is_noticed(first_release, monkeypatch):
    monkeypatch.setattr(manifest, "MANIFEST_FILE", "model.json")
    with pytest.raises(whyview.WhyviewError, match="not a whyview model bundle"):
        check_predictions(trials(first_release), first_release / "predictions.csv")


def test_a_workspace_that_is_no_longer_read_is_noticed(first_release, monkeypatch):
    monkeypatch.setattr(workspace, "FORMAT_VERSION", workspace.FORMAT_VERSION + 1)
    with pytest.raises(whyview.WhyviewError, match="has format 1"):
        check_in_process(first_release)


def test_a_kind_of_job_that_is_no_longer_served_is_noticed(first_release, monkeypatch):
    monkeypatch.setattr(
        "whyview.service.http.app.KINDS", {name: kind for name, kind in KINDS.items() if name != "audit"}
    )
    with pytest.raises(AssertionError, match="/v1/audits/"):
        check_in_process(first_release)
