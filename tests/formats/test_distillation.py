"""A distillation that a release wrote keeps opening.

Each `distillation-v<N>.json` is of the database and bundle in `v1.zip`. Never write one again; add the next beside it.
"""

import json
import zipfile
from pathlib import Path

import pytest
from formats.stored import lost_values

import whyview
from support.aggregates import with_views
from whyview.cli import main

HERE = Path(__file__).parent


@pytest.mark.parametrize("path", sorted(HERE.glob("distillation-v*.json")), ids=lambda path: path.stem)
def test_it_opens_whole_and_its_exported_views_predict_as_they_did(path, tmp_path, capsys):
    found = whyview.Distillation.model_validate_json(path.read_bytes())
    assert list(lost_values(json.loads(path.read_bytes()), found.model_dump(mode="json"))) == []
    assert found.terms[0].name in whyview.report_html(found)
    assert main(["export", str(path)]) == 0
    with zipfile.ZipFile(HERE / "v1.zip") as archive:
        database = archive.extract("shop.duckdb", tmp_path)
    with with_views(database, capsys.readouterr().out) as connection:
        query = 'SELECT raw_output FROM why_prediction WHERE customer = ? AND "at" = ?'
        rows = connection.execute(query, [found.breakdown.entity, found.breakdown.at]).fetchall()
    assert rows == [(pytest.approx(found.breakdown.raw_output),)]


def test_that_of_a_release_opens_whole_and_its_views_run(second_release, capsys):
    path = second_release / "distillation.json"
    distillation = whyview.Distillation.model_validate_json(path.read_bytes())
    assert list(lost_values(json.loads(path.read_bytes()), distillation.model_dump(mode="json"))) == []
    assert main(["export", str(path)]) == 0
    with with_views(second_release / "trials.duckdb", capsys.readouterr().out) as connection:
        predicted = connection.sql("SELECT count(prediction) FROM why_prediction").fetchall()[0][0]
    assert predicted == len(whyview.instances(second_release / "trials.duckdb", "label", "all"))
