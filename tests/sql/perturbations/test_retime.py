"""The timing perturbation, over random schemas."""

import numpy as np
import pytest

from support.random_databases import HORIZON, random_database
from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.database import Database
from whyview.sql.graph.graph import Graph
from whyview.sql.perturbations.retime import Retime, can_retime
from whyview.sql.perturbations.rewrite import perturbed_table
from whyview.sql.perturbations.steps import Draw, Twin

DAY = 86_400


def timed_tables(folder):
    for seed in range(16):
        task = random_database(folder / f"{seed}.duckdb", seed)
        with Database(folder / f"{seed}.duckdb") as database:
            for name, table in database.catalog.tables.items():
                if can_retime(database.catalog, name, task.entity_table):
                    yield database, table, Draw(seed)


@pytest.mark.parametrize(("moment", "lag"), [(HORIZON, 0), (HORIZON - DAY, 0), (HORIZON, 1)])
def test_it_keeps_the_visible_rows_and_moves_only_their_times(tmp_path, moment, lag):
    moved = 0
    for database, table, draw in timed_tables(tmp_path):
        step, column = Retime(table.name, lag), table.time_column
        old = database.query(trees.fill("SELECT * FROM $t", t=trees.table(table.name)))
        plan = (step,)
        new = database.query(
            perturbed_table(database.catalog, table.name, plan, HORIZON, draw, moments=(moment, moment))
        )
        assert new.drop_columns(column) == old.drop_columns(column)
        before, after = (t[column].cast("int64").fill_null(rows.END_OF_TIME).to_numpy() // 10**6 for t in (old, new))
        for seen_at in (moment, moment + DAY):
            assert list(before <= seen_at) == list(after <= seen_at)
        assert sorted(before) == sorted(after) and (before == after)[before > moment - lag].all()
        moved += (before != after).sum()

        visible = np.flatnonzero(before <= moment)
        twin = Twin(Graph(database, HORIZON, True), plan, draw).clocks[table.name]
        assert list(twin(visible, np.full(len(visible), moment))) == list(after[visible])
    assert moved > 50
