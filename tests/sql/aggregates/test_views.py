"""The views of any additive model give what the model gives, from only the rows that are visible."""

from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest
import yaml

from support.aggregates import with_views
from support.random_aggregates import ENCODINGS, encodings_case, random_case, reference_values
from whyview.sql import trees
from whyview.sql.aggregates.views import term_names
from whyview.sql.views.export import dbt_files
from whyview.sql.views.write import script

QUICK = (0, 9, 15)
"""Seeds without time, with windows on many paths, and with a time that comes from a parent."""

OTHERS = [seed for seed in range(12) if seed not in QUICK]

NOW = datetime(2020, 1, 3)
"""The time of a random database's instances."""


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return cache(lambda seed: random_case(tmp_path_factory.mktemp("random") / "random.duckdb", seed))


def rows_of(connection, view):
    return connection.sql(f'SELECT * FROM "{view.name}" ORDER BY ALL').to_arrow_table()


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.slow) for seed in OTHERS)])
def test_the_views_equal_the_model_on_aggregates_worked_out_row_by_row(case, seed):
    path, target, model, written = case(seed)
    with with_views(path, script(written)) as connection:
        features, found = (rows_of(connection, view) for view in written[1:])
        instances = features.select(list(target.keys)).to_pylist()
        expected = reference_values(connection, target, list(model.terms), instances)
    total = np.tile(model.baseline, (len(instances), 1))
    for name, aggregate in term_names(target, model).items():
        values = np.array(expected[aggregate], dtype=object if aggregate.is_text else float)
        assert features[name].to_pylist() == pytest.approx(expected[aggregate], abs=1e-9), name
        np.testing.assert_allclose(found[name].to_numpy(), model.terms[aggregate].at(values)[:, 0], atol=1e-6)
        total += model.terms[aggregate].at(values)
    np.testing.assert_allclose(found["raw_output"].to_numpy(), total[:, 0], atol=1e-6)
    np.testing.assert_allclose(found["prediction"].to_numpy(), 1 / (1 + np.exp(-total[:, 0])), atol=1e-6)


def features_with_copies(connection, target, view, delay):
    """While every dated row but the entities' is there once more, `delay` after the instances' time."""
    connection.begin()
    for table in target.catalog.tables.values():
        if table.time_column is not None and table.name != target.task.entity_table:
            name, time = trees.text(trees.table(table.name)), trees.text(trees.column(table.time_column))
            connection.execute(f"INSERT INTO {name} SELECT * REPLACE (TIMESTAMP '{NOW + delay}' AS {time}) FROM {name}")
    found = rows_of(connection, view).drop_columns(list(target.keys)).to_pydict()
    connection.rollback()
    return [value for values in found.values() for value in values]


@pytest.mark.parametrize("seeds", [QUICK, pytest.param(OTHERS, marks=pytest.mark.slow)], ids=["quick", "others"])
def test_rows_after_an_instances_time_never_change_its_features(case, seeds):
    noticed = 0
    for path, target, _, written in map(case, seeds):
        if target.moment is not None:
            with with_views(path, script(written)) as connection:
                found = rows_of(connection, written[1]).drop_columns(list(target.keys)).to_pydict()
                before = pytest.approx([value for values in found.values() for value in values], abs=1e-9)
                for delay in (timedelta(microseconds=1), timedelta(days=400)):
                    assert features_with_copies(connection, target, written[1], delay) == before
                noticed += features_with_copies(connection, target, written[1], timedelta(0)) != before
    assert noticed, "rows at the instances' own time must count"


@pytest.mark.parametrize("zone", ["UTC", "Pacific/Kiritimati"])
def test_times_of_any_encoding_meet_in_any_time_zone(tmp_path, zone):
    path, _, written = encodings_case(tmp_path / "times.duckdb")
    with with_views(path, f"SET TimeZone = '{zone}'; {script(written)}") as connection:
        (row,) = rows_of(connection, written[1]).to_pylist()
    # Each table has a row at the instance's time, one a year before and one just after it.
    assert list(row.values())[2:] == [2, 1, 365] * len(ENCODINGS)


def test_the_export_for_dbt_refers_to_views_and_reads_stored_tables(tmp_path):
    files = dbt_files(script(encodings_case(tmp_path / "times.duckdb")[2]))
    assert "{{ source('whyview', 'task_1') }}" in files["why_instances.sql"]
    assert "{{ ref('why_instances') }}" in files["why_features.sql"]
    assert "{{ ref('why_features') }}" in files["why_prediction.sql"]
    sources = {s["schema"]: [t["name"] for t in s["tables"]] for s in yaml.safe_load(files["sources.yml"])["sources"]}
    assert sources == {"_whyview": ["task_1"], "main": list(ENCODINGS)}
