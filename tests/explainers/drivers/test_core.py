"""The core: one answer in its views, its drivers and its promise."""

from collections import Counter

import duckdb
import numpy as np
import pandas as pd
import pytest

import whyview
from support import planted
from support.databases import run_views
from support.random_databases import random_database
from whyview.explainers.results.summary import answer
from whyview.sql import trees

QUICK = {"instances": 40, "samples": 2}


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """A regression on how many orders a customer has, on their amounts and, a little, on the customer's score."""
    database, task = planted.customers(tmp_path_factory.mktemp("core"), "offset")
    model = planted.function(
        "SELECT 2 * count(*) + coalesce(sum(amount), 0) + 0.8 * score + age / 99 FROM orders WHERE customer = e.id"
    )
    return (database, model, task), whyview.explain(database, model, task)


def test_the_views_and_the_drivers_name_the_same_parts_in_the_same_order(shop):
    _, result = shop
    core = result.core
    assert (core.tables, core.joins) == (["customers", "orders"], ["orders.customer"])
    assert core.columns == ["orders.amount", "customers.score"]
    assert [driver.label for driver in result.drivers][:2] == ["number of orders rows", "orders.amount"]
    assert {f"{d.table}.{column}" for d in result.drivers for column in d.columns} == set(core.columns)
    assert [view.name for view in core.views] == ["why_orders", "why_customers"]
    share = sum(driver.share for driver in result.drivers if driver.table == "orders")
    assert core.sql.startswith(f"-- {share:.0%}: number of orders rows; the values of amount.")
    assert answer(result) is core and "regions" in result.sql and "regions" not in core.sql


def test_the_promise_is_what_score_measures_and_what_is_unexplained(shop):
    subject, result = shop
    same, other = (whyview.score(*subject, result.core.sql, seed=seed) for seed in (0, 1))
    assert same.deviation == result.core.deviation and same.absolute_deviation.mean > 0
    assert other.absolute_deviation.mean == pytest.approx(result.core.absolute_deviation.mean, rel=0.3)
    assert result.unexplained == pytest.approx(same.absolute_deviation.mean / result.spread)
    keys = whyview.score(*subject, "CREATE VIEW v AS SELECT id FROM customers")
    assert keys.deviation == result.core.empty_deviation


@pytest.mark.slow
def test_options_that_shape_the_views_put_those_first(shop):
    steered = whyview.explain(*shop[0], exclude="orders.amount", **QUICK)
    assert answer(steered) is steered and "orders.amount" in set(steered.core.columns) - set(steered.columns)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_noisy_copies_of_one_signal_are_one_driver(tmp_path, seed):
    random = np.random.default_rng(seed)
    signal, apart = random.normal(size=(2, 2000))
    copies = {f"copy{at}": signal + 0.6 * random.normal(size=2000) for at in range(6)}
    database, task = planted.trips(tmp_path, signal + 0.3 * apart > 0, apart=apart, idle=random.random(2000), **copies)
    models = [planted.function(f"1 / (1 + exp(-({' + '.join(copies)} + 2 * apart) / 2))", "trips")]
    for model in models + [planted.trained(database, task, seed=seed)[1] for _ in range(seed > 0)]:
        first, *others = whyview.explain(database, model, task, seed=seed).drivers
        assert first.share > 0.7 and len(first.columns) >= 5 and set(first.columns) <= set(copies)
        assert first.label.startswith(f"trips: {first.column}, ") and first.reading.endswith(" is larger")
        assert [driver.columns for driver in others] == [["apart"]]


@pytest.mark.slow
def test_weak_columns_of_a_table_are_named_together(tmp_path):
    random = np.random.default_rng(0)
    weak = dict(zip([f"weak{at}" for at in range(24)], random.normal(size=(24, 1500)), strict=True))
    database, task = planted.trips(tmp_path, random.normal(size=1500), main=random.normal(size=1500), **weak)
    result = whyview.explain(database, planted.function(f"main + ({' + '.join(weak)}) / 26", "trips"), task)
    main, rest = result.drivers
    assert main.columns == ["main"] and len(rest.columns) > 6 and rest.reading == "weak columns, named together"
    assert rest.direction == "mixed" and result.unexplained < 0.17
    inside = set(result.core.columns)
    assert "trips.main" not in result.core.close_calls
    assert inside & set(result.core.close_calls) and set(result.core.close_calls) - inside


