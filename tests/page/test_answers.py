"""What the first screen says, for each kind of result."""

import json
import zipfile

import pytest
from page.browser import DRIVERS, assert_first_screen_shows, chart_rows, open_file
from playwright.sync_api import expect
from service.harness import QUICK

import whyview
from whyview.explainers.results.result import Audit

LEAK = "reviews.rating"


@pytest.fixture
def show(page, tmp_path):
    def shown(result):
        open_file(page, tmp_path, whyview.report_html(result))
        return result

    return shown


def test_an_explanation_opens_with_its_drivers_and_each_opens_into_cohorts(page, show, planted):
    result = show(whyview.explain(*planted, **QUICK))
    first = result.drivers[0]
    expect(page.get_by_role("heading", level=1)).to_contain_text(f"{first.label} ({first.share:.0%})")
    assert_first_screen_shows(page, DRIVERS, LEAK)
    rows = chart_rows(page, DRIVERS)[: len(result.drivers)]
    assert rows[0][0] == first.label
    assert [share for _, share in rows] == [f"{driver.share:.0%}" for driver in result.drivers]
    assert "eviation" not in page.get_by_role("main").inner_text()

    page.get_by_role("region", name=DRIVERS).locator("summary").first.click()
    cohorts = page.get_by_role("region", name=DRIVERS).locator("tbody tr")
    expect(cohorts.locator("td:first-child")).to_have_text([cohort.value for cohort in first.cohorts])
    means = [float(text) for text in cohorts.locator(".number").all_text_contents()]
    assert means == pytest.approx([cohort.mean_prediction for cohort in first.cohorts], abs=0.001)


def test_one_prediction_is_a_waterfall_that_adds_up(page, show, planted):
    result = show(whyview.explain(*planted, entity=3, samples=4))
    assert_first_screen_shows(page, "against a mean of", "What makes this prediction", result.drivers[0].label)
    start, *steps, end = (float(text) for _, text in chart_rows(page, "What makes this prediction"))
    assert (start, end) == pytest.approx((result.baseline, result.prediction), abs=0.001)
    assert len(steps) == len(result.drivers) + 1
    assert start + sum(steps) == pytest.approx(end, abs=0.005)


def test_an_audit_has_one_verdict_and_only_a_pass_is_green(page, show, planted):
    failed = whyview.audit(*planted, **QUICK, forbid=LEAK)
    allowed = failed.model_copy(update={"passed": True, "forbidden": []})
    for audit, verdict in (
        (failed, "Audit failed"),
        (failed.model_copy(update={"findings": []}), "Audit failed"),
        (allowed, "Audit raised an alarm"),
        (allowed.model_copy(update={"findings": []}), "Audit passed"),
    ):
        show(audit)
        expect(page.get_by_role("heading", level=1)).to_have_text(verdict)
        assert_first_screen_shows(page, verdict, LEAK)
        assert page.locator(".good").count() == (audit.verdict == "pass")


@pytest.mark.slow
def test_a_selection_opens_with_its_predicates(page, show, planted):
    result = show(whyview.explain(*planted, **QUICK, language="selection", on="reviews.category"))
    assert result.predicates
    assert_first_screen_shows(page, *(predicate.sql for predicate in result.predicates))


@pytest.mark.slow
@pytest.mark.parametrize("details", [True, False])
def test_a_diff_is_a_picture_of_both_models(page, show, planted, tmp_path, details):
    other = whyview.train(planted.database, planted.task, tmp_path / "other.whyview", epochs=1, seed=1)
    found = show(whyview.diff(planted.database, planted.model, other, planted.task, **QUICK, details=details))
    assert_first_screen_shows(page, "most on", LEAK)
    for part, names in ((".first", found.first.only), (".both", found.shared), (".other", found.second.only)):
        expect(page.locator(f".overlap > {part} code")).to_have_text(names)
    for column, side in (("first", found.first), ("last", found.second)):
        shares = page.locator(f".mirror td:{column}-child .number", has_text="%").all_text_contents()
        assert sorted(shares) == sorted(f"{driver.share:.0%}" for driver in side.result.drivers)
    page.get_by_label("In full").select_option("second model")
    assert page.get_by_role("group", name="The views as SQL").text_content() == found.second.result.sql


@pytest.mark.slow
def test_a_comparison_puts_the_best_method_first(page, show, planted):
    found = show(whyview.compare(*planted, methods=["random", "mask"], **QUICK, max_size=2))
    best = min(found.results, key=lambda result: result.deviation.mean)
    assert_first_screen_shows(page, "search methods", LEAK)
    assert chart_rows(page, "Methods")[0][0] == best.method


def test_results_of_the_first_release_are_still_shown(page, show, shared):
    with zipfile.ZipFile(shared / "releases" / "3e5f6c2.zip") as release:
        for name in ("projection.json", "join-projection-selection.json"):
            show(whyview.Result.model_validate_json(release.read(name)))
            assert_first_screen_shows(page, "relies most on", LEAK)
            assert LEAK in dict(chart_rows(page, DRIVERS))
        (audit,) = (job["result"] for job in json.loads(release.read("jobs.json")) if job["kind"] == "audit")
    show(Audit.model_validate(audit))
    assert_first_screen_shows(page, "Audit failed", LEAK)
