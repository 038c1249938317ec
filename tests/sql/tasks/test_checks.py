"""The mistakes in a hand-written task that are named before any training, and the preview that shows them."""

import json

import pytest
import yaml
from make_shop import write_shop

import whyview
from support.dated_shop import SHOP, TABLES, reader
from whyview.cli import main
from whyview.sql.tasks.preview import preview
from whyview.sql.tasks.task_file import task_from_document

MONTHS = "range(DATE '2023-03-01', DATE '{}', INTERVAL 1 MONTH) AS m(cutoff)"
NEXT_30_DAYS = "o.day > m.cutoff AND o.day <= m.cutoff + INTERVAL 30 DAY"
LATE_LABELS = """CREATE TABLE answers AS SELECT id AS customer, as_of, as_of < DATE '2024-01-01' AND id % 2 = 0 AS y
    FROM customers, (VALUES (DATE '2023-10-01'), (DATE '2023-11-01'), (DATE '2024-02-01')) t(as_of)"""


def churn(window, until):
    return (
        f"SELECT c.id, m.cutoff, count(o.id) = 0 AS y FROM customers c CROSS JOIN {MONTHS.format(until)} "
        f"LEFT JOIN orders o ON o.customer = c.id AND {window} GROUP BY ALL"
    )


@pytest.fixture(scope="module")
def shop():
    return reader(SHOP + LATE_LABELS, TABLES)


@pytest.fixture
def said(shop, caplog):
    """What making a task warns of."""

    def make(**fields):
        caplog.clear()
        shop._said.clear()
        task_from_document({"entity": "customers", "label": "y", "time": "cutoff", **fields}, shop)
        return caplog.text

    return make


@pytest.mark.parametrize(
    "window",
    [
        "o.day > m.cutoff AND o.day <= m.cutoff + INTERVAL 60 DAY",
        "day BETWEEN cutoff + INTERVAL '1 day' AND (cutoff + INTERVAL '2 months')",
        "cutoff < day AND CAST(cutoff AS DATE) + 61 > day",
        "day > cutoff AND day - INTERVAL (60) DAYS <= cutoff",
        "date_diff('day', cutoff, day) > 0 AND date_diff('day', cutoff, day) <= 60",
        "day > cutoff AND day <= date_add(cutoff, INTERVAL 60 DAY)",
    ],
)
def test_a_window_past_the_end_of_the_data_is_named_however_it_is_written(said, window):
    warning = said(query=churn(window, "2024-03-01"))
    assert "90 of the 360 labels" in warning and "rows of orders end at 2023-12-31" in warning
    assert "End the cut-offs at 2023-11-01" in warning
    assert said(query=churn(window, "2023-11-02")) == ""


def test_a_window_is_followed_through_aliases_and_in_years(said):
    query = (
        f"WITH t AS (SELECT cutoff AS now, cutoff + INTERVAL 60 DAY AS stop FROM {MONTHS.format('2024-01-01')}), "
        "o AS (SELECT customer, day AS happened FROM orders) SELECT id, now AS cutoff, EXISTS (SELECT 1 FROM o "
        "WHERE customer = id AND happened > now AND happened <= stop) AS y FROM customers, t"
    )
    assert "look 60 days ahead from 2023-12-01" in said(query=query)
    yearly = (
        "SELECT r.customer AS id, r.year, count(n.id) AS y FROM reviews r "
        "LEFT JOIN reviews n ON n.customer = r.customer AND n.year = r.year {} 1 GROUP BY ALL"
    )
    assert "End the cut-offs at 2022" in said(query=yearly.format("+"), time="year", kind="regression")
    assert said(query=yearly.format("-"), time="year", kind="regression") == ""


def test_a_window_without_an_end_and_a_table_of_labels_are_checked_too(said):
    assert "look ahead from 2024-01-01" in said(query=churn("day > cutoff", "2024-03-01"))
    assert "30 labels of 'customers-y' may be false" in said(table="answers", key="customer", time="as_of")


