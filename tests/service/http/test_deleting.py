"""A delete takes what it said it would, and leaves results that say what they have lost."""

import numpy as np
import pytest
from service.harness import QUICK, error_of, in_process, run_queued, shop_files

from whyview.service.http import intake
from whyview.service.workers import execute
from whyview.sql.graph import cache

TASK = {"entity": "customers", "label": "churned"}
SMALL = QUICK | {"details": False, "max_size": 1}


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    with in_process(tmp_path_factory.mktemp("deleting"), allowed_hosts="whyview.example", readers=1) as client:
        client.store = client.app.state.service.store
        yield client


@pytest.fixture
def subject(http, shop):
    files = {"databases": shop.database, "models": shop.model}
    ids = [http.post(f"/v1/{to}", files={"file": (f.name, f.read_bytes())}).json()["id"] for to, f in files.items()]
    yield {"database": ids[0], "model": ids[1], "task": "churn"} | SMALL
    for job in http.get("/v1/jobs").json()["items"]:
        http.delete(f"/v1/jobs/{job['id']}").raise_for_status()


def finished(http, collection, request):
    job_id = http.post(f"/v1/{collection}", json=request).raise_for_status().json()["id"]
    run_queued(http.store)
    return http.get(f"/v1/jobs/{job_id}").json()


def loaded(http):
    source = http.post("/v1/sources", files=[("file", pair) for pair in shop_files().items()]).json()["id"]
    return source, finished(http, "loads", {"source": source, "name": "shop"})["result"]["database"]


def ids(preview, fate, kind):
    return [each for item in preview[fate] if item["kind"] == kind for each in item["ids"]]


def test_a_database_goes_with_its_sources_and_index_as_was_said(http):
    source, database = loaded(http)
    asked = {"database": database, "task": TASK}
    model = finished(http, "trainings", asked | {"epochs": 1, "name": "churn"})["result"]["model"]
    job = finished(http, "explanations", asked | SMALL | {"model": model, "name": "Before"})
    http.delete(f"/v1/jobs/{http.get('/v1/loads').json()['items'][0]['id']}").raise_for_status()
    cache.cached(http.store.file("database", database), "index", lambda: {"rows": np.arange(3)})
    stored = {item["kind"]: item["used_by"] for item in http.get("/v1/storage").json()["items"]}
    assert stored == {"source": ["the database shop"], "database": ["the model churn", "2 jobs"], "model": ["1 job"]}

    assert ids(http.get(f"/v1/databases/{database}/deletion").json(), "stays", "source") == [source]
    preview = http.get(f"/v1/databases/{database}/deletion?with_sources=true").json()
    assert [item["ids"] for item in preview["goes"]] == [[database], [source]]
    assert ids(preview, "stays", "model") == [model] and job["id"] in ids(preview, "breaks", "job")
    (results,) = (item["text"] for item in preview["stays"] if job["id"] in item["ids"])
    assert "“Before”" in results and "column names" in results and "values and keys in predicates" in results

    assert http.delete(f"/v1/databases/{database}?with_sources=true").status_code == 204
    root = http.store.workspace.root
    assert [path.name for part in ("artifacts", "scratch") for path in root.glob(f"{part}/*/*")] == [model]
    assert not [file for file in cache.cache_folder().glob("*/source") if database in file.read_text()]
    error_of(http.post("/v1/loads", json={"source": source}), 404)

    http.delete(f"/v1/models/{model}").raise_for_status()
    after = http.get(f"/v1/jobs/{job['id']}").json()
    assert (after["database_name"], after["model_name"], after["deleted"]) == ("shop", "churn", ["database", "model"])
    assert after["result"] == job["result"] and (job["deleted"], job["notice"]) == ([], None)
    assert after["notice"].startswith("Its database shop and its model churn have been deleted, so this result can no")
    rows = http.get(f"/v1/jobs/{job['id']}/views/{job['result']['views'][0]['name']}/rows")
    assert error_of(rows, 404)["message"] == after["notice"]
    assert http.get(f"/v1/jobs/{job['id']}/views.sql").text == job["result"]["sql"]


