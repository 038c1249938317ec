"""From files to an answer with nothing but a browser: through nginx, under /whyview/, with a token that may write."""

import subprocess
import sys
from pathlib import Path

import pytest
from page.browser import DRIVERS, assert_first_screen_shows, chart_rows, copied_sql, values_shown
from page.steps import TOKEN, expect_title, follow, job_form, labelled, open_job, press, sign_in, upload_data
from playwright.sync_api import expect
from service.harness import Server

from support.nginx import nginx

pytestmark = pytest.mark.slow

MAKE_SHOP = Path(__file__).resolve().parents[2] / "examples" / "make_shop.py"


def database_of(server, job):
    return server.workspace / "artifacts" / "databases" / job["database"]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("journeys"), token=TOKEN) as running:
        yield running


@pytest.fixture
def signed_in(page, server, request):
    """`page` on the dashboard. Every request that it makes must stay under the prefix, and succeed."""
    token = server.http.post("/v1/tokens", json={"name": request.node.name, "role": "write"}).json()["token"]
    with nginx(server.url) as url:
        assert url.endswith("/whyview")
        sign_in(page, url, token=token)
        expect_title(page, "See what your model relies on")
        answers = []
        page.on("response", lambda response: answers.append((response.url, response.status)))
        page.reload()
        yield
        assert [(asked, status) for asked, status in answers if status >= 400 or not asked.startswith(url)] == []


@pytest.mark.usefixtures("signed_in")
def test_from_csv_files_to_a_trained_explained_and_audited_model(page, server, tmp_path):
    subprocess.run([sys.executable, MAKE_SHOP, tmp_path], check=True)
    upload_data(page, tmp_path / "customers.csv", tmp_path / "orders.csv")
    expect_title(page, "Check the keys and times")
    orders = page.get_by_role("group", name="orders")
    expect(orders.get_by_role("checkbox", name="customer_id → customers")).to_be_checked()
    expect(labelled(orders, "Time").locator(":checked")).to_have_text("ordered_on")
    labelled(page, "Name of the database").fill("shop")
    press(page, "Load")
    expect_title(page, "The database is ready")

    follow(page, "Next: say what to predict")
    page.get_by_role("radio", name="A column").check()
    labelled(page, "Predict the column").select_option("churned")
    press(page, "Use this task")
    press(page, "Train")
    expect_title(page, "The model is ready")
    press(page, "Audit it")
    expect_title(page, "Audit raised an alarm")
    assert_first_screen_shows(page, "Audit raised an alarm", "customers.billing_state")
    expect(page.get_by_role("navigation").locator("[aria-current] .state")).to_contain_text("alarm")

    # The leak is hidden in the task, and a second model is trained without it.
    follow(page, "Write a task")
    labelled(page, "Hide from the model").select_option("customers.billing_state")
    press(page, "Use this task")
    labelled(page, "Name of the model").fill("honest")
    press(page, "Train")
    expect_title(page, "The model is ready")
    press(page, "Explain it")
    expect_title(page, "The model relies")
    assert_first_screen_shows(page, "orders.days_late", "customers.plan")
    explained = open_job(page, server)
    assert (explained["model_name"], explained["database_name"]) == ("honest", "shop")
    sql = copied_sql(page)
    assert sql == explained["result"]["core"]["sql"]
    shown = values_shown(database_of(server, explained), sql)
    assert "free" in shown and "closed" not in shown

    labelled(job_form(page), "Job").select_option("audit")
    labelled(job_form(page), "Forbidden columns").fill("customers.billing_state")
    press(job_form(page), "Audit")
    expect_title(page, "Audit passed")
    assert open_job(page, server)["model"] == explained["model"]


@pytest.mark.usefixtures("signed_in")
def test_from_a_raw_checkpoint_to_copied_sql(page, server, shared):
    data, folder = shared / "data" / "rel-f1", shared / "models" / "f1-driver-dnf"
    upload_data(page, *(data / "db").glob("*.parquet"), data / "tasks" / "driver-dnf" / "val.parquet")
    expect_title(page, "Check the keys and times")
    press(page, "Load")
    expect_title(page, "The database is ready")

    follow(page, "Next: say what to predict")
    page.get_by_role("radio", name="A column").check()
    labelled(page, "For each row of").select_option("drivers")
    labelled(page, "Take the labels from").select_option("val")
    labelled(page, "Predict the column").select_option("did_not_finish")
    labelled(page, "Ignore the rows after").fill("2010-01-01")
    labelled(page, "Name of the task").fill("driver-dnf")
    press(page, "Use this task")
    page.get_by_role("radio", name="Import a checkpoint").check()
    labelled(page, "Checkpoint").set_input_files(folder / "state_dict.pt")
    labelled(page, "Column types").set_input_files(folder / "stypes.json")
    labelled(page, "Outputs to check against (optional)").set_input_files(folder / "val_outputs.csv")
    labelled(page, "Neighbours at each hop").fill("64, 32")
    press(page, "Import")
    expect_title(page, "The model is ready")
    expect(page.get_by_role("main")).to_contain_text("their weights are NaN")

    press(page, "Explain it")
    expect_title(page, "The model relies")
    explained = open_job(page, server)
    result = explained["result"]
    assert result["verified"] and result["measured_on"]["task"] == "driver-dnf"
    assert len(chart_rows(page, DRIVERS)) >= len(result["drivers"]) > 0
    core = result["core"]
    assert copied_sql(page) == core["sql"] and values_shown(database_of(server, explained), core["sql"])
    expect(page.get_by_role("region", name="Rows")).to_contain_text("Rows 1 to 8")
    page.get_by_role("checkbox", name=core["columns"][0], exact=True).uncheck()
    expect(page.locator(".status")).to_contain_text("off by")
    with page.expect_download() as download:
        press(page, "Download report")
    assert b"why_results" in download.value.path().read_bytes()
