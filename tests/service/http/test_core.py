"""A result's core is offered wherever its views are."""

import json
from contextlib import closing

import pytest
from service.harness import QUICK, error_of, in_process

import whyview
from whyview.cli import main
from whyview.client import Client
from whyview.explainers.results.result import Core, View
from whyview.models.bundles.needs import installed
from whyview.registry import ANALYSES
from whyview.sql.views.export import dbt_files, to_dialect
from whyview.sql.views.translate import status

SCRIPT = """-- The studies.
CREATE OR REPLACE VIEW why_studies AS SELECT study_id FROM studies;

-- 90%: how many reviews a study has.
CREATE OR REPLACE VIEW why_reviews AS SELECT study_id FROM reviews;
"""


@pytest.fixture(scope="module")
def without_core(planted):
    return whyview.explain(*planted, **QUICK, details=False).model_copy(update={"core": None})


@pytest.fixture(scope="module")
def with_core(without_core):
    views = [
        View(name=f"why_{table}", sql=sql)
        for table, sql in zip(("studies", "reviews"), SCRIPT.split("\n\n"), strict=True)
    ]
    figures = {"deviation": without_core.deviation, "empty_deviation": without_core.empty_deviation}
    core = Core(sql=SCRIPT, views=views, tables=["studies", "reviews"], joins=[], columns=[], **figures)
    return without_core.model_copy(update={"core": core})


def test_the_command_line_prints_and_exports_the_core(planted, with_core, without_core, tmp_path, capsys, monkeypatch):
    def cli(*arguments, status=0):
        assert main(list(map(str, arguments))) == status
        return "".join(capsys.readouterr())

    explain = ("explain", planted.database, "--model", planted.model, "--task", planted.task, "--format", "core")
    monkeypatch.setattr("whyview.api.explain", lambda *subject, **options: with_core)
    assert cli(*explain) == SCRIPT
    (saved := tmp_path / "result.json").write_text(with_core.model_dump_json())
    assert (
        cli("export", saved, "--core", "--dialect", "postgres")
        == f"{to_dialect(SCRIPT, 'postgres')}{status('postgres')}\n"
    )
    assert cli("export", saved) == f"{whyview.export(with_core.sql)}{status('duckdb')}\n"

    monkeypatch.setattr("whyview.api.explain", lambda *subject, **options: without_core)
    assert "has no core" in cli(*explain, status=2)
    saved.write_text(without_core.model_dump_json())
    assert "has no core" in cli("export", saved, "--core", status=2)
    assert "--core needs a result" in cli("export", tmp_path / "views.sql", "--core", status=2)
    saved.write_text(json.dumps({"sql": SCRIPT}))
    assert "is not a result with views" in cli("export", saved, status=2)


def test_the_core_that_is_printed_keeps_its_promise(planted, capsys):
    command = ["explain", planted.database, "--model", planted.model, "--task", planted.task, "--format", "core"]
    assert main(list(map(str, command))) == 0
    scored = whyview.score(*planted, capsys.readouterr().out)
    assert [view.name for view in scored.views if "rating" in view.sql] == ["why_reviews"]
    assert "why_sites" not in scored.sql and scored.deviation.mean < 0.02


def test_the_routes_and_the_client_give_the_core_only_when_asked(planted, with_core, without_core, tmp_path):
    with in_process(tmp_path, allowed_hosts="whyview.example") as http, closing(Client()) as client:
        client._http.close()
        client._http, jobs = http, http.app.state.service.store.jobs

        def ended_with(result, kind="explain", **options):
            job_id = client.submit(kind, *planted, **options)
            jobs.succeed(jobs.claim("a worker", [kind], installed()), result.model_dump(mode="json"))
            return job_id

        job_id = ended_with(with_core)
        assert (client.views(job_id, core=True), client.views(job_id)) == (SCRIPT, with_core.sql)
        assert client.views(job_id, "postgres", core=True) == to_dialect(SCRIPT, "postgres")
        assert client.dbt_files(job_id, core=True) == dbt_files(SCRIPT, "duckdb")
        assert client.rows(job_id, "why_reviews", core=True).column_names == ["study_id"]
        assert "rating" in client.rows(job_id, "why_reviews").column_names

        for kind, options in (("explain", {"seed": 1}), ("score", {"views": SCRIPT})):
            path = f"/v1/{ANALYSES[kind].collection}/{ended_with(without_core, kind, **options)}"
            assert "has no core" in error_of(http.get(f"{path}/views.sql?core=true"), 422)["message"]
