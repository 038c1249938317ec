"""What drivers say, and what must not change it."""

import json

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import whyview
from support import planted
from whyview import text


def shown(capsys, result):
    capsys.readouterr()
    text.show_result(result)
    return capsys.readouterr().out


@pytest.fixture(scope="module")
def regression(tmp_path_factory):
    random = np.random.default_rng(0)
    columns = dict(zip("abcd", random.normal(size=(4, 1500)), strict=True))
    return planted.trips(tmp_path_factory.mktemp("regression"), columns["a"] + 0.5, **columns)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_a_regressions_unit_and_origin_change_nothing(regression, seed):
    (database, task), weights = regression, np.random.default_rng(seed).permutation([3, 1, 0.01, 0])
    linear = " + ".join(f"{weight} * {column}" for weight, column in zip(weights, "abcd", strict=True))
    audits = [
        whyview.audit(database, planted.function(form.format(linear), "trips"), task, forbid=["trips.a", "trips.b"])
        for form in ("{}", "1000 * ({})", "1000 + {}")
    ]
    needed = [f"trips.{column}" for weight, column in zip(weights, "abcd", strict=True) if weight >= 1]
    for audit in audits:
        result, plain = audit.explanation, audits[0].explanation
        assert result.columns == needed == sorted(driver.label for driver in result.drivers)
        assert [d.share for d in result.drivers] == pytest.approx([d.share for d in plain.drivers], abs=0.005)
        assert [verdict.relies for verdict in audit.forbidden] == [weight >= 1 for weight in weights[:2]]
        assert audit.verdict == audits[0].verdict


def test_explicit_limits_stay_relative_to_a_regressions_size(regression):
    database, task = regression
    subject = database, planted.function("290 + 2 * a", "trips"), task
    assert whyview.explain(*subject, penalty=0.005, details=False).columns == []
    assert whyview.audit(*subject, forbid="trips.a", tolerance=0.005).passed


@pytest.mark.slow
def test_one_predictions_effects_add_up_and_show_its_values(regression, capsys):
    database, task = regression
    with duckdb.connect(database, read_only=True) as connection:
        key, a, b = connection.execute("SELECT id, a, b FROM trips WHERE a > 1 AND b > 1 LIMIT 1").fetchone()
    result = whyview.explain(database, planted.function("10 + 3 * a - 2 * b", "trips"), task, entity=key)
    assert result.prediction == pytest.approx(10 + 3 * a - 2 * b) and result.baseline == pytest.approx(10, abs=0.6)
    assert {d.column: d.value for d in result.drivers} == pytest.approx({"a": a, "b": b})
    assert {d.column: d.effect for d in result.drivers} == pytest.approx({"a": 3 * a, "b": -2 * b}, abs=1)
    assert result.baseline + sum(d.effect for d in result.drivers) == pytest.approx(result.prediction, abs=1)
    assert f"For trips {key}, the predicted value is " in (out := shown(capsys, result)) and f"it has {a:.6g}" in out


def test_recency_is_named_and_can_be_forbidden(tmp_path, capsys):
    subject = planted.trained(*planted.customers(tmp_path, "recency"))
    audit = whyview.audit(*subject, forbid=["orders.placed", "orders.amount"])
    assert [verdict.relies for verdict in audit.forbidden] == [True, False] and audit.verdict == "fail"
    out = shown(capsys, audit.explanation)
    assert "timing of orders rows (orders.placed)  higher when older" in out.splitlines()[1]
    assert "how recent the orders rows are" in out and "SELECT id, customer, placed\n" in out and " \n" not in out


def test_a_function_that_fails_on_scrambled_times_still_gets_its_columns(tmp_path):
    database, task = planted.customers(tmp_path, "child")
    mean = "if(max(placed) - min(placed) > INTERVAL 9 DAYS, error('too far apart'), coalesce(avg(amount), 0) > 0)"
    result = whyview.explain(database, planted.function(f"SELECT {mean} FROM orders WHERE customer = e.id"), task)
    assert result.drivers[0].label == "orders.amount"
    assert any("scrambled times" in warning for warning in result.warnings)


def test_a_model_that_never_differs_has_no_drivers(regression):
    result = whyview.explain(regression[0], planted.function("7", "trips"), regression[1])
    assert (result.spread, result.drivers, result.columns) == (0, [], [])
    assert result.summary.startswith("The model predicts the same for every instance.")


def test_a_model_that_hardly_differs_is_said_to(regression):
    for expression, warned in (("a / 1000", True), ("a / 2", False)):
        result = whyview.explain(regression[0], planted.function(expression, "trips"), regression[1])
        assert any("hardly differ" in warning for warning in result.warnings) == warned


def test_rare_values_get_a_cohort_of_their_own(tmp_path):
    random = np.random.default_rng(0)
    rain = np.where(random.random(20_000) < 0.01, random.uniform(0.5, 1, 20_000), 0)
    database, task = planted.trips(tmp_path, random.random(20_000) < np.where(rain, 0.95, 0.02), rain=rain)
    result = whyview.explain(database, planted.function("if(rain > 0, 0.95, 0.02)", "trips"), task)
    (direction,) = result.direction
    assert direction.trend == result.drivers[0].direction == "rises"
    assert direction.cohorts[0].share > 0.97 and direction.cohorts[-1].mean_prediction == pytest.approx(0.95)


