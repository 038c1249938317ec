"""The commands as a user meets them: results on stdout, one message and exit 2 for bad input."""

import csv
import io
import json
import shutil
import subprocess
import sys

import duckdb
import pytest

from whyview.cli import main


@pytest.fixture
def cli(capsys):
    def run(*arguments, status=0):
        assert main([str(argument) for argument in arguments]) == status
        return capsys.readouterr()

    return run


@pytest.fixture
def subject(planted):
    return planted.database, "--model", planted.model, "--task", planted.task


def test_explain_then_score_perturb_predict_and_export(cli, subject, planted, tmp_path):
    views = tmp_path / "views.sql"
    views.write_text(cli("explain", *subject, "--format", "sql").out)
    result = json.loads(cli("explain", *subject, "--format", "json").out)
    assert result["sql"] == views.read_text() and result["columns"] == ["reviews.rating"]
    assert set(result["seconds"]) == {"masks", "search", "total"} and set(result["deviation"]) == {"mean", "stderr"}
    assert 0 < result["seconds"]["masks"] < result["seconds"]["search"] < result["seconds"]["total"]

    views.write_bytes(result["sql"].replace("\n", "\r\n").encode("utf-16"))
    scored = json.loads(cli("score", *subject, "--views", views, "--format", "json").out)
    assert all(scored[key] == result[key] for key in ("deviation", "empty_deviation", "size", "language", "sql"))
    less = json.loads(cli("score", *subject, "--views", views, "--exclude", "reviews.rating", "--format", "json").out)
    assert less["deviation"] == result["empty_deviation"] and "rating" not in less["sql"]

    cli("perturb", planted.database, "--task", "label", "--views", views, "--out", tmp_path / "other.duckdb")
    rows = list(csv.reader(io.StringIO(cli("predict", tmp_path / "other.duckdb", *subject[1:]).out)))
    assert rows[0] == ["study_id", "raw_output", "prediction"] and len(rows) == 151
    with duckdb.connect(planted.database, read_only=True) as connection:
        connection.execute(cli("perturb", planted.database, "--task", "label", "--views", views, "--format", "sql").out)
        assert connection.table("perturbed_studies").shape == (600, 4)
    exported = cli("export", views, "--dialect", "snowflake")
    assert '"reviews"' in exported.out and "never run the snowflake dialect" in exported.err
    cli("export", views, "--dbt", tmp_path / "models", "--prefix", "churn")
    assert (tmp_path / "models" / "churn_why_reviews.sql").exists()


def test_a_key_that_looks_like_a_formula_stays_text_in_predictions(cli, subject, tmp_path):
    path = shutil.copy(subject[0], tmp_path / "text.duckdb")
    with duckdb.connect(path) as connection:
        for table in ("studies", "reviews", "sites", "sponsors_studies", "_whyview.task_1"):
            connection.execute(f"ALTER TABLE {table} ALTER study_id TYPE VARCHAR USING '=1,\"' || study_id")
    rows = list(csv.reader(io.StringIO(cli("predict", path, *subject[1:]).out)))
    assert rows[1][0] == "'=1,\"360" and float(rows[1][1]) != 0


def test_text_shows_the_views_and_the_promise(cli, subject):
    out = cli("explain", *subject, "--cohorts").out
    assert "SELECT review_id, study_id, rating\nFROM reviews;" in out
    assert "Keep what these views show (2 tables, with 1 data column), scramble the rest, and the predic" in out
    assert "predictions move by 0.0" in out
    assert "(association)" in out and "\x1b" not in out


@pytest.mark.slow
def test_compare_retrain_and_diff_print_tables(cli, subject, tmp_path):
    assert cli("compare", *subject, "--methods", "mask,pfi").out.count("reviews.rating") == 2
    saved = tmp_path / "result.json"
    saved.write_text(cli("explain", *subject, "--format", "json", "--no-details").out)
    (tmp_path / "views.sql").write_text(json.loads(saved.read_text())["sql"])
    assert "retrained on the views" in cli("retrain", *subject, "--views", tmp_path / "views.sql", "--epochs", 1).out
    assert "Both rely on reviews.rating." in cli("diff", "--result", saved, "--result", saved).out


