"""The reported figure is what `predict` gives on the databases that `perturb` writes."""

import numpy as np
import pytest
import torch

import whyview
from support.databases import run_views, untrained
from support.random_databases import random_database, random_explanation
from whyview.explainers.kinds.network_predictor import NetworkPredictor
from whyview.explainers.kinds.opening import open_subject
from whyview.explainers.options import LANGUAGES, ScoreOptions
from whyview.explainers.scopes.opening import OUTCOMES
from whyview.explainers.score import score
from whyview.sql.database import Database
from whyview.sql.views.write import script, views


def by_predict(subject, sql, folder, seed, **strategies):
    """The class-balanced deviation on one written database."""
    database, model, task = subject
    whyview.perturb(database, task, sql, folder / "other.duckdb", seed=seed, **strategies)
    before, after = (whyview.predict(path, model, task).prediction for path in (database, folder / "other.duckdb"))
    return (before - after).abs().groupby(whyview.instances(database, task).y).mean().mean()


@pytest.mark.parametrize("seed", [s if s < 6 else pytest.param(s, marks=pytest.mark.slow) for s in range(36)])
def test_on_random_schemas_one_sample_is_exactly_the_written_database(seed, tmp_path):
    language, path = LANGUAGES[seed % 6], tmp_path / "db.duckdb"
    strategies = {
        "permutation": ("joint", "independent")[seed // 6 % 2],
        "replacement": ("frequency", "uniform")[seed // 12 % 2],
    }
    task = random_database(path, seed)
    with Database(path) as database:
        model = untrained(database, task, {"neighbors": (4, 3)})
        explanation = random_explanation(database.catalog, task.entity_table, language, seed)
        sql = script(views(explanation, database.catalog, task.entity_table, "join" in language))
    scored = whyview.score(path, model, "task", sql, instances="all", samples=1, seed=seed, details=True, **strategies)
    assert scored.deviation.mean == pytest.approx(
        by_predict((path, model, "task"), sql, tmp_path, seed, **strategies), abs=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_on_random_schemas_a_search_ends_in_views_that_score_the_same(seed, tmp_path):
    path = tmp_path / "db.duckdb"
    task = random_database(path, seed)
    with Database(path) as database:
        model = untrained(database, task, {"neighbors": (4, 3)})
    result = whyview.explain(path, model, "task", language=LANGUAGES[seed % 6], penalty=0.0005, samples=2)
    assert run_views(path, result)
    assert whyview.score(path, model, "task", result.sql, samples=2).deviation == result.deviation


@pytest.mark.slow
@pytest.mark.parametrize("language", LANGUAGES)
def test_on_formula_one_within_the_standard_error(imported, language, tmp_path):
    subject = imported("f1-driver-dnf")
    sql = whyview.explain(*subject, language=language, max_size=3, details=False).sql
    scored = whyview.score(*subject, sql, instances="all").deviation
    found = []
    for seed in range(1, 6):
        whyview.perturb(subject.database, subject.task, sql, tmp_path / "other.duckdb", seed=seed)
        before, after = (
            whyview.predict(p, subject.model, subject.task) for p in (subject.database, tmp_path / "other.duckdb")
        )
        labels = whyview.instances(subject.database, subject.task).did_not_finish
        found.append((before.prediction - after.prediction).abs().groupby(labels).mean().mean())
    # Two independent estimates, each with about this standard error.
    assert abs(np.mean(found) - scored.mean) < 2 * np.sqrt(2) * scored.stderr


@pytest.mark.parametrize("engine", ["fast", "plain"])
def test_keeping_everything_scores_exactly_zero(shop, engine):
    everything = "".join(f"CREATE VIEW v_{t} AS SELECT * FROM {t};" for t in ("customers", "orders", "products"))
    result = whyview.score(*shop, everything, engine=engine)
    assert (result.deviation.mean, result.deviation.stderr, result.retention) == (0, 0, 1)
    assert result.empty_deviation.mean > 0.001 and result.measured_on.engine == engine


def test_keeping_every_column_of_a_reference_checkpoint_scores_exactly_zero(imported):
    result = whyview.explain(*imported("f1-driver-position"), method="random", max_size=100, details=False, samples=1)
    assert result.deviation.mean == 0 and result.size == 23


def test_the_batch_size_changes_nothing(shop):
    found = []
    for size in (256, 7):
        with open_subject(*shop) as subject:
            subject.batch_size = size
            found.append(
                score(subject, "CREATE VIEW v AS SELECT id, age FROM customers", ScoreOptions()).deviation.mean
            )
    assert found[0] == pytest.approx(found[1], abs=1e-6)


def test_the_distances():
    def between(kind, before, after):
        return OUTCOMES[kind](None, None).distance(torch.tensor(before), torch.tensor(after)).tolist()

    assert between("binary", [[0.75], [0.0]], [[0.25], [0.0]]) == [0.5, 0.0]
    assert between("regression", [[3.0], [0.0], [-1.0]], [[1.0], [0.0], [2.0]]) == [0.5, 0.0, 1.0]
    assert between("multiclass", [[0.5, 0.5, 0.0]], [[0.0, 0.75, 0.25]]) == [0.5]


@pytest.mark.parametrize("language", ["projection", "join-projection"])
@pytest.mark.slow
def test_the_views_of_one_entity_keep_the_invariant_and_the_score(shop, tmp_path, language):
    one = {"entity": 3, "at": "2020-02-10", "samples": 3}
    result = whyview.explain(
        *shop, language=language, keep=["orders.amount", "products.price"], exclude="customers.city", **one
    )
    rows = run_views(shop.database, result)
    orders = next(found for name, found in rows.items() if name.startswith("why_orders"))
    assert orders and all(row[1] == 3 and str(row[3]) <= "2020-02-10 00:00:00" for row in orders)
    whyview.perturb(shop.database, shop.task, result.sql, tmp_path / "other.duckdb")
    after = run_views(tmp_path / "other.duckdb", result)
    assert all(sorted(map(repr, rows[name])) == sorted(map(repr, after[name])) for name in rows)
    again = whyview.score(*shop, result.sql, **one)
    assert (again.deviation, again.size, again.predicates) == (result.deviation, result.size, [])
    assert result.measured_on.at == "2020-02-10 00:00:00" and result.measured_on.instances == 1


def test_a_gpus_rounding_is_no_deviation(shop, monkeypatch):
    predict, everything = NetworkPredictor.predict, whyview.explain(*shop, max_deviation=0, details=False).sql

    def unordered(self, *given):
        self.rounding, found = 1e-6, predict(self, *given)
        return found * np.random.default_rng(0).uniform(1 - 2e-7, 1 + 2e-7, found.shape)

    monkeypatch.setattr(NetworkPredictor, "predict", unordered)
    assert whyview.score(*shop, everything).deviation.mean == 0