@pytest.mark.parametrize("odd", ["nan", "inf"])
def test_a_number_that_is_not_finite_counts_as_missing_in_cohorts(tmp_path, odd):
    random = np.random.default_rng(0)
    trip, wait = np.repeat(np.arange(600), 3), random.normal(size=1800) + np.repeat(random.normal(size=600), 3)
    wait[::3] = float(odd)
    keys = {"primary_key": "id", "foreign_keys": [{"columns": "trip", "parent": "trips"}]}
    pq.write_table(pa.table({"id": np.arange(1800), "trip": trip, "wait": wait}), tmp_path / "stops.parquet")
    pq.write_table(pa.table({"id": np.arange(600), "late": (wait[1::3] > 0) * 1}), tmp_path / "trips.parquet")
    (schema := tmp_path / "schema.yaml").write_text(
        json.dumps({"tables": {"trips": {"primary_key": "id"}, "stops": keys}})
    )
    (task := tmp_path / "task.yaml").write_text("{entity: trips, label: late}")
    database = whyview.load(tmp_path, tmp_path / "trips.duckdb", schema=schema)
    mean = "(SELECT coalesce(avg(wait), 0) FROM stops WHERE trip = e.id AND isfinite(wait))"
    (direction,) = whyview.explain(database, planted.function(f"1 / (1 + exp(-{mean}))", "trips"), task).direction
    assert direction.trend == "rises" and len(direction.cohorts) == 5


def test_categories_are_ordered_and_their_ends_are_named(tmp_path):
    gate = np.random.default_rng(0).choice(list("ABC"), 1500)
    database, task = planted.trips(tmp_path, gate == "B", gate=gate)
    model = planted.function("CASE gate WHEN 'B' THEN 0.9 WHEN 'C' THEN 0.5 ELSE 0.1 END", "trips")
    (driver,) = whyview.explain(database, model, task).drivers
    assert [cohort.value for cohort in driver.cohorts] == list("BCA")
    assert driver.reading == "highest for B, lowest for A"


def test_a_pair_is_called_one_and_the_frontier_never_rises(tmp_path):
    random = np.random.default_rng(0)
    planned, extra, wait = random.uniform(0, 10, 3000), random.normal(0, 0.5, 3000), random.normal(0, 1.5, 3000)
    database, task = planted.trips(tmp_path, wait + extra > 0, wait=wait, planned=planned, taken=planned + extra)
    result = whyview.explain(database, planted.function("1 / (1 + exp(4 * (planned - taken - wait)))", "trips"), task)
    partners = {"wait": None, "planned": "trips.taken", "taken": "trips.planned"}
    assert {driver.column: driver.partner for driver in result.drivers} == partners
    assert len(result.direction) == 3 and all(direction.trend != "flat" for direction in result.direction)
    for smaller, larger in zip(result.frontier, result.frontier[1:], strict=False):
        assert larger.deviation <= smaller.deviation + larger.stderr


@pytest.mark.slow
def test_a_join_inside_a_composite_one_is_counted_only_with_a_view(tmp_path):
    random = np.random.default_rng(0)
    hours = planted.NOW + np.arange(100) * np.timedelta64(1, "h")
    rain, port, hour = random.random((3, 100)), random.integers(0, 3, 2000), random.integers(0, 100, 2000)
    tables = {
        "ports": {"port": np.arange(3), "depth": [4.0, 9.0, 7.0]},
        "weather": {"port": np.repeat(np.arange(3), 100), "hour": np.tile(hours, 3), "rain": rain.ravel()},
        "ferries": {"id": np.arange(2000), "port": port, "hour": hours[hour], "late": (rain[port, hour] > 0.5) * 1},
    }
    keys = [{"columns": "port", "parent": "ports"}, {"columns": ["port", "hour"], "parent": "weather"}]
    schema = {
        "ports": {"primary_key": "port"},
        "weather": {"primary_key": ["port", "hour"], "time_column": "hour"},
        "ferries": {"primary_key": "id", "time_column": "hour", "foreign_keys": keys},
    }
    task = {"entity": "ferries", "label": "late", "time": "hour"}
    subject = planted.trained(*planted.database(tmp_path, tables, task, schema))
    result = whyview.explain(*subject, language="join-projection")
    assert result.drivers[0].label == "weather.rain" and result.columns == ["weather.rain"]
    assert result.sql.count("JOIN") == len(result.joins) == 1


def test_an_empty_selection_is_explained(tmp_path):
    random = np.random.default_rng(0)
    database, task = planted.trips(tmp_path, random.random(500) < 0.5, a=random.random(500))
    result = whyview.explain(database, planted.function("0.5", "trips"), task, language="selection", on="trips.a")
    assert not result.predicates and "No group of trips rows matters enough by itself" in result.summary
