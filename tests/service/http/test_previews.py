"""Looking at a task before any job uses it, and the refusals that need a model's manifest."""

import pytest
from service.harness import error_of

from support.databases import untrained
from whyview.sql.database import Database
from whyview.sql.tasks.instances import find_task


@pytest.fixture(scope="module")
def preview(server, shop):
    database = server.upload("databases", shop.database)
    return lambda task: server.http.post(f"/v1/databases/{database}/preview", json={"task": task})


def test_a_forecast_as_an_object_or_as_text_is_previewed(preview):
    shown = preview({"entity": "customers", "forecast": {"count": "orders", "within": "20 days", "is": "> 0"}}).json()
    assert shown == preview('entity: customers\nforecast: {count: orders, within: 20 days, is: "> 0"}').json()
    assert (shown["kind"], shown["stored"], shown["warnings"]) == ("binary", False, [])
    assert [each["first"] for each in shown["periods"]] == ["2020-01-20", "2020-02-09", "2020-02-29", "2020-03-20"]
    assert "INTERVAL 20 DAY" in shown["query"] and 0 < shown["splits"][0]["mean"] < 1


def test_a_stored_task_a_mistake_and_a_fault_are_told_apart(preview):
    assert preview("churn").json()["stored"] and preview("name: churn\ntask_type: regression").json()["stored"]
    untimed = preview(
        {"entity": "customers", "query": "SELECT customer AS id, day, amount FROM orders", "label": "amount"}
    )
    assert "Add `time: day`" in untimed.json()["warnings"][0]
    assert "ordres" in error_of(preview({"entity": "customers", "query": "FROM ordres"}), 422)["message"]


def test_keeping_a_column_that_the_model_does_not_read_makes_no_job(server, shop, tmp_path):
    with Database(shop.database) as database:
        near = untrained(database, find_task(database, "churn"), {"neighbors": (3,)}).save(tmp_path / "near.whyview")
    model = server.send_file("models", near).json()
    request = {"database": server.upload("databases", shop.database), "model": model["id"], "task": "churn"}
    refusal = error_of(server.http.post("/v1/explanations", json=request | {"keep": ["products.price"]}), 422)
    assert "the model does not read it" in refusal["message"] and model["verified"] is False
