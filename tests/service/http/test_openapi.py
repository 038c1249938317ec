"""The OpenAPI document is complete, and the server keeps to it."""

import json
import subprocess
import sys

import jsonschema
import pytest
from service.harness import QUICK, Server, eventually, shop_files

from whyview.service.jobs.kinds import KINDS


@pytest.fixture(scope="module")
def document(server):
    return server.http.get("/openapi.json").json()


def test_every_operation_is_described_with_its_errors(document):
    for path, operations in document["paths"].items():
        for operation in operations.values():
            assert operation["description"], path
            errors = [answer for status, answer in operation["responses"].items() if status >= "400"]
            assert {answer["content"]["application/json"]["schema"]["$ref"] for answer in errors} == {
                "#/components/schemas/Error"
            }
    names = {part.partition('"')[0] for part in json.dumps(document).split('"#/components/schemas/')[1:]}
    assert names == set(document["components"]["schemas"])


@pytest.mark.parametrize("kind", [kind for kind in KINDS.values() if kind.name != "import"], ids=lambda kind: kind.name)
def test_the_example_of_a_request_is_valid(document, kind):
    body = document["paths"][f"/v1/{kind.collection}"]["post"]["requestBody"]["content"]["application/json"]
    jsonschema.validate(body["example"], body["schema"] | {"components": document["components"]})
    assert kind.request.model_validate(body["example"]).model_fields_set == set(body["example"])


@pytest.mark.slow
def test_schemathesis_finds_no_5xx_and_no_answer_outside_the_schema(tmp_path, planted):
    with Server(tmp_path, data_folder=tmp_path, max_wait_seconds=0.05, max_job_seconds=60) as server:
        subject = server.subject(planted)

        def finished(request, collection="explanations", quick=QUICK):
            job_id = server.submit(subject | quick | request, collection)
            return eventually(lambda: (job := server.job(job_id))["status"] == "succeeded" and job, "a job")

        job = finished({})
        source = server.http.post("/v1/sources", files=[("file", pair) for pair in shop_files().items()]).json()["id"]
        ids = {
            "explanations": job["id"],
            "jobs": job["id"],
            "inspections": server.submit({"source": source}, "inspections"),
            "loads": server.submit({"source": source}, "loads"),
            "scores": finished({"views": job["result"]["sql"]}, "scores")["id"],
            "comparisons": finished({"methods": ["random"], "max_size": 1}, "comparisons")["id"],
            "audits": finished({}, "audits")["id"],
            "distillations": finished({"max_terms": 1}, "distillations", {})["id"],
            "diffs": finished({"other_model": subject["model"], "explanations": [job["id"]] * 2}, "diffs")["id"],
        }
        # Made-up ids only ever meet a 404, so one run has a document that allows only real ones.
        view = job["result"]["views"][0]["name"]
        real = with_real_ids(server.http.get("/openapi.json").json(), subject | {"source": source}, ids, view)
        (tmp_path / "real.json").write_text(json.dumps(real))
        harmless = ["--exclude-method", "DELETE", "--mode", "positive", "--phases", "fuzzing", "--max-examples", "40"]
        schemathesis(tmp_path, "real.json", "--url", server.url, *harmless)
        answered = server.http.get("/metrics").text
        assert 'rows",status="200"' in answered
        assert server.http.get("/v1/explanations").json()["total"] > 1

        for job in server.http.get("/v1/jobs?limit=1000&status=queued&status=running").json()["items"]:
            server.http.delete(f"/v1/jobs/{job['id']}")
        phases = ["--phases", "examples,coverage,fuzzing", "--max-examples", "10"]
        schemathesis(tmp_path, f"{server.url}/openapi.json", *phases)


def with_real_ids(document, subject, collection_to_job, view):
    document["components"]["schemas"]["TaskDocument"]["properties"]["entity"] = {"const": "studies"}
    fields = {name: {"const": value} for name, value in subject.items()}
    fields["other_model"] = fields["model"]
    fields["task"] = {"anyOf": [fields["task"], {"$ref": "#/components/schemas/TaskDocument"}]}
    for path, operations in document["paths"].items():
        job_id = collection_to_job.get(path.split("/")[2] if "{job_id}" in path else "", collection_to_job["jobs"])
        known = {"job_id": job_id, "view": view} | {f"{name}_id": value for name, value in subject.items()}
        for operation in operations.values():
            for parameter in operation.get("parameters", []):
                if parameter["name"] in known:
                    parameter["schema"] = {"const": known[parameter["name"]]}
            for content in operation.get("requestBody", {}).get("content", {}).values():
                properties = content["schema"].get("properties", {})
                properties.update({name: field for name, field in fields.items() if name in properties})
    return document


def schemathesis(folder, *arguments):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [sys.executable, "-m", "schemathesis.cli", "run", *arguments, "--checks", checks, "--seed", "1"]
    command += ["--request-timeout", "120", "--suppress-health-check", "all", "--generation-database", "none"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr[-2000:]
