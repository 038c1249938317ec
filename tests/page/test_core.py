"""The page of a result that has a core."""

from page.browser import DRIVERS, assert_first_screen_shows, copied_sql, open_file
from playwright.sync_api import expect

import whyview
from support.cores import result_with_core


def test_the_core_is_the_one_answer_and_the_projection_is_folded_away(page, tmp_path):
    result = result_with_core()
    open_file(page, tmp_path, whyview.report_html(result))
    assert_first_screen_shows(page, "orders: amount, weight and tax", "the last 30 days are enough")
    told = page.get_by_role("main").inner_text()
    assert told.count("Keep what") == 1 and "0.014 ± 0.002" in told and "may drop orders.tax" in told
    assert "0.033" not in told and "for free" not in told
    assert copied_sql(page) == result.core.sql
    expect(page.locator(".comment")).to_have_text([view.sql.splitlines()[0] for view in result.core.views])

    expect(page.locator(".table .on .name")).to_have_text(["amount", "weight", "tax", "→ customers"])
    expect(page.locator(".table.hidden .name")).to_have_text(["visits"])
    page.get_by_role("region", name=DRIVERS).locator("summary").click()
    expect(page.locator(".chips code")).to_have_text(result.core.columns)

    page.get_by_text("The projection").click()
    expect(page.locator(".other-views").get_by_role("group", name="The views as SQL")).to_have_text(result.sql)


def test_views_that_were_asked_for_come_first_and_the_core_is_folded_away(page, tmp_path):
    result = result_with_core(steered=True)
    open_file(page, tmp_path, whyview.report_html(result))
    assert copied_sql(page) == result.sql and "0.014" not in page.get_by_role("main").inner_text()
    page.get_by_text("The core").click()
    expect(page.locator(".other-views")).to_contain_text("0.014 ± 0.002")
