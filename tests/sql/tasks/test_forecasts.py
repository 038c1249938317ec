"""Forecast tasks: their labels against queries written by hand, and their windows against the data's range."""

from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pandas import DateOffset

import whyview
from support.dated_shop import SHOP, TABLES, reader, table
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks.forecasts.written_out import written_out
from whyview.sql.tasks.task_document import TaskDocument
from whyview.sql.tasks.task_file import task_from_document

RETAIL = Path(__file__).resolve().parents[3] / "examples" / "retail.yaml"


def rows_of(database, entity="customers", **fields):
    """(key, cut-off, label, split) for each instance."""
    return database.connection.sql(task_from_document({"entity": entity, **fields}, database).query).fetchall()


def labels_of(database, entity="customers", **fields):
    rows = rows_of(database, entity, **fields)
    assert len({row[:2] for row in rows}) == len(rows) > 0
    return {(key, cutoff): label for key, cutoff, label, _ in rows}


def by_hand(database, query, labels):
    """`query` may read `cutoffs`, those of `labels`."""
    database.connection.register("cutoffs", pa.table({"cutoff": sorted({cutoff for _, cutoff in labels})}))
    try:
        return {(key, cutoff): label for key, cutoff, label in database.connection.sql(query).fetchall()}
    finally:
        database.connection.unregister("cutoffs")


@pytest.fixture(scope="module")
def retail(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("retail")
    (folder / "schema.yaml").write_text(RETAIL.read_text().partition("tasks:")[0])
    source = shared / "data" / "online-retail" / "sales.parquet"
    with Database(whyview.load(source, folder / "retail.duckdb", schema=folder / "schema.yaml")) as database:
        yield database


NEXT_SALES = """FROM sales s WHERE s.CustomerID = c.CustomerID
    AND InvoiceDate > cutoff AND InvoiceDate <= cutoff + INTERVAL 30 DAY"""


@pytest.mark.parametrize(
    ("forecast", "label"),
    [
        (
            {"count": "sales", "where": "Quantity > 0", "is": "= 0"},
            f"NOT EXISTS (SELECT 1 {NEXT_SALES} AND Quantity > 0)",
        ),
        ({"sum": "sales.Quantity"}, f"(SELECT coalesce(sum(Quantity), 0) {NEXT_SALES})"),
        ({"items": "sales.StockCode"}, f"(SELECT list_sort(list(DISTINCT StockCode)) {NEXT_SALES})"),
    ],
)
def test_retail_labels_are_those_of_a_query_by_hand(retail, forecast, label):
    among = {"count": "sales", "last": "90 days", "is": "> 0"}
    labels = labels_of(retail, forecast=forecast | {"within": "30 days"}, among=among, every="1 month")
    query = f"""
        SELECT CustomerID, cutoff, {label} AS y FROM customers c, cutoffs WHERE y IS NOT NULL AND EXISTS (
            SELECT 1 FROM sales s WHERE s.CustomerID = c.CustomerID
            AND InvoiceDate <= cutoff AND InvoiceDate > cutoff - INTERVAL 90 DAY)"""
    assert labels == by_hand(retail, query, labels)
    # The sales end on 9 December, and February has fewer than 30 days.
    assert sorted({cutoff.month for _, cutoff in labels}) == list(range(1, 12))


@pytest.fixture(scope="module")
def lahman(tmp_path_factory):
    path = tmp_path_factory.mktemp("lahman") / "lahman.duckdb"
    with Database(whyview.load_lahman(path, tables=["Batting", "CollegePlaying", "Schools"])) as database:
        yield database


NEXT_SEASONS = "x WHERE x.playerID = p.playerID AND yearID IN (cutoff + 1, cutoff + 2)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("forecast", "label"),
    [
        ({"count": "Batting", "is": "> 0"}, f"EXISTS (SELECT 1 FROM Batting {NEXT_SEASONS})"),
        ({"sum": "Batting.HR"}, f"(SELECT coalesce(sum(HR), 0) FROM Batting {NEXT_SEASONS})"),
        (
            {"items": "CollegePlaying.schoolID"},
            f"(SELECT list_sort(list(DISTINCT schoolID)) FROM CollegePlaying {NEXT_SEASONS} AND schoolID NOTNULL)",
        ),
    ],
)
def test_lahman_labels_are_those_of_a_query_by_hand(lahman, forecast, label):
    labels = labels_of(lahman, "People", forecast=forecast | {"within": "2 years"}, since="2006", horizon="2015")
    query = f"""
        SELECT playerID, cutoff, {label} AS y FROM People p, cutoffs WHERE y IS NOT NULL AND playerID IN (
            SELECT playerID FROM Batting WHERE yearID <= cutoff
            UNION SELECT playerID FROM CollegePlaying WHERE yearID <= cutoff)"""
    assert labels == by_hand(lahman, query, labels)
    counted = next(iter(forecast.values())).split(".")[0]
    [(last,)] = lahman.connection.sql(f"SELECT max(yearID) FROM {counted}").fetchall()
    assert max(cutoff for _, cutoff in labels) + 2 <= min(last, 2015)


