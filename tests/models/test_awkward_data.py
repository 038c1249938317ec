"""Data on which RelBench and PyTorch Frame fail or go quietly wrong: load, train, explain, run the views."""

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import yaml
from torch_frame.data.mapper import TimestampTensorMapper

import whyview
from support.databases import run_views
from whyview.models.bundles.manifest import read_manifest
from whyview.models.bundles.model import load_model
from whyview.models.features.cells import calendar_parts
from whyview.models.features.text import hash_embedder
from whyview.sql.database import Database
from whyview.sql.graph.graph import Graph
from whyview.sql.tasks.instances import find_task, read_instances

BASE = """
    CREATE TABLE people AS SELECT i AS id, (hash(i) % 100)::DOUBLE AS x, x > 50 AS y FROM range(120) r(i);
    CREATE TABLE events AS SELECT i AS id, i % 120 AS person, TIMESTAMP '2019-01-01' + INTERVAL (i) DAY AS seen,
        (hash(i, 1) % 9)::DOUBLE AS size FROM range(300) r(i);
"""


class Journey:
    def __init__(self, folder, setup="", events="events", extra=None, language="projection"):
        self.folder, self.task = folder, "t"
        with duckdb.connect(folder / "source.duckdb") as connection:
            connection.execute(BASE + setup)
        tables = {
            "people": {"primary_key": "id"},
            events: {
                "primary_key": "id",
                "time_column": "seen",
                "foreign_keys": [{"columns": "person", "parent": "people"}],
            },
        }
        for name, spec in (extra or {}).items():
            tables[name] = tables.get(name, {}) | spec
        task = {"entity": "people", "label": "y", "time": "moment", "split": "random"}
        task["query"] = "SELECT id, y, TIMESTAMP '2020-01-01' AS moment FROM people"
        (folder / "schema.yaml").write_text(yaml.safe_dump({"tables": tables, "tasks": {"t": task}}))
        self.database = whyview.load(folder / "source.duckdb", folder / "db.duckdb", schema=folder / "schema.yaml")
        self.model = whyview.train(self.database, "t", folder / "model", epochs=20, channels=8, neighbors=[3])
        self.manifest = read_manifest(self.model)
        self.result = self.explain(language)

    def explain(self, language="projection"):
        result = whyview.explain(
            self.database, self.model, "t", language=language, max_size=30, method="random", samples=2
        )
        assert len(run_views(self.database, result)["why_people"]) == 120
        return result

    def kinds(self, table):
        return {feature.name: feature.kind for feature in self.manifest.table(table).columns}

    def change(self, statement):
        with duckdb.connect(self.database) as connection:
            connection.execute(statement)

    def outputs(self):
        return whyview.predict(self.database, self.model, "t").raw_output.to_numpy()


@pytest.mark.parametrize(
    "kind",
    [
        "TIMESTAMP",
        *(pytest.param(k, marks=pytest.mark.slow) for k in ("TIMESTAMP_NS", "TIMESTAMP_S", "TIMESTAMPTZ", "DATE")),
    ],
)
def test_times_are_unix_seconds_in_any_unit(tmp_path, kind):
    journey = Journey(tmp_path, f"SET TimeZone = 'UTC'; ALTER TABLE events ALTER seen TYPE {kind}")
    with Database(journey.database) as database:
        assert set(read_instances(database, find_task(database, "t"), "val").times) == {1577836800}
        assert Graph(database, 2**40, True).times("events")[0] == 1546300800


def test_rows_without_time_are_counted_and_never_seen(tmp_path):
    journey = Journey(tmp_path, "UPDATE events SET seen = NULL WHERE id < 7")
    assert any("7 row(s) have no time" in warning for warning in journey.result.warnings)
    before = journey.outputs()
    journey.change("UPDATE events SET size = 1000 WHERE seen IS NULL")
    assert (journey.outputs() == before).all()


def test_a_numeric_column_with_nulls_keeps_its_weights(tmp_path):
    journey = Journey(tmp_path, "UPDATE people SET x = CASE WHEN y THEN NULL WHEN id % 9 = 0 THEN 'inf' ELSE x END")
    assert all(weight.isfinite().all() for weight in load_model(journey.model).network.parameters())
    assert whyview.explain(journey.database, journey.model, "t", max_size=1).columns == ["people.x"]


def test_types_are_the_same_every_time_and_a_clock_time_is_no_timestamp(tmp_path):
    journey = Journey(
        tmp_path, "ALTER TABLE events ADD clock VARCHAR; UPDATE events SET clock = '0' || id % 9 || ':00:00'"
    )
    again = whyview.train(journey.database, "t", tmp_path / "again", epochs=1, seed=5, channels=8, neighbors=[3])
    assert read_manifest(again).tables == journey.manifest.tables
    assert journey.kinds("events")["clock"] == "categorical"


def test_category_codes_travel_in_the_bundle(tmp_path):
    journey = Journey(tmp_path, "ALTER TABLE people ADD c VARCHAR; UPDATE people SET c = if(y, 'rare', 'b' || id % 2)")
    before = journey.outputs()
    journey.change("INSERT INTO people SELECT 1000 + i, 0, false, 'b1' FROM range(500) r(i)")
    assert (journey.outputs() == before).all()


def test_string_gapped_and_unsorted_keys_and_orphans(tmp_path):
    setup = """ALTER TABLE people ALTER id TYPE VARCHAR USING 'p''' || (hash(id) % 100000);
        ALTER TABLE events ALTER person TYPE VARCHAR USING if(id < 4, 'gone', 'p''' || (hash(person) % 100000))"""
    journey = Journey(tmp_path, setup, language="join")
    assert any("events.person: 4 row(s) have no parent" in warning for warning in journey.result.warnings)
    assert len(run_views(journey.database, journey.result)["why_events_people"]) == 296


