"""With default options, what was planted comes back exactly."""

import duckdb
import pytest

import whyview
from support.databases import run_views
from whyview.sql.samples.scenarios import SCENARIOS

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))]
PAPERS = ["flag-count", "row-count", "column-leak", "tuple-leak", "sponsor-count"]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", PAPERS)
def test_the_planted_answer(scenario, name, seed):
    subject, planted = scenario(name, seed), SCENARIOS[name]
    columns, joins = (whyview.explain(*subject, language=each, seed=seed) for each in ("projection", "join"))
    assert (tuple(columns.columns), tuple(joins.joins)) == (planted.columns, planted.joins)
    assert max(columns.deviation.mean, joins.deviation.mean) < 0.02 and joins.empty_deviation.mean > 0.3
    for on in ((), "reviews.category") if planted.predicates else ():
        rows = whyview.explain(*subject, language="selection", on=on, seed=seed)
        assert tuple(predicate.sql for predicate in rows.predicates) == planted.predicates
        assert "WHERE category IN ('A', 'B', 'C');" in rows.sql


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.slow
def test_an_audit_raises_an_alarm_for_leaks_and_only_for_leaks(scenario, name, seed):
    subject = scenario(name, seed)
    audit = whyview.audit(*subject, seed=seed)
    expected = {"column-leak": [("column-leak", "reviews.rating")], "tuple-leak": [("row-leak", "reviews.rating")]}
    # An honest rule on one column may be warned of, since a noisy leak looks the same.
    findings = [finding for finding in audit.findings if finding.kind != "dominant-column"]
    assert [(finding.kind, finding.column) for finding in findings] == expected.get(name, [])
    assert {each.column for each in audit.findings if each not in findings} <= set(audit.explanation.core.columns[:1])
    assert audit.quality > 0.99 and audit.passed
    for finding in findings:
        assert finding.evidence.get("rows") == ("category IN ('A', 'B', 'C')" if name == "tuple-leak" else None)
        with duckdb.connect(subject[0], read_only=True) as connection:
            shown = connection.execute(finding.sql).df()
        assert dict(zip(shown.lowest, shown.mean_label, strict=True)) == {1: 0, 2: 0, 4: 1, 5: 1}


@pytest.mark.slow
def test_all_three_languages_at_once(scenario):
    subject = scenario("tuple-leak")
    result = whyview.explain(*subject, language="join-projection-selection")
    assert result.chosen == [
        *("reviews.category", "reviews.rating", "join reviews.study_id"),
        *(f"reviews: category = '{letter}'" for letter in "ABC"),
    ]
    assert result.size == 6 and {0, 1, 2, 3, 6} <= {point.size for point in result.frontier}
    rows = run_views(subject[0], result)
    assert {row[2] for row in rows["why_reviews_studies"]} == set("ABC")
    with duckdb.connect(subject[0], read_only=True) as connection:
        counts = [
            connection.table(name).shape[0] for name in ("studies", "sponsors", "sponsors_studies", "sites", "reviews")
        ]
    cells = sum(count * columns for count, columns in zip(counts, (3, 2, 1, 2, 3), strict=True))
    assert result.retention == pytest.approx(2 * len(rows["why_reviews_studies"]) / cells)
    assert result.necessity.mean > 0.3


@pytest.mark.parametrize("method", ["paper", "pfi", "local-impact", "greedy"])
@pytest.mark.slow
def test_every_method_finds_the_flag(scenario, method):
    assert whyview.explain(*scenario("flag-count"), method=method, details=False).columns == ["S.flag"]


@pytest.mark.parametrize("method", ["paper", "pfi", "greedy-expansion"])
@pytest.mark.slow
def test_every_method_finds_the_join(scenario, method):
    assert whyview.explain(*scenario("row-count"), language="join", method=method, max_size=1).joins == ["S.rid"]


def test_more_linked_rows_go_with_higher_predictions(scenario):
    (found,) = whyview.explain(*scenario("row-count"), language="join").direction
    assert (found.name, found.trend) == ("S.rid", "rises")
    assert {cohort.value: round(cohort.mean_prediction) for cohort in found.cohorts} == {
        **dict.fromkeys(["below 1", "1", "2"], 0),
        **dict.fromkeys(["3", "4", "5 and above"], 1),
    }


@pytest.mark.parametrize(
    ("segment", "own", "other", "trend"),
    [
        ("business", "customers.price", "customers.usage", "rises"),
        ("private", "customers.usage", "customers.price", "falls"),
    ],
)
@pytest.mark.slow
def test_each_group_and_each_entity_gets_its_own_column(scenario, segment, own, other, trend):
    subject = scenario("two-groups")
    group = whyview.explain(*subject, where=f"segment = '{segment}'")
    assert set(group.columns) - {"customers.segment"} == {own}
    assert {found.name: found.trend for found in group.direction}[own] == trend
    assert f"{trend} as {own} grows" in group.summary
    with duckdb.connect(subject[0], read_only=True) as connection:
        query = "SELECT min(customer_id) FROM customers WHERE segment = ? AND price > 70 AND usage > 150"
        (key,) = connection.execute(query, [segment]).fetchone()
    one = whyview.explain(*subject, entity=key)
    assert own in one.columns and other not in one.columns
    assert [row[0] for row in run_views(subject[0], one)["why_customers"]] == [key]


def test_forbid_passes_an_unused_column_and_fails_a_used_one(scenario):
    audit = whyview.audit(*scenario("flag-count"), forbid=["S.flag", "S.b1", "S.rid", "T.rid", "S.sid"])
    assert [verdict.relies for verdict in audit.forbidden] == [True, False, True, False, False]
    assert not audit.passed


@pytest.mark.slow
def test_retraining_on_the_views_keeps_the_signal_and_only_then(scenario, tmp_path):
    subject = scenario("flag-count")
    views = whyview.explain(*subject, language="join-projection", details=False).sql
    report = whyview.retrain(*subject, views, tmp_path / "small.whyview", epochs=8)
    assert min(report.original.val, report.retrained.val, report.retrained.test) > 0.99
    assert 0.6 < report.size_reduction < 0.8
    assert whyview.retrain(*subject, views.replace(", S.flag", ""), epochs=2).retrained.val < 0.85

    # The retrained bundle runs on the full database, and relies on nothing else than the original does.
    assert whyview.diff(subject[0], subject[1], tmp_path / "small.whyview", "label").shared == ["S.flag"]


@pytest.mark.slow
def test_diff_scores_each_models_views_on_the_other(scenario, tmp_path):
    database, counting, task = scenario("flag-count")
    blind = tmp_path / "blind.whyview"
    whyview.retrain(
        database, counting, task, whyview.explain(database, counting, task, max_size=0).sql, blind, epochs=2
    )
    found = whyview.diff(database, counting, blind, task)
    assert (found.shared, found.first.only, found.second.only) == ([], ["S.flag"], [])
    assert found.first.on_other_model.mean == 0 and found.second.on_other_model.mean > 0.2
    assert whyview.diff_results(found.first.result, found.second.result).first.only == ["S.flag"]