START = datetime(2023, 1, 1)
STORED = {
    None: "time",
    "date": "CAST(time AS DATE)",
    "zone": "CAST(time AS TIMESTAMPTZ)",
    "s": "CAST(epoch(time) AS BIGINT)",
    "ms": "epoch_ms(time)",
}
SPANS = {"10 days": timedelta(10), "3 weeks": timedelta(21), "1 month": DateOffset(months=1)}


@settings(max_examples=15, phases=[Phase.generate])
@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 400)), min_size=30, max_size=50),
    st.sampled_from(list(STORED)),
    st.sampled_from(list(SPANS)),
    st.sampled_from([None, "1 week", "1 month"]),
    st.booleans(),
)
def test_a_label_reads_just_its_window_which_ends_within_the_data_and_its_split(drawn, stored, within, every, dated):
    """Each order's amount is a bit of its own, so a sum tells which were read. Half of them fall on a midnight."""
    drawn += [(0, 0), (1, 130), (1, 270), (2, 400)]
    orders = [(who, START + timedelta(hours=12 * (n - n % 2 * (stored == "date")))) for who, n in drawn]
    frame = pa.table(
        {"who": [who for who, _ in orders], "time": [time for _, time in orders], "id": range(len(orders))}
    )
    database = reader(
        "CREATE TABLE customers AS SELECT n AS id, DATE '2023-01-01' + CAST(40 * n AS INT) AS joined "
        "FROM range(4) t(n);"
        f"CREATE TABLE orders AS SELECT id, who, {STORED[stored]} AS time, 1::BIGINT << id AS amount FROM frame",
        {
            "customers": table(time="joined" if dated else None),
            "orders": table(time="time", unit=stored if stored in ("s", "ms") else None, who="customers"),
        },
        frame=frame,
    )
    rows, span = rows_of(database, forecast={"sum": "orders.amount", "within": within}, every=every), SPANS[within]
    joined = {n: START + timedelta(40 * n) for n in range(4)}
    since = joined if dated else {who: min(time for other, time in orders if other == who) for who, _ in orders}
    cutoffs = {cutoff: split for _, cutoff, _, split in rows}
    assert {row[:2] for row in rows} == {(who, cutoff) for who in since for cutoff in cutoffs if since[who] <= cutoff}
    for key, cutoff, label, _ in rows:
        assert label == sum(1 << n for n, (who, t) in enumerate(orders) if who == key and cutoff < t <= cutoff + span)
        assert cutoff + span <= max(time for _, time in orders)
    parts = [[cutoff for cutoff in cutoffs if cutoffs[cutoff] == split] for split in ("train", "val", "test")]
    assert parts[0] and parts[1]
    for earlier, later in pairwise(filter(None, parts)):
        assert max(earlier) + span <= min(later)


ORDERS = {"count": "orders", "within": "30 days"}


@pytest.fixture(scope="module")
def shop():
    return reader(SHOP, TABLES)


@pytest.mark.parametrize(
    ("forecast", "label", "rows"),
    [
        ({"mean": "orders.total"}, "avg(total)", "orders WHERE customer = c.id"),
        ({"min": "orders.total", "is": "<= 2"}, "min(total) <= 2", "orders WHERE customer = c.id"),
        ({"max": "ORDERS.late", "is": 1}, "bool_or(late)", "orders WHERE customer = c.id"),
        (
            {"count": "orders", "where": "late OR total > 8"},
            "count_if(late OR total > 8)",
            "orders WHERE customer = c.id",
        ),
        ({"count": "gifts", "via": "taker"}, "count(*)", "gifts WHERE taker = c.id"),
        ({"count": "customers"}, "count(*)", "(SELECT *, joined AS day FROM customers) WHERE referrer = c.id"),
        (
            {"sum": "lines.units * orders.total", "where": "products.kind = 'food'"},
            "coalesce(sum(units * total), 0)",
            'lines JOIN orders o ON o.id = "order" WHERE customer = c.id AND product % 2 = 1',
        ),
        (
            {"items": "lines.product"},
            "list_sort(list(DISTINCT product))",
            'lines JOIN orders o ON o.id = "order" WHERE customer = c.id',
        ),
    ],
)
def test_each_figure_over_each_way_to_the_entity(shop, forecast, label, rows):
    labels = labels_of(shop, forecast=forecast | {"within": "20 days"})
    label = label.replace("count_if(", "count(*) FILTER (")
    query = f"""
        SELECT id, cutoff, (SELECT {label} FROM {rows} AND day > cutoff AND day <= cutoff + INTERVAL 20 DAY) AS y
        FROM customers c, cutoffs WHERE joined <= cutoff AND y IS NOT NULL"""
    assert labels == by_hand(shop, query, labels)


def test_tables_dated_by_years_and_by_days_meet():
    shop = reader(SHOP + "UPDATE customers SET joined = joined - 4500", TABLES)
    labels = labels_of(shop, forecast={"count": "reviews", "within": "1 year"})
    query = """SELECT id, cutoff, (SELECT count(*) FROM reviews WHERE customer = c.id AND year = cutoff + 1)
        FROM customers c, cutoffs WHERE year(joined) <= cutoff"""
    assert labels == by_hand(shop, query, labels)
    asked = labels_of(shop, forecast=ORDERS, among={"count": "reviews", "last": "1 year"})
    assert {key for key, _ in asked} == {n % 30 for n in range(90) if 2010 + n % 14 == 2022}


