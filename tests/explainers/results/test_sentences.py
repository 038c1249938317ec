"""What the text, the summary and a notebook say of a result."""

import html

import pytest

import whyview
from support.cores import PROJECTION, SQL, driver, estimate, result_with_core
from whyview import text
from whyview.explainers.results.result import Audit, Comparison, Retraining, Standing, TermWindow
from whyview.explainers.results.summary import enough, summary

CORE_PROMISE = "(2 tables, with 3 data columns), scramble the rest, and the predictions move by 0.014 ± 0.002"


@pytest.fixture
def shown(capsys):
    def show(result):
        text.show_result(result)
        return capsys.readouterr().out

    return show


def test_the_text_has_the_drivers_then_the_core_then_its_promise_and_its_doubts(shown):
    output = shown(result_with_core())
    parts = [
        "orders: amount, weight and tax",
        "higher with more; the last 30 days are enough",
        *SQL,
        CORE_PROMISE,
        "against 0.126 with only the key of customers.",
        "another seed may drop orders.tax, and may add visits.",
        "orders.total could stand in for orders.amount.",
    ]
    places = [output.index(part) for part in parts]
    assert places == sorted(places)


def test_nothing_of_the_languages_views_competes_with_the_core(shown):
    result = result_with_core()
    for told in (shown(result), summary(result)):
        assert told.count("Keep what") == 1 and CORE_PROMISE in told
        assert not [part for part in ("0.033", "0.061", "0.047", "for free", "age\n", "data cells") if part in told]


@pytest.mark.parametrize("asked", [{"steered": True}, {"method": "score"}])
def test_views_that_were_asked_for_stay_the_answer(shown, asked):
    result = result_with_core(**asked)
    without_core = result.model_copy(update={"core": None})
    assert (shown(result), summary(result)) == (shown(without_core), summary(without_core))
    assert PROJECTION in shown(result) and "move by 0.033" in summary(result)


@pytest.mark.parametrize(
    ("measured_on", "figures", "words"),
    [
        ({"task_kind": "regression"}, {"absolute_deviation": estimate(14)}, "move by 14.00 ± 0.00 on average (in the"),
        ({"task_kind": "recommendation", "k": 5}, {}, "1% ± 0% of the top 5 changes on average, against 13% with"),
        ({"task_kind": "multiclass", "where": "age > 3"}, {}, "where age > 3 move by 0.014 ± 0.002 on average (in tot"),
        ({"entity": "7"}, {}, "the prediction for customers 7 moves by 0.014"),
    ],
)
def test_the_cores_promise_follows_the_outcome_and_the_scope(measured_on, figures, words):
    plain = result_with_core().model_dump()
    figures = figures and figures | {"empty_absolute_deviation": estimate(42)}
    result = result_with_core(measured_on=plain["measured_on"] | measured_on, core=plain["core"] | figures, **figures)
    assert words in summary(result)


def test_a_window_of_one_is_singular():
    assert enough(TermWindow(unit="years", size=1)) == "the last year is enough"


def test_a_class_keeps_its_capitals():
    trend = {"name": "customers.age", "kind": "column", "measure": "age", "trend": "rises", "cohorts": [], "sql": ""}
    rank = {"name": "customers.age", "kind": "column", "without": estimate(0.1), "alone": estimate(0)}
    result = result_with_core(
        core=None, direction=[trend | {"predicts": "the probability of class VIP"}], ranking=[rank]
    )
    assert "The probability of class VIP rises as customers.age grows." in summary(result)


def test_a_driver_below_one_percent_is_in_no_sentence():
    drivers = [driver("count", "first", 0.9), driver("count", "second", 0.01), driver("identity", "third", 0.009)]
    assert summary(result_with_core(drivers=drivers)).startswith("The model relies on first (90%) and second (1%).")


def test_every_kind_of_result_shows_its_own_report_in_a_notebook():
    result, standing = result_with_core(), Standing(val=0.9, test=0.8, cells=10)
    audit = Audit(passed=True, metric=None, quality=None, findings=[], forbidden=[], explanation=result, warnings=[])
    for report, words in (
        (audit, "But the task has no labels"),
        (whyview.diff_results(result, result), "What each model relies on"),
        (Comparison(size=1, results=[result]), "Shorter is better"),
        (Retraining(metric="r2", original=standing, retrained=standing, size_reduction=0.5), "50.0% smaller"),
    ):
        frame = report._repr_html_()
        assert frame.startswith("<iframe") and words in html.unescape(frame)