def test_looking_back_and_missing_labels_are_no_mistake(said):
    assert said(query=churn("day <= cutoff AND day > cutoff - INTERVAL 15 DAY", "2024-01-02")) == ""
    unknown = f"SELECT id, cutoff, if(cutoff <= '2023-12-01', y, NULL) AS y FROM ({churn(NEXT_30_DAYS, '2024-05-01')})"
    assert said(query=unknown) == ""


def test_a_time_column_that_the_task_does_not_use_is_named(said):
    assert "Add `time: cutoff`" in said(query=churn(NEXT_30_DAYS, "2023-12-01"), time=None)
    assert "Add `time: as_of`" in said(table="answers", key="customer", time=None)
    assert "Add `time: year`" in said(query="SELECT customer AS id, year, id % 2 AS y FROM reviews", time=None)
    assert said(query="SELECT id, id % 2 AS y FROM customers", time=None) == ""


def test_a_preview_has_each_cutoffs_rate_and_names_a_split_of_one_class(shop, caplog):
    document = {"entity": "customers", "table": "answers", "key": "customer", "label": "y", "time": "as_of"}
    shown = preview(shop, task_from_document(document, shop), None)
    periods = [(each.split, each.first, each.instances, each.mean) for each in shown.periods]
    assert periods == [("train", "2023-10-01", 30, 0.5), ("val", "2023-11-01", 30, 0.5), ("test", "2024-02-01", 30, 0)]
    assert "All 30 test labels of 'customers-y' are 0" in caplog.text and "val labels" not in caplog.text


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs a command on the tutorial's shop, with the given fields as its task."""
    folder = tmp_path_factory.mktemp("checks")
    write_shop(folder / "shop")
    database = whyview.load(folder / "shop", folder / "shop.duckdb")

    def command(name, *flags, **fields):
        (folder / "task.yaml").write_text(yaml.safe_dump({"entity": "customers", **fields}))
        return main([name, str(database), "--task", str(folder / "task.yaml"), *map(str, flags)])

    return command


def test_both_mistakes_are_named_on_the_command_line(run, capsys, tmp_path):
    query = (
        "SELECT c.customer_id, cutoff, count(order_id) = 0 AS y FROM customers c CROSS JOIN range(DATE '2024-11-01', "
        "DATE '2025-02-02', INTERVAL 1 MONTH) m(cutoff) LEFT JOIN orders o ON o.customer_id = c.customer_id AND "
        "ordered_on > cutoff AND ordered_on <= cutoff + INTERVAL 20 DAY WHERE c.customer_id < 50 GROUP BY ALL"
    )
    assert run("train", "--out", tmp_path / "model", "--epochs", 1, query=query, label="y", time="cutoff") == 0
    printed = " ".join(capsys.readouterr().err.split())
    assert "End the cut-offs at 2024-12-01" in printed and "All 49 val labels of 'task' are 1" in printed
    assert run("preview", query=query, label="y") == 0
    assert "Add `time: cutoff`" in " ".join(capsys.readouterr().err.split())


def test_the_query_of_a_forecast_can_be_copied_into_a_task(run, capsys):
    forecast = {"count": "orders", "within": "60 days", "is": "= 0"}
    assert run("preview", "--format", "json", forecast=forecast) == 0
    shown = json.loads(capsys.readouterr().out)
    assert run("preview", "--format", "sql", forecast=forecast) == 0
    copied, split = capsys.readouterr().out, {each["split"]: each["first"] for each in shown["splits"][1:]}
    assert run("preview", query=copied, label="label", time="cutoff", split=split) == 0
    printed = capsys.readouterr()
    lines = [line.split() for line in printed.out.splitlines()[3:]]
    assert lines == [[p["split"], p["first"], f"{p['instances']:,}", f"{p['mean']:.3f}"] for p in shown["periods"]]
    assert len(lines) == 6 and printed.err == ""
