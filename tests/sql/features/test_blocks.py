"""On random databases, a block that is computed in memory gives what the perturbation's own SQL gives."""

import numpy as np
import pytest

from support.random_databases import HORIZON, random_database, random_explanation
from whyview.sql import trees
from whyview.sql.catalog.paths import all_paths
from whyview.sql.catalog.rows import horizon_of
from whyview.sql.database import Database
from whyview.sql.features.blocks import Blocks, Change, on_perturbed
from whyview.sql.features.perturbed import causes
from whyview.sql.features.query import FeatureQuery
from whyview.sql.graph.graph import Graph
from whyview.sql.perturbations.plan import Planner
from whyview.sql.perturbations.retime import Retime, can_retime
from whyview.sql.perturbations.steps import Draw
from whyview.sql.tasks.instances import read_instances


def quoted(name):
    return trees.text(trees.name(name))


def digest(catalog, task, path):
    """A feature that changes with any cell of any row at the end of `path`."""
    tables, entity = [task.entity_table, *(hop.target for hop in path)], catalog.tables[task.entity_table]
    tests = [
        f"t0.{quoted(ours)} = i.{theirs}" for ours, theirs in zip(entity.primary_key, task.entity_columns, strict=True)
    ]
    for at, (key, to_parent) in enumerate(path):
        child, parent = (at, at + 1) if to_parent else (at + 1, at)
        pairs = zip(key.columns, key.parent_columns, strict=True)
        tests += [f"t{child}.{quoted(ours)} = t{parent}.{quoted(theirs)}" for ours, theirs in pairs]
    cells = ", ".join(f"t{len(path)}.{quoted(column)}" for column in catalog.tables[tables[-1]].columns)
    sources = ", ".join(f"{quoted(table)} AS t{at}" for at, table in enumerate(tables))
    return f"(SELECT sum(hash({cells}) % 9973) FROM {sources} WHERE {' AND '.join(tests)})"


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed not in (0, 5))) for seed in range(24)]
)
def test_the_twin_is_the_sql(tmp_path, seed):
    task = random_database(tmp_path / "random.duckdb", seed)
    with Database(tmp_path / "random.duckdb") as database:
        catalog, instances = database.catalog, read_instances(database, task, "all")
        if not len(instances):
            pytest.skip("no entity is within the horizon")
        paths = all_paths(task.entity_table, catalog.foreign_keys, 2)
        paths = [paths[at] for at in np.random.default_rng(seed).permutation(len(paths))[:4]]
        sql = f"SELECT i.*, {', '.join(digest(catalog, task, path) for path in paths)} FROM instances AS i"
        query, graph = (
            FeatureQuery(database, task, sql, None, instances.keys),
            Graph(database, horizon_of(task), bool(task.time_column)),
        )
        blocks = Blocks(query, graph, range(len(query.keys), len(query.names)), instances)
        planner = Planner(catalog, task, *[("joint", "frequency"), ("independent", "uniform")][seed % 3 == 2])
        plan = planner.plan(random_explanation(catalog, task.entity_table, "join-projection-selection", seed))
        if graph.temporal and seed % 2:
            plan += tuple(Retime(name) for name in catalog.tables if can_retime(catalog, name, task.entity_table))
        change = Change(plan, Draw(seed), (HORIZON, HORIZON), *causes(catalog, plan))
        asked = query.asking(instances.take(np.arange(0, len(instances), 2)))
        assert blocks.traced
        for block in blocks.blocks:
            expected = query.run(trees.text(on_perturbed(query.selecting(list(block.reads)), graph, change)), asked)
            assert blocks.goes_by_causes(block, change)
            assert blocks.compute(block, asked, change).values == expected.values
