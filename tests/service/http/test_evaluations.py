"""An evaluation on a server, and the sentence with which a training there ends."""

import pytest

import whyview


def test_a_training_ends_on_the_headline_of_its_models_evaluation(server, shop):
    request = {"database": server.subject(shop)["database"], "task": shop.task}
    training = server.result(request | {"epochs": 1}, "trainings")
    job = server.result(request | {"model": training["result"]["model"], "by": "city"}, "evaluations")
    assert training["summary"] == job["summary"] == job["result"]["summary"] and "ROC-AUC" in job["summary"]
    assert "Calibration" in server.http.get(f"/v1/evaluations/{job['id']}/report.html").text
    with whyview.Client(server.url) as client:
        assert client.evaluate(*shop).value == pytest.approx(whyview.evaluate(*shop).value)
