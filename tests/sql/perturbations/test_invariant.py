"""The one rule and its invariant, over random schemas, all languages and all strategies."""

from collections import Counter

import duckdb
import pytest

from support.random_databases import random_database, random_explanation
from whyview.explainers.options import LANGUAGES
from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.database import Database
from whyview.sql.perturbations.plan import Planner
from whyview.sql.perturbations.rewire import written as written_by
from whyview.sql.perturbations.rewrite import perturb, perturbed_table
from whyview.sql.perturbations.shuffle import shuffles_in
from whyview.sql.perturbations.steps import Draw
from whyview.sql.views.parse import parse_views
from whyview.sql.views.write import script, views

STRATEGIES = [(p, r) for p in ("joint", "independent") for r in ("frequency", "uniform")]

# Consecutive seeds walk through every language with every strategy.
SEEDS = [seed if seed < 12 else pytest.param(seed, marks=pytest.mark.slow) for seed in range(96)]


def read(connection, name):
    return connection.execute(trees.text(trees.fill("SELECT * FROM $t", t=trees.table(name)))).fetchall()


def bag(table, content, columns):
    positions = [list(table.columns).index(column) for column in columns]
    return Counter(tuple(row[at] for at in positions) for row in content)


@pytest.mark.parametrize("seed", SEEDS)
def test_perturbation_keeps_what_it_promises(seed, tmp_path):
    language, (permutation, replacement) = LANGUAGES[seed % 6], STRATEGIES[seed // 6 % 4]
    original, other = tmp_path / "original.duckdb", tmp_path / "other.duckdb"
    task = random_database(original, seed)
    with Database(original) as database:
        catalog = database.catalog
    explanation = random_explanation(catalog, task.entity_table, language, seed)
    statements = views(explanation, catalog, task.entity_table, joined="join" in language)
    assert parse_views(script(statements), catalog).explanation == explanation

    perturb(original, "task", script(statements), other, seed=seed, permutation=permutation, replacement=replacement)
    plan = Planner(catalog, task, permutation, replacement).plan(explanation)
    with duckdb.connect(original) as before, duckdb.connect(other) as after:
        for view in statements:
            before.execute(view.sql), after.execute(view.sql)
            assert Counter(read(before, view.name)) == Counter(read(after, view.name)), view.sql
        before.execute("SET threads = 1")
        for name, table in catalog.tables.items():
            old, new = read(before, name), [row[: len(table.columns)] for row in read(after, name)]
            query = perturbed_table(catalog, name, plan, rows.horizon_of(task), Draw(seed))
            assert before.execute(trees.text(query)).fetchall() == new, "one thread gives other rows than two"
            check_table(before, catalog, task, plan, table, old, new)
            if permutation == "joint":
                hidden = [c for c in catalog.data_columns(name) if c not in explanation.pinned(name)]
                assert bag(table, old, hidden) == bag(table, new, hidden)


@pytest.mark.parametrize("seed", range(4))
def test_a_plan_does_not_depend_on_those_made_before_it(seed, tmp_path):
    task = random_database(tmp_path / "random.duckdb", seed)
    with Database(tmp_path / "random.duckdb") as database:
        catalog = database.catalog
    planner = Planner(catalog, task, *STRATEGIES[seed])
    for turn in range(30):
        explanation = random_explanation(catalog, task.entity_table, LANGUAGES[turn % 6], turn)
        assert planner.plan(explanation) == Planner(catalog, task, *STRATEGIES[seed]).plan(explanation)


def check_table(connection, catalog, task, plan, table, old, new):
    for column in catalog.data_columns(table.name):
        assert bag(table, old, [column]) == bag(table, new, [column])
    for step in shuffles_in(plan):
        if step.traders.table == table.name:
            assert bag(table, old, step.columns) == bag(table, new, step.columns)
    beyond = trees.fill(
        "SELECT r FROM $rows AS s WHERE NOT coalesce($exists, FALSE)",
        rows=rows.rows(catalog, table.name),
        exists=rows.in_horizon(table, rows.horizon_of(task)),
    )
    for (position,) in connection.execute(trees.text(beyond)).fetchall():
        assert old[position] == new[position]
    rewires = [rewire for step in plan if step.resamples for rewire in step.rewires]
    written = written_by(rewires, table.name)
    for at, column in enumerate(table.columns):
        if column in written:
            assert [row[at] is None for row in old] == [row[at] is None for row in new]
        elif column not in catalog.data_columns(table.name):
            assert [row[at] for row in old] == [row[at] for row in new]
    for step in rewires:
        key = step.key
        alone = written & set(key.columns) == set(step.written) and not written_by(rewires, key.parent) & set(
            key.parent_columns
        )
        if key.table == table.name and step.replacement == "frequency" and alone and not overlaps(table, key):
            assert fan_outs(connection, catalog, task, key, old) == fan_outs(connection, catalog, task, key, new)


def overlaps(table, key):
    return any(
        other != key and set(other.columns) & set(key.columns) - {table.time_column} for other in table.foreign_keys
    )


def fan_outs(connection, catalog, task, key, content):
    """How many key values occur once, twice, ... among the rows within the horizon."""
    table = catalog.tables[key.table]
    within = trees.fill(
        "SELECT r FROM $rows AS s WHERE $exists",
        rows=rows.rows(catalog, table.name),
        exists=rows.in_horizon(table, rows.horizon_of(task)),
    )
    visible = [content[position] for (position,) in connection.execute(trees.text(within)).fetchall()]
    return Counter(bag(table, visible, key.columns).values())
