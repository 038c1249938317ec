"""The OpenAPI document is complete, and the server keeps to it."""

import json
import subprocess
import sys

import jsonschema
import pytest
from service.harness import QUICK, Server, eventually

from whyview.service.kinds import KINDS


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


@pytest.mark.parametrize("kind", [kind for kind in KINDS.values() if kind.collection], ids=lambda kind: kind.name)
def test_the_example_of_a_request_is_valid(document, kind):
    body = document["paths"][f"/v1/{kind.collection}"]["post"]["requestBody"]["content"]["application/json"]
    jsonschema.validate(body["example"], body["schema"] | {"components": document["components"]})
    assert kind.request.model_validate(body["example"]).task == "driver-dnf"


@pytest.mark.slow
def test_schemathesis_finds_no_5xx_and_no_answer_outside_the_schema(tmp_path, planted):
    with Server(tmp_path, data_folder=tmp_path, max_wait_seconds=0.05, max_job_seconds=60) as server:
        subject = server.subject(planted)

        def finished(request, collection="explanations"):
            job_id = server.submit(subject | QUICK | request, collection)
            return eventually(lambda: (job := server.job(job_id))["status"] == "succeeded" and job, "a job")

        job = finished({})
        ids = {
            "explanations": job["id"],
            "jobs": job["id"],
            "scores": finished({"views": job["result"]["sql"]}, "scores")["id"],
            "comparisons": finished({"methods": ["random"], "max_size": 1}, "comparisons")["id"],
        }
        # Made-up ids only ever meet a 404, so a second run reads real things.
        real = ["[parameters]", f'"path.view" = "{job["result"]["views"][0]["name"]}"']
        real += [f'"path.{noun}_id" = "{subject[noun]}"' for noun in ("database", "model")]
        for collection, job_id in ids.items():
            real += ["[[operations]]", f'include-path-regex = "^/v1/{collection}/"']
            real += [f'parameters = {{ "path.job_id" = "{job_id}" }}']
        (tmp_path / "real.toml").write_text("\n".join(real))
        schemathesis(server, tmp_path, ["--config-file", "real.toml"], ["--include-method", "GET"])
        assert 'rows",status="200"' in server.http.get("/metrics").text
        schemathesis(server, tmp_path, [], [])


def schemathesis(server, folder, options, filters):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [sys.executable, "-m", "schemathesis.cli", *options, "run", f"{server.url}/openapi.json", *filters]
    command += ["--checks", checks, "--phases", "examples,coverage,fuzzing", "--max-examples", "10", "--seed", "1"]
    command += ["--request-timeout", "120", "--suppress-health-check", "all", "--generation-database", "none"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr[-2000:]
