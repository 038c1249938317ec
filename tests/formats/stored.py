"""Checks that the files of an earlier release open whole."""

import hashlib
import json

import numpy as np
import pandas as pd
import pytest

import whyview


def lost_values(before, now, place=""):
    """The places in the JSON value `before` at which `now` has something else, or nothing. It may have more fields."""
    if isinstance(before, dict) and isinstance(now, dict):
        for name, value in before.items():
            yield from lost_values(value, now[name], f"{place}.{name}") if name in now else [f"{place}.{name}"]
    elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        for at, pair in enumerate(zip(before, now, strict=True)):
            yield from lost_values(*pair, f"{place}[{at}]")
    elif before != now:
        yield place


def check_predictions(subject, path):
    expected, found = pd.read_csv(path), whyview.predict(*subject)
    assert list(found.columns) == list(expected.columns)
    np.testing.assert_allclose(found.raw_output, expected.raw_output, atol=1e-4)
    for name in expected.select_dtypes("integer"):
        assert list(found[name]) == list(expected[name])


def check_result(subject, path):
    """Every value is read, and the views measure as they did."""
    result = whyview.read_result(path)
    assert list(lost_values(json.loads(path.read_bytes()), result.model_dump(mode="json"))) == []
    again = whyview.score(*subject, result.sql)
    assert again.deviation.mean == pytest.approx(result.deviation.mean, abs=1e-5)
    assert again.empty_deviation.mean == pytest.approx(result.empty_deviation.mean, abs=1e-5)


def check_workspace(http, folder):
    """`http` asks a server on `folder`/workspace. `folder`/jobs.json has what the release answered for each job."""

    def get(path):
        response = http.get(path)
        assert response.status_code == 200, f"{path}: {response.text}"
        return response

    for collection in ("databases", "models"):
        files = (folder / "workspace" / "artifacts" / collection).iterdir()
        sizes = {hashlib.sha256(file.read_bytes()).hexdigest(): file.stat().st_size for file in files}
        assert {item["id"]: item["bytes"] for item in get(f"/v1/{collection}").json()["items"]} == sizes
    assert all("model_type:relbench" in model["needs"] for model in get("/v1/models").json()["items"])
    jobs, routes = json.loads((folder / "jobs.json").read_bytes()), get("/v1/service").json()["kinds"]
    assert [item["id"] for item in get("/v1/jobs").json()["items"]] == [job["id"] for job in jobs]
    for job in jobs:
        route = f"{routes[job['kind']]}/{job['id']}"
        assert list(lost_values(job, get(route).json())) == []
        listed = get(f"/v1/jobs?search={job['id']}").json()["items"]
        assert [item["summary"] for item in listed] == [(job["result"] or {}).get("summary")]
        if job["kind"] == "audit" and job["result"]:
            assert listed[0]["verdict"] == get(route).json()["result"]["verdict"]
        for name, value in listed[0]["options"].items():
            assert job["id"] in [item["id"] for item in get(f"/v1/jobs?search={name}={value}").json()["items"]]
        if job["database"]:
            tasks = get(f"/v1/databases/{job['database']}/schema").json()["tasks"]
            assert job["task"] in [task["name"] for task in tasks]
        if job["status"] == "succeeded" and job["kind"] in ("explain", "score", "audit", "distill"):
            result = job["result"].get("explanation", job["result"])
            view = result["views"][0]["name"]
            assert get(f"{route}/views.sql").text == result["sql"]
            assert view in get(f"{route}/report.html").text
            assert get(f"{route}/views/{view}/rows").json()["rows"]
