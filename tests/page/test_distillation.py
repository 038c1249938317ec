"""The page of a distillation."""

from page.browser import KEPT, MARKUP, TASK, VALUES, assert_first_screen_shows, chart_rows, copied_sql, open_file
from playwright.sync_api import expect

import whyview


def test_it_plots_the_terms_and_one_prediction_and_markup_stays_text(page, marked_up, tmp_path):
    found = whyview.distill(*marked_up, entity=5)
    open_file(page, tmp_path, whyview.report_html(found))
    assert_first_screen_shows(page, TASK, found.terms[0].label, found.summary)
    terms = page.get_by_role("region", name="The terms")
    expect(terms.get_by_role("heading", level=3).first).to_contain_text(KEPT.rpartition(".")[2])
    assert any(value in terms.inner_text() for value in VALUES)
    expect(terms.get_by_role("img", name=found.terms[0].reading)).to_be_visible()
    assert len(chart_rows(page, "The prediction for entity 5")) == len(found.terms) + 2
    assert page.locator(MARKUP).count() == 0
    assert copied_sql(page) == found.sql
