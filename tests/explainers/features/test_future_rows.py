"""A feature that reads rows from after its instance's time is named, and a mended one is not."""

import duckdb
import lightgbm
import pytest

import whyview
from support.feature_models import Mixer, as_function, quick_only, training_data
from whyview.explainers.audits.future_rows import future_rows
from whyview.explainers.kinds.opening import open_subject
from whyview.explainers.options import ScoreOptions
from whyview.explainers.scopes.opening import open_study
from whyview.sql.progress import silent
from whyview.sql.tasks.instances import read_instances

START = """SELECT i.*, age, (SELECT count(*) FROM tickets t WHERE t.customer = i.customer AND opened <= asked) AS calls,
    {} AS suspect FROM instances i JOIN customers c ON c.id = i.customer {}"""
OWN = "FROM orders o WHERE o.customer = i.customer"
RUNNING = """ASOF LEFT JOIN (SELECT customer, placed, sum(amount) OVER (PARTITION BY customer ORDER BY placed
    ROWS BETWEEN 2 PRECEDING AND {}) AS total FROM orders) w ON w.customer = i.customer AND w.placed <= asked"""
LATEST = """LEFT JOIN (FROM orders QUALIFY row_number() OVER (PARTITION BY customer ORDER BY placed DESC) = 1) l
    ON l.customer = i.customer"""

# The expression and the join that leak, and those that are mended.
LEAKS = {
    "no time filter": ((f"(SELECT count(*) {OWN})", ""), (f"(SELECT count(*) {OWN} AND placed <= asked)", "")),
    "a truncated date": (
        (f"(SELECT count(*) {OWN} AND placed::DATE <= asked::DATE)", ""),
        (f"(SELECT count(*) {OWN} AND placed::DATE < asked::DATE)", ""),
    ),
    "following rows": (("total", RUNNING.format("1 FOLLOWING")), ("total", RUNNING.format("CURRENT ROW"))),
    "a mean of the whole table": (
        ("age - (SELECT avg(amount) FROM orders)", ""),
        ("age - (SELECT avg(amount) FROM orders WHERE placed <= asked)", ""),
    ),
    "the latest row": (
        ("l.amount", LATEST),
        ("l.amount", "ASOF LEFT JOIN orders l ON l.customer = i.customer AND l.placed <= asked"),
    ),
}


def found(store, model, task="binary"):
    with open_subject(store, model, task) as subject:
        study = open_study(subject, ScoreOptions(), silent)
        return future_rows(study, read_instances(subject.database, subject.task, "val"))


@pytest.mark.parametrize("name", quick_only(LEAKS, "a truncated date"))
def test_a_planted_leak_is_named_and_its_mend_raises_nothing(store, name, caplog):
    leaky, mended = (START.format(*parts) for parts in LEAKS[name])
    assert found(store, whyview.from_features(mended, Mixer(), "binary", store)) == []
    assert found(store, as_function(mended, Mixer().predict)) == [] and "after the time" not in caplog.text
    (finding,) = found(store, whyview.from_features(leaky, Mixer(), "binary", store))
    assert "The feature suspect reads rows of orders from after the time" in caplog.text
    assert (finding.kind, finding.severity, finding.features) == ("future-row", "alarm", ["suspect"])
    (of_function,) = found(store, as_function(leaky, Mixer().predict))
    assert finding.evidence["table"] == of_function.evidence["table"] == "orders" and not of_function.features


@pytest.mark.slow
def test_the_audit_sets_the_honest_score_beside_the_leaky_one(store):
    sql = START.format(*LEAKS["no time filter"][0])
    trees = lightgbm.LGBMClassifier(n_estimators=20, verbose=-1, n_jobs=1).fit(
        *training_data(store, "binary", sql, "train")
    )
    audit = whyview.audit(store, whyview.from_features(sql, trees, "binary", store), "binary")
    (finding,) = (finding for finding in audit.findings if finding.kind == "future-row")
    assert audit.verdict == "alarm" and "rows from the future" in audit.checked
    assert finding.evidence["leaky_roc_auc"] == pytest.approx(audit.quality)
    assert finding.evidence["honest_roc_auc"] < audit.quality - 0.01
    with duckdb.connect(store, read_only=True) as connection:
        first = connection.execute(finding.sql).df().iloc[0]
    assert finding.evidence["instance"].startswith(f"customer = {first.customer}, asked = 2024-03-11 12:00")
    assert str(first.placed) > "2024-03-11 12:00"
    assert "suspect" in whyview.report_html(audit)


def test_rows_that_take_their_time_from_a_parent_are_named_too(store):
    sql = START.format("(SELECT sum(units) FROM lines)", "")
    (finding,) = found(store, whyview.from_features(sql, Mixer(), "binary", store))
    assert (finding.column, finding.features) == ("lines", ["suspect"])


def test_a_test_that_cannot_run_is_no_pass(store):
    def needs_the_last_order(connection, instances):
        connection.execute("SELECT CASE WHEN count(*) < 2400 THEN error('too few') END FROM orders").fetchall()
        return [0.5] * len(instances)

    with open_subject(store, needs_the_last_order, "binary") as subject:
        study = open_study(subject, ScoreOptions(), silent)
        assert future_rows(study, read_instances(subject.database, subject.task, "val")) is None
        assert "too few" in study.warnings[0] and "untested" in study.warnings[0]
