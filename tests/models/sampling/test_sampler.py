import tracemalloc
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

import whyview
from support.databases import shop
from support.random_databases import random_database, random_explanation
from whyview.models.bundles.manifest import Sampling
from whyview.models.sampler import sample
from whyview.sql.catalog.paths import relations
from whyview.sql.catalog.rows import horizon_of
from whyview.sql.database import Database
from whyview.sql.graph import graph as graph_module
from whyview.sql.graph.graph import Graph, among
from whyview.sql.perturbations.plan import Planner
from whyview.sql.perturbations.rewire import Rewire
from whyview.sql.perturbations.rewiring import rewiring
from whyview.sql.perturbations.steps import Draw, Twin
from whyview.sql.tasks.instances import find_task, read_instances
from whyview.sql.views.write import script, views


def graph_of(database, task):
    return Graph(database, horizon_of(task), task.time_column is not None)


def edges_of(found):
    """{(instance, relation, source row, target row)}, checking that no edge leaves its instance."""
    edges = Counter()
    for relation, (sources, targets) in found.edges.items():
        source, target = found.nodes[relation.source], found.nodes[relation.target]
        assert (source.instances[sources] == target.instances[targets]).all()
        assert (np.diff(targets) >= 0).all()
        rows = zip(source.instances[sources], source.rows[sources], target.rows[targets], strict=True)
        edges.update((int(instance), relation, int(a), int(b)) for instance, a, b in rows)
    return edges


def by_hand(database, task, instances, limits):
    """The sampler's definition, one node at a time, for the strategy "last"."""
    tables = {name: database.connection.execute(f"SELECT * FROM {name}").df() for name in database.catalog.tables}
    orders = tables["orders"].assign(t=tables["orders"].day.astype("datetime64[s]").astype(int))
    edges = Counter()
    for instance, (row, time) in enumerate(zip(instances.rows, instances.times, strict=True)):
        visible = orders[orders.t <= min(time, task.horizon)].sort_values(["t", "id"])
        seen = {("customers", row)}
        frontier = set(seen)
        for limit in limits:
            reached = set()
            for table, node in frontier:
                for relation in (r for r in relations(database.catalog.foreign_keys) if r.target == table):
                    (column,) = relation.key.columns
                    found = (
                        visible.id[visible[column] == node].tail(limit)
                        if relation.to_parent
                        else orders[column][[node]].dropna()
                    )
                    edges.update((instance, relation, int(other), int(node)) for other in found)
                    reached |= {(relation.source, int(other)) for other in found}
            frontier, seen = reached - seen, seen | reached
    return edges


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    with Database(shop(tmp_path_factory.mktemp("sampler") / "shop.duckdb")) as database:
        task = find_task(database, "churn")
        yield database, task, graph_of(database, task), read_instances(database, task, "all")


def sampled(opened, instances, seed=0, **settings):
    database, _, graph, _ = opened
    return sample(
        graph, database.catalog.foreign_keys, Sampling(**settings), "customers", instances.rows, instances.times, seed
    )


def test_it_matches_its_definition(opened):
    database, task, _, instances = opened
    instances = instances.take(np.arange(0, 120, 9))
    found = sampled(opened, instances, neighbors=(5, 3, 2))
    assert edges_of(found) == by_hand(database, task, instances, (5, 3, 2))
    for nodes in found.nodes.values():
        assert len(set(zip(nodes.instances, nodes.rows, strict=True))) == len(nodes.rows)
    assert list(found.nodes["customers"].rows[: len(instances)]) == list(instances.rows)


def test_uniform_draws_every_visible_neighbour_equally_and_none_twice(opened):
    busiest = opened[3].take(np.array([40]))
    visible = sampled(opened, busiest, neighbors=(-1,)).nodes["orders"].rows
    counts = Counter()
    for seed in range(400):
        found = sampled(opened, busiest, seed, neighbors=(5,), strategy="uniform")
        assert len(found.nodes["orders"].rows) == 5
        counts.update(found.nodes["orders"].rows.tolist())
    assert set(counts) == set(visible) and len(visible) > 20
    assert chisquare(list(counts.values())).pvalue > 1e-3


