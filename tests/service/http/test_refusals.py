"""What is sure to fail is refused at once, with no job, in words that a user can act on."""

import re

import duckdb
import pytest
from service.harness import altered, error_of

MANY = "SELECT s.*, r.range % 2 AS y FROM studies AS s, range(100000000000) AS r"


@pytest.mark.parametrize(
    ("collection", "change", "status", "words"),
    [
        ("explanations", {"keep": ["reviews.ratng"]}, 404, "`keep` names 'reviews.ratng'.*Did you mean reviews.rating"),
        ("explanations", {"exclude": ["enrollment"]}, 404, "Did you mean studies.enrollment"),
        ("explanations", {"keep": ["studies.study_id"]}, 422, "Cannot keep studies.study_id: it is a key"),
        ("explanations", {"exclude": ["reviews.review_id"]}, 422, "Cannot exclude reviews.review_id: it is a key"),
        ("comparisons", {"language": "selection", "on": ["review.category"]}, 404, "Did you mean reviews.category"),
        ("audits", {"forbid": ["studies.fase"]}, 404, "Did you mean studies.phase"),
        ("explanations", {"entity": "123x"}, 404, "no row with study_id = 123x. The nearest is 123"),
        ("distillations", {"entity": "123x"}, 404, "The nearest is 123"),
        ("explanations", {"where": "enrolment > 3"}, 422, "Unknown column 'enrolment'.*enrollment"),
        ("explanations", {"where": "enrollment >"}, 422, "`where` is not valid SQL at line 1"),
        ("explanations", {"where": "enrollment > 'many'"}, 422, "`where` cannot be run.*many"),
        ("explanations", {"where": "enrollment < -1e9"}, 422, "No instance of the split val matches `where`"),
        ("explanations", {"where": "(" * 60 + "true" + ")" * 60}, 422, "nested too deeply.* 40 of brackets"),
        ("explanations", {"where": "+".join("1" * 150) + " > 0"}, 422, "nested 151 levels deep.*limit is 100"),
        ("explanations", {"model": "my churn.whyview"}, 404, "given by its id, not by a name. POST it to /v1/models"),
        ("explanations", {"task": "churn.yaml"}, 404, "send the file's content"),
        ("explanations", {"task": "entity: studies\nlabel: [a"}, 422, "line 2: the task file is not valid YAML"),
        ("explanations", {"task": "entity: studies\nlabell: a"}, 422, "Did you mean 'label'"),
        ("explanations", {"task": {"entity": "studies", "query": "FROM studes"}}, 422, "studes does not exist"),
        ("explanations", {"task": {"entity": "studies", "query": MANY, "label": "y"}}, 422, "MAX_TASK_INSTANCES"),
        ("explanations", {"name": "two\nlines"}, 422, "name: write it as one line"),
        ("trainings", {"task": "entity: studies"}, 422, "has no label"),
        ("trainings", {"channels": 4096}, 422, "WHYVIEW_MAX_CHANNELS"),
        ("trainings", {"neighbors": [5000]}, 422, "WHYVIEW_MAX_NEIGHBORS"),
        ("trainings", {"embedder": "some/folder"}, 422, "WHYVIEW_EMBEDDERS"),
    ],
    ids=lambda value: "".join(value) if isinstance(value, dict) else "",
)
def test_the_cause_is_named_and_no_job_is_made(server, subject, collection, change, status, words):
    request = {name: value for name, value in subject.items() if (collection, name) != ("trainings", "model")}
    before = server.http.get("/v1/jobs").json()["total"]
    message = error_of(server.http.post(f"/v1/{collection}", json=request | change), status)["message"]
    assert re.search(words, message)
    assert not re.search(r"[0-9a-f]{32}|pattern", message)
    assert server.http.get("/v1/jobs").json()["total"] == before


def test_the_name_of_an_uploaded_file_leads_to_its_id(server, subject, planted):
    response = server.http.post("/v1/explanations", json=subject | {"model": f"models/{planted.model.name}"})
    assert f"has the id {subject['model']}" in error_of(response, 404)["message"]


@pytest.fixture(scope="module")
def with_free_blocks(planted, tmp_path_factory):
    """Its free blocks lie in the middle, so it holds more bytes than its used blocks do even when it is cut."""
    noise = "CREATE TABLE {} AS SELECT hash(range) AS h FROM range(200000); CHECKPOINT"
    statements = [noise.format("gone"), noise.format("last"), "DROP TABLE gone; CHECKPOINT"]
    return altered(planted.database, tmp_path_factory.mktemp("free") / "free.duckdb", *statements)


@pytest.mark.parametrize("lost", [1, 300_000])
def test_a_database_that_has_lost_its_end_is_refused(server, planted, with_free_blocks, lost):
    for database in (planted.database, with_free_blocks):
        response = server.http.post("/v1/databases", files={"file": ("mine.duckdb", database.read_bytes()[:-lost])})
        assert "mine.duckdb is cut short" in error_of(response, 422)["message"]


def test_a_database_that_duckdb_itself_has_shortened_is_taken(server, with_free_blocks, tmp_path):
    shortened = altered(with_free_blocks, tmp_path / "short.duckdb", "DROP TABLE last; CHECKPOINT")
    with duckdb.connect(shortened, read_only=True) as connection:
        assert connection.sql("SELECT free_blocks FROM pragma_database_size()").fetchall()[0][0] > 0
    for database in (with_free_blocks, shortened):
        assert server.http.delete(f"/v1/databases/{server.upload('databases', database)}").status_code == 204