@pytest.mark.parametrize(("column", "status"), [("reviews.rating", 1), ("sites.beds", 0)])
def test_forbid_gates_a_release(cli, subject, column, status):
    out = cli("audit", *subject, "--forbid", column, status=status).out
    assert "ALARM (column-leak): reviews.rating" in out and out.splitlines()[-1].startswith(
        "FAIL" if status else "ALARM"
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("explain {tmp}/none.duckdb --model {model} --task label", "none.duckdb does not exist"),
        ("explain {tmp}/junk --model {model} --task label", "not a DuckDB database"),
        ("explain {tmp}/cut.duckdb --model {model} --task label", "corrupt"),
        ("explain {db} --model {tmp}/junk --task label", "not a whyview model bundle"),
        ("explain {db} --model {tmp} --task label", "is a folder"),
        ("explain {db} --model {model} --task lable", "Choose from: label"),
        ("explain {db} --model {model} --task label --samples 0", "samples"),
        ("explain {db} --model {model} --task label --language sql", "invalid choice"),
        ("explain {db} --model {other} --task label", "no table customers"),
        ("explain {db}", "required: --task, --model"),
        ("train {db} --task label --out {db}", "is an input"),
        ("train {db} --task label --out {tmp}/no/model", "does not exist"),
        ("train {db} --task label --out {tmp}/model --neighbors a,b", "neighbors"),
        ("import-model {db} --task label --state-dict {tmp}/junk --stypes {tmp}/junk --out {tmp}/model", "corrupt"),
        ("score {db} --model {model} --task label --views {tmp}/junk", "not valid SQL|not supported"),
        ("perturb {db} --task label --views {tmp}/junk --out {tmp}/out.duckdb", "not valid SQL|not supported"),
        ("perturb {db} --task label --views {tmp}/junk", "Give --out"),
        ("audit {db} --model {model} --task label --forbid reviews.ratin", "reviews.rating"),
        ("diff --result {tmp}/junk --result {tmp}/junk", "not a result"),
        ("demo --scenario nope --dir {tmp}/demo", "tuple-leak"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_file(cli, planted, shop, tmp_path, command, message):
    (tmp_path / "junk").write_text("this is no file of ours " * 999)
    (tmp_path / "cut.duckdb").write_bytes(planted.database.read_bytes()[:20_000])
    words = [
        word.format(tmp=tmp_path, db=planted.database, model=planted.model, other=shop.model)
        for word in command.split()
    ]
    out, err = cli(*words, status=2)
    assert out == "" and err.count("\n") == 1 and any(part in err for part in message.split("|"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cut.duckdb", "junk"]


def test_a_database_that_another_process_writes_is_reported_as_locked(cli, subject, tmp_path):
    path = shutil.copy(subject[0], tmp_path / "locked.duckdb")
    script = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", script, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        assert "is locked" in cli("predict", path, *subject[1:], status=2).err
        holder.communicate(b"\n")


@pytest.mark.slow
def test_the_demo_runs_and_reuses_its_model(cli, tmp_path):
    first = cli("demo", "--dir", tmp_path).out
    assert all(
        part in first
        for part in ("SABR", "training", "of AllstarFull rows", "CREATE OR REPLACE VIEW", "curl", "playerID   ")
    )
    assert "finalGame" not in first and "entities that the fit never saw" in first
    trained = (tmp_path / "baseball.whyview").stat().st_mtime_ns
    assert "reusing" in cli("demo", "--dir", tmp_path).out
    assert (tmp_path / "baseball.whyview").stat().st_mtime_ns == trained


@pytest.mark.slow
def test_a_demo_scenario_shows_what_was_planted_beside_what_was_found(cli, tmp_path):
    out = cli("demo", "--scenario", "sponsor-count", "--dir", tmp_path).out
    assert ["joins", "sponsors_studies.study_id", "sponsors_studies.study_id"] in [
        line.split() for line in out.splitlines()
    ]
