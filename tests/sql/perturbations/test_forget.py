"""Removing old rows: the sampler's twin sees what the SQL leaves, over random schemas."""

import numpy as np

from support.random_databases import HORIZON, random_database
from whyview.models.bundles.manifest import Sampling
from whyview.models.sampler import sample
from whyview.sql.catalog.paths import relations
from whyview.sql.database import Database
from whyview.sql.graph.graph import Graph
from whyview.sql.perturbations.forget import Forget
from whyview.sql.perturbations.rewrite import perturbed_table
from whyview.sql.perturbations.steps import Draw, Twin

DAY = 86_400


def neighbours(shape, key, start, rows):
    """By table, the (instance, row) pairs one join away from `rows`."""
    found = sample(shape, [key], Sampling(neighbors=(-1,)), start, rows, np.full(len(rows), HORIZON))
    return {
        (relation, int(target), int(found.nodes[relation.source].rows[source]))
        for relation, edges in found.edges.items()
        for source, target in zip(*edges, strict=True)
    }


def test_the_twin_reaches_just_the_rows_that_the_sql_keeps(tmp_path):
    lost = kept = 0
    for seed in range(16):
        random_database(tmp_path / f"{seed}.duckdb", seed)
        with Database(tmp_path / f"{seed}.duckdb") as database:
            graph = Graph(database, HORIZON, True)
            for hop in relations(database.catalog.foreign_keys):
                if (times := graph.times(hop.target)) is None or not len(rows := graph.existing(hop.source)):
                    continue
                plan, rows = (Forget(hop.target, DAY * (1 + seed % 2)),), rows.astype(np.int64)
                moments = (HORIZON, HORIZON)
                left = perturbed_table(database.catalog, hop.target, plan, HORIZON, Draw(0), "age", moments=moments)
                stays = np.isin(times, database.query(left)["age"].to_numpy())
                before = neighbours(graph, hop.key, hop.source, rows)
                after = neighbours(Twin(graph, plan, Draw(0)), hop.key, hop.source, rows)
                assert after == {edge for edge in before if stays[edge[2]]}
                lost, kept = lost + len(before - after), kept + len(after)
    assert lost > 50 and kept > 50