def test_a_job_that_needs_a_source_keeps_the_database_too(http):
    source, database = loaded(http)
    waiting = http.post("/v1/inspections", json={"source": source}).json()["id"]
    path = f"/v1/databases/{database}"
    assert waiting in http.get(f"{path}/deletion?with_sources=true").json()["refusal"]
    assert waiting in error_of(http.delete(f"{path}?with_sources=true"), 409)["message"]
    assert http.store.file("database", database).exists()

    http.post(f"/v1/jobs/{waiting}/cancel")
    http.delete(f"{path}?with_sources=true&with_jobs=true").raise_for_status()
    error_of(http.get(f"/v1/jobs/{waiting}"), 404)


def test_results_and_their_links_go_too_if_that_is_asked(http, subject):
    job = finished(http, "explanations", subject)
    link = http.post("/v1/shares", json={"job": job["id"]}).json()
    path = f"/v1/models/{subject['model']}"
    preview = http.get(f"{path}/deletion?with_jobs=true").json()
    assert (ids(preview, "goes", "job"), ids(preview, "breaks", "share")) == ([job["id"]], [link["id"]])
    http.delete(f"{path}?with_jobs=true").raise_for_status()
    error_of(http.get(f"/v1/jobs/{job['id']}"), 404)
    error_of(http.get("/v1/shared", headers={"Authorization": f"Bearer {link['secret']}"}), 401)


def test_a_job_that_a_queued_one_needs_is_protected(http, subject):
    needed = finished(http, "explanations", subject)["id"]
    diff = http.post("/v1/diffs", json=subject | {"other_model": subject["model"], "explanations": [needed] * 2}).json()
    assert diff["id"] in http.get(f"/v1/jobs/{needed}/deletion").json()["refusal"]
    assert diff["id"] in error_of(http.delete(f"/v1/explanations/{needed}"), 409)["message"]
    run_queued(http.store)
    assert http.get(f"/v1/jobs/{needed}/deletion").json()["refusal"] is None
    assert http.delete(f"/v1/explanations/{needed}").status_code == 204


@pytest.mark.parametrize("noun", ["database", "model", "other_model", "job"])
@pytest.mark.parametrize("before_the_checks", [True, False])
def test_a_delete_amid_a_submission_is_its_reason(http, subject, shop, monkeypatch, noun, before_the_checks):
    request = subject | {"other_model": subject["model"]}
    if noun == "job":
        request["explanations"] = [finished(http, "explanations", subject)["id"]] * 2
    if noun == "other_model":
        request[noun] = http.post("/v1/models", files={"file": shop.model.read_bytes() + b"\0"}).json()["id"]
    doomed, admit = request.get(noun) or request["explanations"][0], intake._admit

    def delete():
        http.store.jobs.delete(doomed) if noun == "job" else http.store.delete(noun.removeprefix("other_"), doomed)

    async def admit_amid_a_delete(*arguments):
        before_the_checks and delete()
        admission = await admit(*arguments)
        before_the_checks or delete()
        return admission

    monkeypatch.setattr(intake, "_admit", admit_amid_a_delete)
    message = error_of(http.post("/v1/diffs", json=request), 404)["message"]
    assert doomed in message and "deleted" in message and http.store.jobs.queued() == 0


def test_a_worker_closes_a_database_that_has_been_deleted(http, subject):
    finished(http, "explanations", subject)
    warm = execute._process_state(http.store.settings)[1]._entries
    execute.trim_cache(http.store.settings)
    assert subject["database"] in [key.database for key in warm]
    http.delete(f"/v1/databases/{subject['database']}").raise_for_status()
    execute.trim_cache(http.store.settings)
    assert subject["database"] not in [key.database for key in warm]


def test_a_database_can_be_downloaded(http, subject, shop):
    answer = http.get(f"/v1/databases/{subject['database']}/file")
    assert answer.content == shop.database.read_bytes() and "shop.duckdb" in answer.headers["Content-Disposition"]
