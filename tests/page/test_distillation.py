"""The page of a distillation."""

from page.browser import KEPT, TASK, VALUES, copied_sql
from playwright.sync_api import expect

import whyview


def test_it_plots_the_terms_and_one_prediction_and_markup_stays_text(page, marked_up, tmp_path):
    found = whyview.distill(*marked_up, entity=5)
    (tmp_path / "page.html").write_text(whyview.report_html(found), encoding="ascii")
    page.goto((tmp_path / "page.html").as_uri())
    expect(page.get_by_role("heading", level=1)).to_contain_text(TASK)
    terms = page.get_by_role("region", name="The terms")
    expect(terms.get_by_role("heading", level=3).first).to_contain_text(KEPT.rpartition(".")[2])
    assert any(value in terms.inner_text() for value in VALUES)
    expect(terms.get_by_role("img", name=found.terms[0].reading)).to_be_visible()
    rows = page.get_by_role("region", name="The prediction for entity 5").get_by_role("row")
    expect(rows).to_have_count(len(found.terms) + 3)
    assert page.locator("img[src=x], u, marquee, main script, [onerror], [onclick]").count() == 0
    assert "NaN" not in page.locator("main").inner_html()
    assert copied_sql(page) == found.sql