def test_random_choices_do_not_depend_on_the_batch(opened):
    together = edges_of(sampled(opened, opened[3], neighbors=(3, 2), strategy="uniform"))
    alone = edges_of(sampled(opened, opened[3].take(np.array([80])), neighbors=(3, 2), strategy="uniform"))
    assert {edge[1:] for edge in together if edge[0] == 80} == {edge[1:] for edge in alone} != set()


@pytest.mark.parametrize("seed", [s if s < 10 else pytest.param(s, marks=pytest.mark.slow) for s in range(50)])
def test_rewiring_in_place_gives_the_graph_of_the_sql_perturbation(seed, tmp_path):
    task, replacement = random_database(tmp_path / "a.duckdb", seed), ("frequency", "frequency", "uniform")[seed % 3]
    with Database(tmp_path / "a.duckdb") as database:
        catalog, instances = database.catalog, read_instances(database, task, "all")
        explanation = random_explanation(catalog, task.entity_table, "join", seed)
        sql = script(views(explanation, catalog, task.entity_table, joined=True))
        whyview.perturb(database.path, "task", sql, tmp_path / "b.duckdb", seed=seed, replacement=replacement)
        plan = Planner(catalog, task, "joint", replacement).plan(explanation)
        with Database(tmp_path / "b.duckdb") as other:
            shapes = Twin(graph_of(database, task), plan, Draw(seed)), graph_of(other, task)
            settings = (
                catalog.foreign_keys,
                Sampling(neighbors=(4, 3, 3)),
                task.entity_table,
                instances.rows,
                instances.times,
            )
            ours, theirs = (edges_of(sample(shape, *settings)) for shape in shapes)
    assert ours == theirs


@pytest.mark.parametrize("ordered", [[], [3], [1, 2, 5]])
@pytest.mark.parametrize("values", [[], [6, 0, 3, 5, 1, 5]])
def test_among_is_isin_for_sorted_rows(ordered, values):
    found = among(np.array(ordered, np.int32), np.array(values, np.int64))
    assert found.dtype == bool and list(found) == [value in ordered for value in values]


def test_a_rewired_key_takes_memory_for_the_rows_asked_about_and_not_for_its_table(tmp_path):
    orders, asked = 100_000, np.arange(0, 20_000, 2_000)
    shop(tmp_path / "shop.duckdb", customers=20_000, orders=orders)
    with Database(tmp_path / "shop.duckdb") as database:
        (key,) = (key for key in database.catalog.foreign_keys if key.parent == "customers")
        plan, graph = (
            rewiring([Rewire(key, key.columns, "frequency")]),
            graph_of(database, find_task(database, "churn")),
        )
        Twin(graph, plan, Draw(0), memo := {}).link(key)
        tracemalloc.start()
        try:
            link = Twin(graph, plan, Draw(1), memo).link(key)
            children, start, end = link.children_of(asked)
            parents = [link.parents_of(children[a:b].astype(np.int64)) for a, b in zip(start, end, strict=True)]
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert list(np.concatenate(parents)) == list(np.repeat(asked, end - start)) != []
    assert peak < orders


def test_a_large_index_is_built_once_and_again_when_the_file_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(graph_module, "CACHE_FROM", 0)
    monkeypatch.setenv("WHYVIEW_CACHE", str(tmp_path / "cache"))
    builds, read_link = [], Graph.read_link
    monkeypatch.setattr(Graph, "read_link", lambda *arguments: builds.append(1) or read_link(*arguments))

    def children():
        with Database(tmp_path / "shop.duckdb") as database:
            return list(
                graph_of(database, find_task(database, "churn")).link(database.catalog.foreign_keys[0]).children
            )

    shop(tmp_path / "shop.duckdb")
    first = children()
    assert children() == first and len(builds) == 1
    next((tmp_path / "cache").rglob("children.npy")).write_bytes(b"damaged")
    assert children() == first and len(builds) == 2
    shop(tmp_path / "shop.duckdb", seed=1)
    assert children() != first and len(builds) == 3
    assert len(list((tmp_path / "cache").rglob("children.npy"))) == 1