def test_a_table_of_keys_and_a_column_of_nulls(tmp_path, caplog):
    journey = Journey(tmp_path, "ALTER TABLE events DROP size; ALTER TABLE people ADD nothing DOUBLE")
    assert "people.nothing is left out" in caplog.text
    assert "why_events" in journey.result.sql and "__const__" not in journey.result.model_dump_json()
    assert journey.result.columns == ["people.x"]


@pytest.mark.parametrize("name", ["items", pytest.param("keys", marks=pytest.mark.slow), 'a.b "größe"'])
def test_any_table_name(tmp_path, name):
    quoted = name.replace('"', '""')
    setup = f"""ALTER TABLE events ADD "名前 o'k.x" VARCHAR; UPDATE events SET "名前 o'k.x" = 'it''s ' || id % 2;
        ALTER TABLE events RENAME size TO "select"; ALTER TABLE events RENAME TO "{quoted}" """
    journey = Journey(tmp_path, setup, events=name)
    assert f"{name}.select" in journey.result.columns
    assert journey.explain("join").joins == [f"{name}.person"]
    options = {"language": "selection", "on": f"{name}.名前 o'k.x", "method": "random", "max_size": 1}
    result = whyview.explain(journey.database, journey.model, "t", **options)
    assert len(run_views(journey.database, result)[f"why_{name}"]) == 150


def test_multicategorical_strings(tmp_path):
    setup = "ALTER TABLE people ADD tags VARCHAR; UPDATE people SET tags = ['a, b', 'b', '', NULL][1 + id % 4]"
    journey = Journey(tmp_path, setup, extra={"people": {"kinds": {"tags": "multicategorical"}}})
    (tags,) = (feature for feature in journey.manifest.table("people").features if feature.name == "tags")
    assert tags.categories == ("b", "a") and "people.tags" in journey.result.columns


def test_a_timestamp_earlier_than_any_in_training(tmp_path):
    journey = Journey(
        tmp_path, "ALTER TABLE people ADD born DATE; UPDATE people SET born = DATE '1990-01-01' + id::INT * 40"
    )
    journey.change("UPDATE people SET born = DATE '1850-05-05' WHERE id % 2 = 0")
    assert "people.born" in journey.explain().columns


def test_every_column_type_is_encoded_or_left_out_with_a_notice(tmp_path, caplog):
    values = {
        "tiny": ("id::TINYINT", "numerical"),
        "huge": ("id::HUGEINT * 10000000000000000000", "numerical"),
        "money": ("(id / 7)::DECIMAL(9, 2)", "numerical"),
        "clock": ("TIME '06:00:00' + INTERVAL (id) MINUTE", "numerical"),
        "zoned": ("(TIME '06:00:00' + INTERVAL (id) MINUTE)::TIMETZ", "numerical"),
        "wait": ("INTERVAL (id) HOUR", "numerical"),
        "flag": ("id % 2 = 0", "categorical"),
        "mood": ("['ok', 'sad'][1 + id % 2]::ENUM('ok', 'sad')", "categorical"),
        "store_id": ("id % 5", "categorical"),
        "bits": ("(id % 2)::VARCHAR::BIT", "categorical"),
        "stamp": ("if(id = 3, 'infinity', TIMESTAMPTZ '2020-01-01 00:00:00+02' + INTERVAL (id) DAY)", "timestamp"),
        "prose": ("'the customer wrote review number ' || id", "text"),
        "labels": ("['a', 'b' || id % 3]", "multicategorical"),
        "vector": ("[id, 1, 2]::FLOAT[3]", "embedding"),
        "ragged": ("range(id % 3)::DOUBLE[]", None),
        "bytes": ("encode(id::VARCHAR)", None),
        "record": ("{'a': id}", None),
        "lookup": ("MAP {'a': id}", None),
    }
    columns = ", ".join(
        f"if(id % 10 = 9, NULL, {sql}) AS {name}" for name, (sql, _) in values.items() if name != "vector"
    )
    journey = Journey(
        tmp_path, f"CREATE OR REPLACE TABLE people AS SELECT *, {columns}, {values['vector'][0]} AS vector FROM people"
    )
    assert journey.kinds("people") == {"x": "numerical"} | {name: kind for name, (_, kind) in values.items() if kind}
    assert all(f"people.{name} is left out" in caplog.text for name, (_, kind) in values.items() if not kind)
    assert journey.manifest.embedder == "hash" and len(journey.result.columns) == 16
    on = [f"people.{name}" for name in values]
    result = whyview.explain(
        journey.database, journey.model, "t", language="selection", on=on, method="random", max_size=12
    )
    assert 0 < len(run_views(journey.database, result)["why_people"]) < 120
    whyview.perturb(journey.database, "t", result.sql, tmp_path / "other.duckdb", permutation="independent")


def test_calendar_parts_match_pytorch_frame():
    seconds = np.random.default_rng(0).integers(-4 * 10**9, 4 * 10**9, 500)
    assert (
        calendar_parts(seconds) == TimestampTensorMapper.to_tensor(pd.Series(pd.to_datetime(seconds, unit="s"))).numpy()
    ).all()


def test_the_built_in_embedder_puts_like_texts_together_whatever_the_batch():
    texts = ["Great coffee, fast delivery", "great COFFEE and fast delivery!", "Die Lieferung kam zu spät", "", "é"]
    vectors = hash_embedder(pa.array(texts))
    assert vectors[0] @ vectors[1] > 0.7 > 0.3 > vectors[0] @ vectors[2]
    assert all(
        (hash_embedder(pa.array([text]))[0] == vector).all() for text, vector in zip(texts, vectors, strict=True)
    )
