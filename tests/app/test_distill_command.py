"""`whyview distill` as a user meets it."""

import io
import json
import sys

import whyview
from support.aggregates import with_views
from whyview.cli import main
from whyview.text_distillation import show_distillation


def test_distill_then_read_run_and_export(planted, tmp_path, capsys, monkeypatch):
    def cli(*arguments):
        assert main(list(map(str, arguments))) == 0
        return capsys.readouterr().out

    subject = (planted.database, "--model", planted.model, "--task", planted.task, "--max-terms", 1)
    (saved := tmp_path / "distilled.json").write_text(cli("distill", *subject, "--format", "json", "--entity", 3))
    found = json.loads(saved.read_text())
    assert [view["name"] for view in found["views"]] == ["why_instances", "why_features", "why_prediction"]
    assert found["terms"][0]["column"] == "rating" and found["fidelity"]["r2"] > 0.8
    with with_views(planted.database, cli("export", saved)) as connection:
        assert connection.sql("SELECT count(prediction) FROM why_prediction").fetchall() == [(600,)]

    text = cli("distill", *subject, "--entity", 3)
    assert text.startswith(found["summary"]) and text.count(found["terms"][0]["label"]) == 2 and "█" in text

    monkeypatch.setattr(sys, "stdout", plain := io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    show_distillation(whyview.Distillation.model_validate(found), "")
    assert b"R2 is" in plain.buffer.getvalue()
