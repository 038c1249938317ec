"""From files to an explained forecast or a verified answer with no SQL typed, and with a reload at every step."""

import shutil

import numpy as np
import pandas as pd
import pytest
from page.browser import assert_first_screen_shows
from page.steps import expect_title, follow, job_form, labelled, open_job, press, upload_data
from playwright.sync_api import expect
from service.harness import Server

pytestmark = pytest.mark.slow

PAST_THE_END = """entity: customers
query: |
  SELECT c.id, cutoff, count(o.id) = 0 AS gone FROM customers AS c
  CROSS JOIN range(DATE '2024-03-01', DATE '2025-04-01', INTERVAL 1 MONTH) AS m(cutoff)
  LEFT JOIN orders AS o ON customer_id = c.id AND ordered_on > cutoff AND ordered_on <= cutoff + INTERVAL 30 DAY
  GROUP BY ALL
label: gone
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("forecasts")) as running:
        yield running


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """Customers on the plan pro order far more often."""
    folder, random = tmp_path_factory.mktemp("shop"), np.random.default_rng(0)
    plans = random.choice(["free", "pro"], 200)
    buyers = np.repeat(np.arange(200), random.poisson(np.where(plans == "pro", 30, 4)))
    customers = {"id": np.arange(200), "plan": plans, "city, state": random.choice(["a", "b"], 200)}
    orders = {
        "id": np.arange(len(buyers)) + 1000,
        "customer_id": buyers,
        "ordered_on": np.datetime64("2024-01-01") + random.integers(0, 366, len(buyers)),
        "status": random.choice(["paid", "it's void"], len(buyers), p=[0.9, 0.1]),
    }
    for name, columns in (("customers", customers), ("orders", orders)):
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    return sorted(folder.iterdir())


def reloaded(page, title):
    page.reload()
    expect_title(page, title)


def main(page):
    return page.get_by_role("main")


def test_from_csv_files_to_an_explained_forecast(page, server, shop):
    page.goto(server.url)
    upload_data(page, *shop)
    labelled(page, "Name of the database").fill("my shop")
    reloaded(page, "Check the keys and times")
    expect(labelled(page, "Name of the database")).to_have_value("my shop")
    press(page, "Load")
    follow(page, "Next: say what to predict")

    labelled(page, "In the next").fill("1")
    labelled(page, "In the next: unit").select_option("months")
    labelled(page, "Only rows where").select_option("status")
    labelled(page, "Test of that column").select_option(label="is not")
    labelled(page, "Value of that column").fill("it's void")
    labelled(page, "Ask about").select_option("orders")
    labelled(page, "Hide from the model").select_option("customers.city, state")
    labelled(page, "Name of the task").fill("quiet")
    reloaded(page, "Say what to predict")
    preview = page.get_by_role("region", name="Preview")
    expect(preview).to_contain_text("in the last 90 days is > 0: whether")
    expect(preview).to_contain_text("'it''s void' in the next 1 month is 0")
    expect(preview.get_by_role("figure", name="Share of yes over time").get_by_role("img")).to_have_count(11)
    assert_first_screen_shows(page, "For each row of")
    preview.get_by_text("The query behind it").click()
    expect(preview.get_by_role("group", name="Query")).to_contain_text("INTERVAL 1 MONTH")
    press(page, "Use this task")

    labelled(page, "Name of the model").fill("first")
    main(page).get_by_text("More options").filter(visible=True).click()
    labelled(page, "Neighbours at each hop").fill("12 6")
    labelled(page, "Most epochs").fill("5")
    page.go_back()
    expect(labelled(page, "Value of that column")).to_have_value("it's void")
    page.go_forward()
    reloaded(page, "Add a model")
    press(page, "Train")
    expect_title(page, "The model is ready")
    trained = open_job(page, server)
    assert (trained["name"], trained["database_name"], trained["task"]) == ("first", "my shop", "quiet")
    assert trained["options"] == {"neighbors": [12, 6], "epochs": 5}
    assert 'hide: ["customers.city, state"]' in trained["request"]["task"]

    labelled(job_form(page), "Name").fill("why quiet")
    reloaded(page, "The model is ready")
    press(job_form(page), "Explain")
    expect_title(page, "The model relies")
    explained = open_job(page, server)
    assert explained["name"] == "why quiet"
    assert any(word in explained["result"]["drivers"][0]["label"] for word in ("plan", "orders"))
    expect(main(page)).not_to_contain_text("no better than chance")


def test_the_form_names_the_mistakes_of_a_query(page, server, shop):
    page.goto(server.url)
    upload_data(page, *shop)
    press(page, "Load")
    follow(page, "Next: say what to predict")
    page.get_by_role("radio", name="A task file").check()
    text, preview = labelled(page, "Task file"), page.get_by_role("region", name="Preview")
    text.fill(PAST_THE_END.replace("ordered_on >", "ordred >"))
    press(page, "Use this task")
    expect(preview.get_by_role("alert")).to_contain_text("ordred")
    expect(preview.get_by_text("ordered_on", exact=True)).to_be_visible()
    text.fill(PAST_THE_END)
    expect(preview).to_contain_text("Add `time: cutoff`")
    text.fill(written := f"{PAST_THE_END}time: cutoff\n")
    expect(preview).to_contain_text("End the cut-offs at 2024-12-01")
    expect(preview).to_contain_text("test labels of 'customers-gone' are 1")

    # Starting another task does not cost this one.
    page.get_by_role("radio", name="A forecast").check()
    press(page, "Edit as a task file")
    assert "within" in text.input_value()
    reloaded(page, "Say what to predict")
    press(page, "Bring back the earlier text")
    expect(text).to_have_value(written)


def test_from_a_relbench_zip_and_a_checkpoint_to_a_verified_answer(page, server, shared, tmp_path):
    data, folder = shared / "data" / "rel-f1", shared / "models" / "f1-driver-dnf"
    page.goto(server.url)
    upload_data(page, shutil.make_archive(tmp_path / "rel-f1", "zip", data.parent, data.name))
    expect(main(page)).to_contain_text("Its tasks are driver-dnf, driver-position, driver-top3")
    follow(page, "Write a task")
    page.get_by_role("radio", name="A task file").check()
    labelled(page, "Or upload a task file").set_input_files(data / "tasks" / "driver-dnf" / "manifest.yaml")
    expect(page.get_by_role("region", name="Preview")).to_contain_text("11,411")
    press(page, "Use this task")
    page.get_by_role("radio", name="Import a checkpoint").check()
    labelled(page, "Neighbours at each hop").fill("64 32")
    labelled(page, "Aggregation").select_option("mean")
    labelled(page, "Name of the model").fill("mine")
    reloaded(page, "Add a model")
    labelled(page, "Checkpoint").set_input_files(folder / "state_dict.pt")
    labelled(page, "Column types").set_input_files(folder / "stypes.json")
    labelled(page, "Outputs to check against (optional)").set_input_files(folder / "val_outputs.csv")
    press(page, "Import")
    expect(page.get_by_role("alert")).to_contain_text("“Aggregation” set to sum")
    expect(page.get_by_role("alert")).not_to_contain_text("--")

    follow(page, "Import it again")
    expect(labelled(page, "Name of the model")).to_have_value("mine")
    expect(labelled(page, "Neighbours at each hop")).to_have_value("64, 32")
    labelled(page, "Aggregation").select_option("sum")
    press(page, "Import")
    expect_title(page, "The model is ready")
    expect(main(page)).to_contain_text("Verified")
    assert server.http.get("/v1/models", params={"name": "mine"}).json()["items"][0]["verified"] is True
    press(page, "Explain it")
    expect_title(page, "The model relies")
    expect(main(page)).to_contain_text("verified to be your model")
    assert open_job(page, server)["request"]["task"] == "driver-dnf"