def test_columns_that_make_up_for_each_other_are_found(tmp_path):
    random = np.random.default_rng(0)
    late = random.integers(0, 2, 1500)
    database, task = planted.trips(tmp_path, late, idle=random.random(1500), a=late, b=late, c=late)
    result = whyview.explain(database, planted.function("(a + b + c >= 2)::INT", "trips"), task)
    assert len(result.core.columns) == 2 and "trips.idle" not in result.core.columns
    assert result.core.deviation.mean == 0 and len(result.drivers) == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_label_that_reads_thirty_days_gets_a_window_of_about_that(tmp_path, seed):
    random = np.random.default_rng(seed)
    # If all had equally many orders, a network would be free to read the old ones too, and would then need them.
    buyer = np.repeat(np.arange(2000), random.integers(2, 27, 2000))
    days, amount = random.integers(0, 365, len(buyer)), random.normal(size=len(buyer))
    recent = np.bincount(buyer, days < 30)
    tables = {
        "customers": {"id": np.arange(2000), "asked": planted.NOW, "age": amount[:2000], "label": (recent > 1) * 1},
        "orders": {"customer": buyer, "placed": planted.NOW - pd.to_timedelta(days, "D"), "amount": amount},
    }
    orders = {"time_column": "placed", "foreign_keys": [{"columns": "customer", "parent": "customers"}]}
    task = {"entity": "customers", "label": "label", "time": "asked"}
    database, task = planted.database(tmp_path, tables, task, {"customers": {"primary_key": "id"}, "orders": orders})
    rule = "SELECT (count(*) > 1)::INT FROM orders WHERE customer = e.id AND placed > i.asked - INTERVAL 30 DAYS"
    for model in [planted.function(rule)] + [planted.trained(database, task, seed=seed)[1] for _ in range(seed > 0)]:
        result = whyview.explain(database, model, task, seed=seed)
        window = result.drivers[0].window
        assert window.unit == "days" and 20 <= window.size <= 60
        assert f"The last {window.size:g} days are enough." in result.core.views[0].sql
    if seed == 1:
        everything = planted.function("SELECT coalesce(sum(amount), 0) FROM orders WHERE customer = e.id")
        model = lambda connection, instances: 1 / (1 + np.exp(-everything(connection, instances) / 4))  # noqa: E731
        assert whyview.explain(database, model, task).drivers[0].window is None


@pytest.mark.slow
def test_what_no_scrambling_can_reach_is_owned_up_to(tmp_path):
    random = np.random.default_rng(0)
    database, task = planted.trips(tmp_path, random.normal(size=900), a=random.normal(size=900))
    for expression, warned in (("e.id % 10 + a", True), ("e.id % 2 + 3 * a", False)):
        result = whyview.explain(database, planted.function(expression, "trips"), task, **QUICK)
        assert any("survives any scrambling" in warning for warning in result.warnings) == warned


def test_a_model_that_reads_only_the_key_has_an_empty_core(tmp_path):
    database, task = planted.trips(tmp_path, np.arange(300) / 7, a=np.random.default_rng(0).normal(size=300))
    result = whyview.explain(database, planted.function("e.id % 10", "trips"), task, **QUICK)
    assert (result.core.tables, result.core.columns, result.drivers, result.unexplained) == (["trips"], [], [], 1)


def test_a_name_cannot_end_its_comment(tmp_path):
    name, values = "a\nDROP TABLE trips; --", np.random.default_rng(0).normal(size=400)
    database, task = planted.trips(tmp_path, values, **{name: values})
    result = whyview.explain(database, planted.function(f'"{name}"', "trips"), task, **QUICK)
    assert [statement.type.name for statement in duckdb.extract_statements(result.core.sql)] == ["CREATE"]
    assert result.core.columns == [f"trips.{name}"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(7))
def test_the_views_give_the_same_rows_before_and_after_scrambling(tmp_path, seed):
    """On a random schema, with a model that reads a random half of the columns, each along some join."""
    original, other = tmp_path / "original.duckdb", tmp_path / "other.duckdb"
    task, random = random_database(original, seed), np.random.default_rng(seed)
    with duckdb.connect(original, read_only=True) as connection:
        columns = connection.execute("SELECT table_name, column_name FROM duckdb_columns() WHERE schema_name = 'main' "
                                     "AND NOT internal ORDER BY ALL").fetchall()  # fmt: skip
    read = [(trees.table(table), trees.column(column)) for table, column in columns if random.random() < 0.5]

    def model(connection, instances):
        total = np.zeros(len(instances))
        places = pd.util.hash_pandas_object(instances[list(task.entity_columns)], index=False).to_numpy()
        for table, column in read:
            query = trees.fill("SELECT hash($c) % 7 FROM $t", c=column, t=table)
            values = np.array(connection.execute(trees.text(query)).fetchall() or [[0]], dtype=float)[:, 0]
            total += values[places % len(values)] - 3
        return 1 / (1 + np.exp(-total / 4))

    core = whyview.explain(original, model, "task", seed=seed, samples=1).core
    whyview.perturb(original, "task", core.sql, other, seed=seed)
    before, after = run_views(original, core), run_views(other, core)
    assert len(before) == len(core.tables)
    assert all(Counter(before[name]) == Counter(after[name]) for name in before)
