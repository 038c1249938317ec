"""What a model function may return, and how often it is called."""

import duckdb
import numpy as np
import pytest

import whyview
from support import planted
from whyview import WhyviewError


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return planted.customers(tmp_path_factory.mktemp("functions"), "child")


def by_customer(connection, instances, join="LEFT JOIN"):
    connection.register("wanted", instances)
    query = f"""SELECT w.id, asked, 1 / (1 + exp(-coalesce(sum(amount), 0))) AS p FROM wanted AS w
        {join} orders ON customer = w.id AND weight > 0 GROUP BY ALL ORDER BY p"""
    return connection.execute(query).df()


def deviation(data, function):
    return whyview.score(data[0], function, data[1], "CREATE VIEW v AS SELECT * FROM regions", samples=1).deviation.mean


@pytest.mark.parametrize(
    "shape",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("id").p,
        lambda frame: frame.set_index(["asked", "id"]),
        lambda frame: frame.rename(columns={"p": "prediction"}).assign(model="v2"),
    ],
    ids=["columns", "series", "index", "more columns"],
)
def test_predictions_keyed_by_the_instance_are_put_in_its_order(data, shape):
    expected = deviation(data, lambda c, i: by_customer(c, i).set_index("id").p[i.id].to_numpy())
    assert deviation(data, lambda c, i: shape(by_customer(c, i))) == pytest.approx(expected) and expected > 0.05


def test_a_missing_instance_is_named(data):
    with pytest.raises(WhyviewError, match=r"no prediction for id = \d+, asked = .* LEFT JOIN"):
        deviation(data, lambda connection, instances: by_customer(connection, instances, "JOIN"))


def test_a_function_that_catches_errors_still_gets_every_table(data):
    def forgiving(connection, instances):
        try:
            return by_customer(connection, instances)
        except duckdb.Error:
            return [0.5] * len(instances)

    assert deviation(data, forgiving) == deviation(data, by_customer)


def test_calls_follow_what_is_read_and_not_the_width_of_the_database(tmp_path):
    random, calls = np.random.default_rng(0), []
    columns = {f"c{at}": random.normal(size=400) for at in range(128)}
    database, task = planted.trips(tmp_path, columns["c77"] > 0, **columns)
    model = planted.function("(c77 > 0)::INT", "trips")
    result = whyview.explain(database, lambda *given: calls.append(1) or model(*given), task, details=False)
    assert result.columns == ["trips.c77"] and len(calls) < 50
