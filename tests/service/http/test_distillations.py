"""Distillations over HTTP."""

import pytest
from service.harness import error_of

import whyview
from whyview.cli import main
from whyview.sql.views.export import dbt_files


@pytest.mark.slow
def test_a_distillation_has_its_script_report_and_rows(server, planted, capsys):
    with whyview.Client(server.url) as client:
        found = client.distill(*planted, max_terms=2, entity=3)
        (job,) = (job["id"] for job in client.jobs(kind="distill")["items"])
        assert found.sql == client.views(job) == whyview.distill(*planted, max_terms=2).sql
        assert client.dbt_files(job, "postgres") == dbt_files(found.sql, "postgres")
        assert client.report(job) == whyview.report_html(found)
        rows = client.rows(job, "why_prediction", limit=4).to_pylist()
        assert rows[3]["raw_output"] == pytest.approx(found.breakdown.raw_output)
        with pytest.raises(whyview.WhyviewError, match="why_features"):
            client.rows(job, "why_not")
    subject = [str(planted.database), "--model", str(planted.model), "--task", "label", "--server", server.url]
    assert main(["distill", *subject, "--max-terms", "2", "--entity", "3", "--format", "sql"]) == 0
    assert capsys.readouterr().out == found.sql


def test_a_bad_option_is_refused_at_once(server, subject):
    answer = server.http.post("/v1/distillations", json=subject | {"max_terms": 0})
    assert "max_terms" in error_of(answer, 422)["message"]
