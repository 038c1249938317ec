"""No baseline reads a row or a label from after an instance's time."""

import numpy as np
import pandas as pd
import pytest
import yaml

import whyview
from support import planted
from whyview.explainers.evaluation.history import History
from whyview.explainers.evaluation.yardsticks import YARDSTICKS
from whyview.explainers.kinds.opening import open_subject
from whyview.explainers.options import ScoreOptions
from whyview.explainers.scopes.opening import open_study
from whyview.sql.tasks.instances import read_instances

START, CUSTOMERS = pd.Timestamp("2024-01-01"), 40
TODAY = pd.Timestamp("2024-05-06")
BY_TIME = {"val": "2024-04-29"}
LABELS = {"regression": "coalesce(sum(o.amount), 0)", "recommendation": "list(o.product) FILTER (o.id IS NOT NULL)"}


def shop(folder, kind="regression", split=BY_TIME, future=0, rates=None):
    """A weekly forecast of four weeks, so labels overlap. `future` seeds all that happens after `TODAY`."""
    parts = []
    for seed, keeps in ((0, np.less_equal), (100 + future, np.greater)):
        random = np.random.default_rng(seed)
        part = {
            "customer": random.choice(CUSTOMERS, 1500, p=rates),
            "placed": START + pd.to_timedelta(random.integers(0, 200, 1500), "D"),
            "product": random.integers(0, 30, 1500),
            "amount": random.gamma(2, 2, 1500),
            "channel": random.choice(["web", "shop"], 1500),
        }
        parts.append(pd.DataFrame(part)[keeps(part["placed"], TODAY)])
    orders = pd.concat(parts, ignore_index=True).rename_axis("id").reset_index()
    tables = {"customers": {"id": range(CUSTOMERS)}, "products": {"id": range(30)}, "orders": orders}
    schema = {name: {"primary_key": "id"} for name in tables}
    schema["orders"] |= {"time_column": "placed", "foreign_keys": {"customer": "customers", "product": "products"}}
    query = f"""SELECT c.id, cutoff, {LABELS[kind]} AS label
        FROM customers AS c CROSS JOIN range(DATE '2024-02-05', DATE '2024-06-11', INTERVAL 7 DAY) AS weeks(cutoff)
        LEFT JOIN orders AS o ON o.customer = c.id AND placed > cutoff AND placed <= cutoff + INTERVAL 28 DAY
        GROUP BY ALL"""
    task = {"entity": "customers", "query": query, "label": "label", "time": "cutoff", "split": split}
    task |= {"item": "products", "k": 3} if kind == "recommendation" else {}
    return planted.database(folder, tables, task, schema)


def guess(connection, instances):
    return np.full(len(instances), 20.0)


def answers(database, task, window=None):
    """By baseline, what it says of the val instances up to `TODAY`."""
    with open_subject(database, guess, task) as subject:
        history, val = (
            History(subject.database, subject.task, window),
            read_instances(subject.database, subject.task, "val"),
        )
        fit, places = history.matchup(val, 10**6, np.random.default_rng(0))
        yardstick, tried = YARDSTICKS[subject.task.kind](open_study(subject, ScoreOptions())), val.take(places)
        so_far = tried.times <= TODAY.timestamp()
        assert so_far.any()
        return {name: given[so_far].tolist() for name, given in yardstick.baselines(history, fit, tried)}


@pytest.mark.parametrize(
    ("kind", "split", "names"),
    [
        ("regression", BY_TIME, ["constant", "last-label", "trees"]),
        pytest.param("regression", {"by": "random"}, ["constant", "last-label", "trees"], marks=pytest.mark.slow),
        ("recommendation", BY_TIME, ["popularity", "past-items"]),
    ],
)
def test_another_future_changes_no_answer(tmp_path, kind, split, names):
    first, second = (shop(tmp_path / str(future), kind, split, future) for future in (0, 1))
    assert list(ours := answers(*first)) == names and ours == answers(*second)


@pytest.mark.slow
def test_it_would_if_labels_were_taken_to_be_known_too_soon(tmp_path):
    first, second = (answers(*shop(tmp_path / str(future), future=future), "1 day") for future in (0, 1))
    assert first["last-label"] != second["last-label"] and first["trees"] != second["trees"]


def test_the_past_is_used_and_the_last_label_is_that_of_a_window_ago(tmp_path):
    database, task = shop(tmp_path, rates=np.arange(CUSTOMERS) ** 2 / np.sum(np.arange(CUSTOMERS) ** 2))
    evaluation = whyview.evaluate(database, guess, task)
    constant, last, trees = evaluation.baselines
    labels = whyview.instances(database, task, "all").set_index(["cutoff", "id"]).label.unstack()
    assert last.value == pytest.approx((labels - labels.shift(4))[BY_TIME["val"] :].abs().mean(axis=None))
    assert evaluation.label_window == "28 days" and evaluation.compared is None
    assert trees.value + 2 * trees.stderr < constant.value
    with pytest.raises(whyview.WhyviewError, match="Write it as 30 days"):
        whyview.evaluate(database, guess, task, label_window="soon")


def test_where_times_mix_the_model_is_compared_on_the_later_instances(tmp_path):
    evaluation = whyview.evaluate(shop(tmp_path, split={"by": "random"})[0], guess, tmp_path / "task.yaml")
    assert evaluation.compared.since == "2024-05-06" and evaluation.compared.instances < evaluation.instances
    assert f"on {evaluation.compared.instances} val instances" in evaluation.summary
    assert evaluation.baselines[0].lead == pytest.approx(evaluation.baselines[0].value - evaluation.compared.value)


@pytest.mark.parametrize(
    ("left_out", "window"), [("false", "7 days"), ("cutoff BETWEEN '2024-04-02' AND '2024-04-28'", "28 days")]
)
def test_stored_labels_take_a_step_or_the_gap_that_the_splits_leave(tmp_path, left_out, window):
    database, task = shop(tmp_path)
    document = yaml.safe_load(task.read_text())
    schema = yaml.safe_load((tmp_path / "schema.yaml").read_text())
    schema["tasks"] = {"stored": document | {"query": f"SELECT * FROM ({document['query']}) WHERE NOT {left_out}"}}
    (tmp_path / "schema.yaml").write_text(yaml.safe_dump(schema))
    database = whyview.load(tmp_path / "source", tmp_path / "stored.duckdb", schema=tmp_path / "schema.yaml")
    with open_subject(database, guess, "stored") as subject:
        assert History(subject.database, subject.task, None).window == window