def test_the_kind_follows_from_the_forecast_and_nothing_is_hidden(shop):
    forecasts = [ORDERS, ORDERS | {"is": "> 0"}, {"items": "lines.product", "within": "1 week"}]
    forecasts += [{"sum": "orders.total", "within": "1 week"}]
    tasks = [task_from_document({"entity": "customers", "forecast": each}, shop) for each in forecasts]
    assert [task.kind for task in tasks] == ["regression", "binary", "recommendation", "regression"]
    assert {task.hidden for task in tasks} == {()} and tasks[2].item_table == "products"


def test_the_written_query_is_the_same_task_and_a_stored_request_is_the_same_document(shop):
    document = TaskDocument.checked({"entity": "customers", "forecast": ORDERS | {"is": "= 0"}}, "The task")
    assert TaskDocument.model_validate_json(document.model_dump_json(exclude_unset=True)) == document
    plain = written_out(document, shop)
    assert plain.forecast is None and task_from_document(plain, shop) == task_from_document(document, shop)


def test_dates_bound_the_cutoffs_and_the_splits(shop):
    split = {"val": "2023-07-15", "test": "2023-09-01"}
    rows = rows_of(shop, forecast=ORDERS, every="1 month", since="2023-05-01", horizon="2023-10-31", split=split)
    expected = {(5, "train"), (6, "train"), (7, "train"), (8, "val"), (9, "test"), (10, "test")}
    assert {(cutoff.month, split) for _, cutoff, _, split in rows} == expected


def test_a_stray_date_does_not_stretch_the_data(shop, caplog):
    strays = (
        "INSERT INTO orders (id, customer, day) VALUES (900, 1, '2024-06-01'), (901, 1, '1900-01-01'), (902, 1, NULL)"
    )
    assert rows_of(reader(SHOP + strays, TABLES), forecast=ORDERS) == rows_of(shop, forecast=ORDERS)
    assert "from 2023-01-01 to 2023-12-31, but for 2" in caplog.text


def test_the_users_names_may_be_ours():
    database = reader(
        'CREATE TABLE known AS SELECT n AS cutoff FROM range(3) t(n); CREATE TABLE "future" AS SELECT n AS "it\'s", '
        "n % 3 AS value, DATE '2023-01-01' + CAST(n AS INT) AS since FROM range(100) t(n)",
        {"known": table("cutoff"), "future": table("it's", time="since", value="known")},
    )
    forecast = {"count": "future", "within": "9 days", "where": '"it\'s" >= 0'}
    assert set(labels_of(database, "known", forecast=forecast, among={"count": "future"}).values()) == {3}


@pytest.mark.parametrize(
    ("forecast", "fields", "message"),
    [
        ({"within": "30"}, {}, "as in 30 days"),
        ({"within": "200 days"}, {}, "2023-01-01 to 2023-12-31 are too short.*shorter `within`"),
        ({"within": "9999999 years"}, {}, "too short"),
        ({"within": "5 hours"}, {}, "Write it in days"),
        ({"count": "reviews"}, {}, "Write it in years"),
        ({"count": "notes"}, {}, "notes have no time"),
        ({"count": "gifts"}, {}, "`via`, from: gifts.giver, gifts.taker"),
        ({"count": "ordres"}, {}, "Unknown table 'ordres'"),
        ({}, {"entity": "products"}, "No foreign key leads from orders to products"),
        ({"sum": "orders.total"}, {}, "exactly one of"),
        ({"count": None, "sum": "orders.note"}, {}, "needs numbers"),
        ({"count": None, "sum": "total"}, {}, "Unknown column 'total'"),
        ({"count": None, "items": "lines.units"}, {}, "choose from: lines.order, lines.product"),
        ({"is": "> 0; DROP TABLE orders"}, {}, "no comparison"),
        ({"iz": "> 0"}, {}, "The fields are: .* is, "),
        ({"where": "totl > 1"}, {}, "column of orders: 'totl'"),
        ({"where": "total > (SELECT avg(total) FROM orders)"}, {}, "only read one row"),
        ({"where": "DROP TABLE orders"}, {}, "one SQL expression"),
        ({}, {"label": "y"}, "leave out `label`"),
        ({}, {"split": "random"}, "split by time"),
        ({}, {"split": {"val": "2025-01-01"}}, "must lie among the cut-offs"),
        ({}, {"every": "1 minute"}, "longer `every`"),
        ({}, {"among": {"count": "orders", "is": "> 900"}}, "`among`"),
        ({}, {"forecast": None, "every": "1 day"}, "belongs to a task with a `forecast`"),
    ],
)
def test_a_faulty_forecast_is_explained(shop, forecast, fields, message):
    with pytest.raises(WhyviewError, match=message):
        rows_of(shop, **{"forecast": ORDERS | forecast} | fields)
