"""The form offers an analysis that the page has never heard of."""

import pytest
from page.steps import TOKEN, expect_title, job_form, labelled, open_job, press, sign_in
from playwright.sync_api import expect
from service.harness import Server

from support import toy_analysis

pytestmark = pytest.mark.slow


def test_it_is_started_with_its_options_and_its_result_is_shown(page, shop, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", toy_analysis.install(tmp_path))
    with Server(tmp_path, token=TOKEN) as server:
        server.subject(shop)
        sign_in(page, server.url)
        form = job_form(page)
        labelled(form, "Job").select_option(label="Count a task's instances")
        form.get_by_text("More options").click()
        expect(labelled(form, "Largest size")).to_have_count(0)
        labelled(form, "Extra instances").fill("1000")
        press(form, "Tally")
        expect_title(page, "churn has 1")
        job = open_job(page, server)
        assert job["options"] == {"bonus": 1000}
        expect(page.get_by_role("main")).to_contain_text(f'"instances": {job["result"]["instances"]}')
        expect(page.get_by_role("navigation")).to_contain_text("Tally")
