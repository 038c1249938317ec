"""What `load` and `train` say about joins, times and ids."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import whyview
from whyview.models.features.statistics import choose_kinds, measure_table
from whyview.sql.database import Database
from whyview.sql.graph.graph import Graph
from whyview.sql.tasks.instances import find_task, read_instances

DAYS = np.datetime64("2024-01-01") + np.arange(40)


@pytest.fixture
def load(tmp_path):
    def run(schema, **tables):
        for name, columns in tables.items():
            pq.write_table(pa.table(columns), tmp_path / f"{name}.parquet")
        (tmp_path / "s.yaml").write_text(schema)
        return Database(whyview.load(tmp_path, tmp_path / "out.duckdb", schema=tmp_path / "s.yaml"))

    return run


def test_a_parent_that_is_later_than_its_children_is_named_and_no_orphan(load, caplog):
    schema = """
    tables:
      people: {primary_key: id, time_column: imported}
      rentals: {foreign_keys: {person: people}, time_column: day}
    tasks: {t: {entity: people, query: "SELECT person AS id, day FROM rentals", time: day}}"""
    people = {"id": [0, 1], "city": ["x", "y"], "imported": DAYS[:2] + 365}
    with load(schema, people=people, rentals={"person": [0, 1] * 19 + [0, 7], "day": DAYS}) as database:
        assert "people.imported is later than rentals.day for 39 of the 39 rows" in caplog.text
        task = find_task(database, "t")
        orphans, late = Graph(database, task.horizon, True).warnings([], list(database.catalog.foreign_keys))
        assert "1 row(s) have no parent" in orphans and "39 row(s) have a parent whose people.imported" in late
        measure_table(database, task, "people", {"city": "categorical"}, "hash")
        read_instances(database, task, "all")
    assert "people.city is left out: no row that has a value is within the task's horizon" in caplog.text
    assert "no row in people whose people.imported is within" in caplog.text and "NULL" not in caplog.text


def test_a_date_is_not_earlier_than_a_moment_of_its_day(load, caplog):
    schema = "tables: {a: {primary_key: id, time_column: at}, b: {foreign_keys: {id: a}, time_column: day}}"
    load(
        schema, a={"id": range(40), "at": DAYS + np.timedelta64(80_000, "s")}, b={"id": range(40), "day": DAYS}
    ).close()
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("kind", "first", "warned"), [("float32", 2**24, True), ("float64", 2**24, False), ("float64", 2**53, True)]
)
def test_a_join_whose_types_lose_digits(load, caplog, kind, first, warned):
    ids = np.arange(4) + first
    load("tables: {a: {primary_key: id}, b: {foreign_keys: {a: a}}}", a={"id": ids}, b={"a": ids.astype(kind)}).close()
    assert ("joins a.id (BIGINT), but a" in caplog.text) == warned


def test_an_id_that_joins_nothing_is_no_quantity(load, caplog):
    many, few = np.arange(1500), np.arange(1500) % 7
    ids = {"BestReplyId": many, "Shop ID": many * 1.0, "invoice_no": many, "storeid": few * 1.0, "asked_id": many}
    quantities = {"paid": many, "lap_number": many, "floor_no": few, "lat_code": many / 7}
    schema = "tables: {t: {primary_key: id, kinds: {asked_id: numerical}}}\ntasks: {t: {entity: t}}"
    with load(schema, t={"id": many, **ids, **quantities}) as database:
        kinds = choose_kinds(database, find_task(database, "t"), "t")
    assert kinds == {"storeid": "categorical", **dict.fromkeys(["asked_id", *quantities], "numerical")}
    assert all(f"t.{name} is left out: it is named like an id" in caplog.text for name in list(ids)[:3])
