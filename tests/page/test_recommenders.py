"""The pages of a recommender's lists, and of one pair."""

import duckdb
import pytest
from page.browser import DRIVERS, assert_first_screen_shows, chart_rows, open_file
from playwright.sync_api import expect
from service.harness import QUICK

import whyview
from support import shoppers

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    database, task = shoppers.shop(tmp_path_factory.mktemp("shop"), "again", customers=60, products=30)
    return database, shoppers.scorer("again"), task


def test_lists_are_told_as_a_share_of_the_top_k_with_a_side_for_each_driver(page, tmp_path, subject):
    result = whyview.explain(*subject, **QUICK, language="join")
    open_file(page, tmp_path, whyview.report_html(result))
    assert result.drivers[0].side == "entity"
    assert_first_screen_shows(page, f"recommends {shoppers.K} items from products", "customers side")
    assert chart_rows(page, DRIVERS)[0][1] == f"{result.drivers[0].share:.0%}"
    expect(page.locator(".part").first).to_contain_text(f" of the top {shoppers.K} changes on average")


def test_one_pair_has_its_rank_its_waterfall_and_the_rows_that_carry_it(page, tmp_path, subject):
    with duckdb.connect(subject[0], read_only=True) as connection:
        customer, product = connection.execute("SELECT customer, product FROM sales ORDER BY sold").fetchone()
    result = whyview.explain(*subject, entity=customer, item=product, samples=4)
    open_file(page, tmp_path, whyview.report_html(result))
    assert_first_screen_shows(page, f"rank is {result.rank}", "What makes this score")
    assert float(chart_rows(page, "What makes this score")[-1][1]) == pytest.approx(result.prediction, abs=0.05)
    assert result.evidence
    rows = chart_rows(page, "The rows that carry the score")
    assert [label for label, _ in rows] == [found.label for found in result.evidence]


def test_an_item_identity_that_carries_nothing_has_a_bar_but_is_not_said_to_be_relied_on(page, tmp_path, subject):
    result = whyview.explain(*subject, **QUICK, language="join")
    idle = {"kind": "identity", "label": "item identity", "side": "item", "share": 0.0, "cohorts": []}
    drivers = [result.drivers[0], result.drivers[0].model_copy(update=idle)]
    open_file(page, tmp_path, whyview.report_html(result.model_copy(update={"drivers": drivers})))
    label, share = chart_rows(page, DRIVERS)[1]
    assert label.startswith("item identity") and share == "0%"
    expect(page.locator("h1")).not_to_contain_text("item identity")
