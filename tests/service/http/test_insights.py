"""Audits, diffs, exports and reports over HTTP, and the dashboard's files."""

import re

import pytest
from service.harness import QUICK, VERY_LONG, error_of

import whyview
from whyview.cli import main
from whyview.client import Client
from whyview.explainers.results.html import report_html
from whyview.explainers.results.result import Result
from whyview.service.jobs.kinds import KINDS
from whyview.sql.errors import WhyviewError
from whyview.sql.views.export import DIALECTS, dbt_files, to_dialect


@pytest.fixture(scope="module")
def other_model(planted, tmp_path_factory):
    return whyview.train(planted.database, "label", tmp_path_factory.mktemp("other") / "other.whyview", epochs=1)


@pytest.mark.slow
def test_an_audit_on_a_server_gates_a_release(server, planted, capsys):
    command = ["audit", str(planted.database), "--model", str(planted.model), "--task", "label", "--server", server.url]
    assert main([*command, "--instances", "20", "--samples", "1", "--forbid", "reviews.rating"]) == 1
    assert "FAIL: the model relies on reviews.rating" in capsys.readouterr().out
    with Client(server.url) as client:
        audit = client.audit(*planted, **QUICK, forbid=["reviews.rating"])
        (job,) = client.jobs(kind="audit")["items"]
        assert (audit.findings[0].kind, audit.findings[0].column) == ("column-leak", "reviews.rating")
        assert client.views(job["id"]) == audit.explanation.sql
        assert client.report(job["id"]) == report_html(audit)


@pytest.mark.slow
def test_a_diff_searches_or_takes_saved_explanations(server, subject, planted, explained, other_model):
    with Client(server.url) as client:
        searched = client.diff(planted.database, planted.model, other_model, "label", **QUICK)
        assert searched.first.result.sql == explained["result"]["sql"]
        assert searched.first.result.ranking == []

        empty = client.submit("explain", planted.database, other_model, "label", **QUICK, max_size=0)
        client.wait(empty)
        pair = planted.database, planted.model, other_model, "label"
        saved = client.diff(*pair, **QUICK, explanations=[explained["id"], empty])
        listed = server.http.get("/v1/diffs").json()["items"][0]["id"]
        assert server.http.get(f"/v1/jobs/{listed}/report.html").text.startswith("<!doc")
        assert saved.first.only == explained["result"]["columns"]
        assert saved.second.on_other_model.mean > saved.first.on_own_model.mean
        with pytest.raises(WhyviewError, match="order of the models"):
            client.diff(*pair, explanations=[empty, explained["id"]])
        with pytest.raises(WhyviewError, match="is a diff"):
            client.views(client.jobs(kind="diff")["items"][0]["id"])


@pytest.mark.slow
def test_a_diff_holds_on_to_its_second_model(server, subject, other_model):
    fields = {name: str(value) for name, value in (subject | VERY_LONG).items()}
    job = server.http.post("/v1/diffs", data=fields, files={"other_model": other_model.read_bytes()}).json()
    try:
        refusal = error_of(server.http.delete(f"/v1/models/{job['request']['other_model']}"), 409)
        assert job["id"] in refusal["message"]
    finally:
        server.http.delete(f"/v1/jobs/{job['id']}")


def test_what_cannot_be_audited_or_diffed_is_refused_at_once(server, subject, shop):
    def refusal(collection, status, **fields):
        return error_of(server.http.post(f"/v1/{collection}", json=subject | fields), status)

    for option in ("entity", "item"):
        assert "as a whole" in refusal("audits", 422, **{option: "1"})["message"]
    assert "WHYVIEW_MAX_SQL_DEPTH" in refusal("audits", 422, where=" + ".join(["duration"] * 120) + " > 0")["message"]
    assert "other_model" in refusal("diffs", 422)["message"]
    assert "missing" in refusal("diffs", 404, other_model="missing")["message"]
    assert refusal("diffs", 422, other_model=server.upload("models", shop.model))["code"] == "schema_mismatch"
    assert "gone" in refusal("diffs", 404, other_model=subject["model"], explanations=["gone", "gone"])["message"]


@pytest.mark.parametrize(("kind", "usual"), [("explain", True), ("compare", False), ("diff", False)])
def test_only_the_usual_details_count_as_left_out(kind, usual):
    def identity(**given):
        return KINDS[kind].request(database="d", model="m", task="t", **KINDS[kind].example, **given).identity()

    assert identity() == identity(details=usual) != identity(details=not usual)


def test_views_are_exported_and_reported(server, explained):
    job_id, result = explained["id"], Result.model_validate(explained["result"])
    with Client(server.url) as client:
        assert client.views(job_id) == result.sql
        assert client.views(job_id, "bigquery") == to_dialect(result.sql, "bigquery")
        assert client.dbt_files(job_id, "snowflake") == dbt_files(result.sql, "snowflake")
        assert (
            client.dbt_files(job_id, prefix="churn") == dbt_files(result.sql, prefix="churn") != dbt_files(result.sql)
        )
        assert client.report(job_id) == report_html(result)
        with pytest.raises(WhyviewError, match="Unknown dialect 'cobol'"):
            client.dbt_files(job_id, "cobol")
    assert server.http.get("/v1/service").json()["dialects"] == list(DIALECTS)


def test_the_dashboard_is_served_whole_under_a_strict_policy(server):
    index = server.http.get("/")
    assert "default-src 'none'" in index.headers["Content-Security-Policy"]
    assert "unsafe" not in index.headers["Content-Security-Policy"]
    wanted = [index.url.join(link) for link in re.findall(r'(?:src|href)="([^#"]+)"', index.text)]
    for url in wanted:
        assert str(url).startswith(server.url)
        file = server.http.get(url).raise_for_status()
        wanted += {url.join(link) for link in re.findall(r'from "(.+)";', file.text)} - set(wanted)
    assert "/static/report/schema.js" in [url.path for url in wanted]
    assert error_of(server.http.get("/static/%2e%2e/settings.py"), 404)["code"] == "not_found"


def test_an_export_knows_the_types_of_the_databases_columns(server, subject):
    views = "CREATE VIEW v AS SELECT study_id, phase FROM studies WHERE phase = '2'"
    job = server.result(subject | QUICK | {"views": views}, "scores")
    with Client(server.url) as client:
        assert "BINARY" in client.views(job["id"], "mysql") and "BINARY" not in to_dialect(
            job["result"]["sql"], "mysql"
        )
