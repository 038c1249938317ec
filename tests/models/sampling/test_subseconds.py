"""A row that comes a fraction of a second after an instance is in its future."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import whyview
from whyview.models.bundles.manifest import Manifest, Sampling, read_manifest
from whyview.models.sampler import sample
from whyview.sql.catalog.rows import horizon_of
from whyview.sql.database import Database
from whyview.sql.graph.graph import Graph
from whyview.sql.tasks.instances import find_task, read_instances

START = 1_709_287_200_000
SCHEMA = """tables:
  users: {{primary_key: id}}
  events: {{primary_key: id, foreign_keys: {{user: users}}, time_column: at, time_unit: {unit}}}
  notes: {{foreign_keys: {{user: users, event: events}}, time_from: event}}
  labels: {{}}
tasks:
  t: {{entity: users, table: labels, key: user, label: y, time: at, time_unit: {unit}}}"""


def write(folder, unit):
    """Milliseconds of the events and the instances, all within three seconds and in no order."""
    random = np.random.default_rng(0)
    events = START + random.permutation(3000)[:60]
    instances = np.concatenate([events[:10], events[10:20] - 1])
    stored = {"null": lambda ms: ms.astype("datetime64[ms]"), "s": lambda ms: ms / 1000, "ns": lambda ms: ms * 10**6}
    tables = {
        "users": {"id": [0]},
        "events": {"id": np.arange(60), "user": [0] * 60, "at": stored[unit](events)},
        "notes": {"event": np.arange(60), "user": [0] * 60},
        "labels": {"user": [0] * 20, "at": stored[unit](instances), "y": random.normal(size=20)},
    }
    for name, columns in tables.items():
        pq.write_table(pa.table(columns), folder / f"{name}.parquet")
    (folder / "schema.yaml").write_text(SCHEMA.format(unit=unit))
    return whyview.load(folder, folder / "db.duckdb", schema=folder / "schema.yaml"), events, np.sort(instances)


@pytest.mark.parametrize("unit", ["null", "s", "ns"])
def test_the_last_visible_rows_are_sampled(tmp_path, unit):
    path, events, moments = write(tmp_path, unit)
    with Database(path) as database:
        task, keys = find_task(database, "t"), [key for key in database.catalog.foreign_keys if key.parent == "users"]
        instances = read_instances(database, task, "all")
        for subseconds, limit, tick in [(True, 60, 1), (True, 3, 1), (False, 60, 1000)]:
            graph = Graph(database, horizon_of(task), True, subseconds)
            sampling = Sampling(neighbors=(limit,), ties="seeded")
            found = sample(graph, keys, sampling, "users", instances.rows, instances.cutoffs)
            for nodes in (found.nodes["events"], found.nodes["notes"]):
                assert np.array_equal(nodes.times, events[nodes.rows] // 1000) and nodes.times.dtype == np.int64
                for at, moment in enumerate(moments):
                    visible = np.sort(events[events // tick <= moment // tick])
                    assert sorted(events[nodes.rows[nodes.instances == at]]) == list(visible[-limit:])


def test_new_models_compare_fractions_and_stored_ones_do_not(planted):
    manifest = read_manifest(planted.model)
    assert manifest.sampling.subseconds
    stored = manifest.model_dump(exclude={"sampling": {"subseconds"}})
    assert not Manifest.model_validate(stored).sampling.subseconds
