"""What the first screen says, for each kind of result."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from page.browser import DRIVERS, assert_first_screen_shows, chart_rows, open_file
from playwright.sync_api import expect
from pydantic import create_model
from service.harness import QUICK

import whyview
from whyview.explainers.distill.terms import _reading
from whyview.explainers.results.distillation import ShapePoint
from whyview.explainers.results.result import Audit, Retraining, Standing
from whyview.sql.aggregates.shapes import Curve

LEAK = "reviews.rating"
DISTILLATION = Path(__file__).parents[1] / "formats" / "distillation-v1.json"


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


@pytest.mark.parametrize(("heights", "tone"), [([0, 1, 0.9], "up"), ([0, 1, 0.8], "mixed"), ([1, 0, 0.1], "down")])
def test_a_terms_colour_agrees_with_its_reading(page, show, heights, tone):
    stored = whyview.Distillation.model_validate_json(DISTILLATION.read_text())
    curve = Curve(np.arange(3.0), np.array(heights, float)[:, None], np.zeros(1))
    points = [ShapePoint(value=at, contribution=[height]) for at, height in enumerate(heights)]
    shape = stored.terms[0].shape.model_copy(update={"kind": "curve", "points": points})
    term = stored.terms[0].model_copy(update={"shape": shape, "reading": _reading(curve, 0)})
    show(stored.model_copy(update={"terms": [term]}))
    row = page.get_by_role("region", name="What the SQL relies on").locator("li").first
    expect(row.locator(".lane > *")).to_have_class(tone)
    expect(row.locator(".note")).to_contain_text({"up": "rises", "down": "falls", "mixed": "highest"}[tone])


def test_a_retraining_shows_both_models(page, show):
    before, after = Standing(val=0.9, test=None, cells=1000), Standing(val=0.85, test=None, cells=250)
    show(Retraining(metric="roc_auc", original=before, retrained=after, size_reduction=0.75))
    assert_first_screen_shows(page, "75.0% smaller", "0.9000", "0.8500")


def test_a_result_of_an_unknown_kind_shows_its_summary_and_its_fields(page, show):
    show(create_model("Tally", summary=str, rows=int)(summary="It has <u>12 rows.", rows=12))
    assert_first_screen_shows(page, "It has <u>12 rows.", '"rows": 12')


def test_results_of_the_second_release_are_still_shown(page, show, shared):
    with zipfile.ZipFile(shared / "releases" / "8ca7287.zip") as release:
        for name in ("projection.json", "join-projection-selection.json"):
            result = show(whyview.Result.model_validate_json(release.read(name)))
            assert [label for label, _ in chart_rows(page, DRIVERS)] == [driver.label for driver in result.drivers]
            for part in ("h1", ".part .lead"):
                assert page.locator(part).text_content() in result.summary
            assert page.get_by_role("group", name="The views as SQL").text_content() == result.sql
        distillation = show(whyview.Distillation.model_validate_json(release.read("distillation.json")))
    assert_first_screen_shows(page, distillation.summary, distillation.terms[0].reading)


def test_results_of_the_first_release_are_still_shown(page, show, shared):
    with zipfile.ZipFile(shared / "releases" / "3e5f6c2.zip") as release:
        for name in ("projection.json", "join-projection-selection.json"):
            show(whyview.Result.model_validate_json(release.read(name)))
            assert_first_screen_shows(page, "relies most on", LEAK)
            assert LEAK in dict(chart_rows(page, DRIVERS))
        (audit,) = (job["result"] for job in json.loads(release.read("jobs.json")) if job["kind"] == "audit")
    show(Audit.model_validate(audit))
    assert_first_screen_shows(page, "Audit failed", LEAK)


def test_an_evaluation_opens_with_its_verdict_and_plots_its_calibration(page, show, shop):
    evaluation = show(whyview.evaluate(*shop, by="city"))
    assert_first_screen_shows(page, evaluation.summary, "boosted trees on aggregates")
    assert chart_rows(page, "Beside the baselines")[0][1] == f"{evaluation.value:.3f}"
    expect(page.get_by_role("img", name="Calibration").locator("circle")).to_have_count(len(evaluation.calibration))
    expect(page.get_by_role("region", name="By city")).to_contain_text("Oslo")
