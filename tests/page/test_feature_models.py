"""From a feature query and a LightGBM file to an audited answer, in the browser."""

import pytest
from page.browser import DRIVERS, chart_rows
from page.steps import expect_title, follow, job_form, labelled, open_job, press
from playwright.sync_api import expect
from service.harness import Server

from support.feature_models import leaky_files

pytestmark = pytest.mark.slow


def test_two_files_give_an_answer_and_an_alarm(page, tmp_path):
    database, sql, trees = leaky_files(tmp_path)
    (tmp_path / "half.txt").write_bytes(trees.read_bytes()[:2000])
    with Server(tmp_path) as server:
        server.upload("databases", database)
        page.goto(f"{server.url}/#add=model")
        labelled(job_form(page), "Task").select_option("binary")
        page.get_by_role("radio", name="Import SQL features and trees").check()
        labelled(page, "Feature query").set_input_files(sql)
        labelled(page, "Estimator").set_input_files(tmp_path / "half.txt")
        press(page, "Import")
        expect(page.get_by_role("main")).to_contain_text("it is cut short")

        follow(page, "Import it again")
        labelled(page, "Estimator").set_input_files(trees)
        press(page, "Import")
        expect_title(page, "The model is ready")
        expect(page.get_by_role("main")).to_contain_text("n_orders reads rows of orders from after the time")

        press(page, "Audit it")
        expect_title(page, "Audit raised an alarm")
        expect(page.get_by_role("main")).to_contain_text("is read past the time of the prediction")
        assert open_job(page, server)["result"]["findings"][0]["features"] == ["n_orders"]
        assert {label for label, _ in chart_rows(page, DRIVERS)} == {"number of orders rows", "customers.age"}
        expect(page.get_by_role("main")).to_contain_text("through n_orders")
