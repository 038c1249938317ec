"""The report as a file and in a notebook."""

import json
import re
import subprocess
import sys

import pytest
from page.browser import COLUMN, KEPT, VALUES, assert_markup_stayed_text, copied_sql, open_file, values_shown
from playwright.sync_api import expect
from service.harness import QUICK

import whyview
from whyview.explainers.options import LANGUAGES
from whyview.explainers.results.html import report_html


@pytest.fixture(scope="module")
def result(marked_up):
    return whyview.explain(*marked_up, instances=40, samples=2, max_size=1)


def test_the_file_holds_the_result_and_none_of_its_markup(result):
    html = report_html(result)
    (data,) = re.findall(r'<script id="result" type="application/json">(.*?)</script>', html)
    assert json.loads(data) == result.model_dump(mode="json")
    assert result.columns == [KEPT]
    assert html.isascii()
    assert not re.search(r"<img|<u\b|<marquee|<!--|<link|^import ", html, re.M)


def test_a_report_needs_neither_torch_nor_the_service():
    script = "import sys, whyview.explainers.results.html; print({'torch', 'whyview.service'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.slow
def test_the_file_works_by_itself(page, tmp_path, result, marked_up):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    open_file(page, tmp_path, report_html(result))
    assert_markup_stayed_text(page)
    assert requests == [page.url]
    assert page.get_by_role("checkbox").count() == 0
    assert values_shown(marked_up[0], copied_sql(page)) >= set(VALUES)

    expect(page.get_by_text("Deviation", exact=True)).to_be_hidden()
    page.get_by_text("How it was measured").click()
    expect(page.get_by_role("region", name="Ranking")).to_contain_text(KEPT)
    page.get_by_role("button", name="Size 0").click()
    expect(page.get_by_role("region", name="Schema")).not_to_contain_text(COLUMN)
    assert copied_sql(page) == result.frontier[0].sql


@pytest.mark.slow
def test_a_notebook_gets_a_frame_that_keeps_to_itself(page, tmp_path, result):
    open_file(page, tmp_path, f"<!doctype html><body>{result._repr_html_()}")
    frame = page.frame_locator("iframe")
    assert_markup_stayed_text(frame)
    assert page.locator("body > *").count() == 1
    assert page.evaluate("getComputedStyle(document.body).margin") == "8px"
    assert page.evaluate("document.querySelector('iframe').contentDocument") is None
    assert copied_sql(page, frame) == result.sql


@pytest.mark.slow
@pytest.mark.parametrize("language", LANGUAGES)
def test_each_size_lights_what_its_views_show(page, tmp_path, planted, language):
    found = whyview.explain(*planted, **QUICK, language=language, details=False)
    open_file(page, tmp_path, report_html(found))
    assert len(found.frontier) > 1
    page.get_by_text("How it was measured").click()
    for point in found.frontier:
        page.get_by_role("button", name=f"Size {point.size}:").click()
        assert page.get_by_role("group", name="The views as SQL").text_content() == point.sql
        tables = whyview.score(*planted, point.sql, **QUICK).tables
        assert page.locator(".lines .cut").count() == sum(not join.kept for table in tables for join in table.joins)
        for table in tables:
            card = page.locator(".table", has=page.get_by_title(table.name, exact=True))
            lit = [name for name in card.locator(".on .name").all_text_contents() if not name.startswith("→")]
            assert lit == [column.name for column in table.columns if column.read and column.shown]
            assert card.locator(".where").count() == (table.where is not None)
