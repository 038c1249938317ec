"""A recommender's lists: what changes them, by how much, and on which side."""

import numpy as np
import pytest
import torch

import whyview
from support import planted, shoppers
from support.databases import run_views
from support.shoppers import K, changed
from whyview import WhyviewError
from whyview.explainers.options import LANGUAGES
from whyview.explainers.outcomes import lists as lists_module
from whyview.explainers.outcomes.lists import CLEAR, KEPT, Lists
from whyview.models.bundles.layout import node_types
from whyview.models.bundles.model import Model, load_model
from whyview.models.recommending.pairs import Scores

SCORERS = ("two-tower", "id-gnn")
KEYS = "CREATE VIEW c AS SELECT id FROM customers; CREATE VIEW p AS SELECT id FROM products;"
HISTORY = KEYS + "CREATE VIEW s AS SELECT id, customer, product, sold FROM sales;"


def shares(result, **wanted):
    return sum(d.share for d in result.drivers if all(getattr(d, name) == value for name, value in wanted.items()))


def assert_found(rule, result):
    if rule == "again":
        assert result.columns == []
        assert shares(result, side="entity", kind="count") > 0.85
    elif rule == "category":
        assert result.columns == ["products.category"]
        assert shares(result, column="category") > 0.7
    else:
        assert not [column for column in result.columns if column.startswith("customers.")]
        assert shares(result, side="item", table="sales") > 0.6
        assert shares(result, side="entity") < 0.05


@pytest.mark.parametrize("rule", shoppers.RULES)
def test_a_function_s_rule_comes_back(shop_of, rule):
    database, task = shop_of(rule)
    assert_found(rule, whyview.explain(database, shoppers.scorer(rule), task))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rule", shoppers.RULES)
def test_a_trained_model_s_rule_comes_back(tmp_path, rule, seed):
    database, task = shoppers.shop(tmp_path, rule, seed)
    model = whyview.train(database, task, tmp_path / "model", seed=seed)
    assert_found(rule, whyview.explain(database, model, task, seed=seed))
    joins = whyview.explain(database, model, task, language="join", details=False, seed=seed).joins
    assert joins == ["sales.customer", "sales.product"][rule == "popular" :]


def test_a_swap_of_close_scores_changes_a_list_but_not_clearly():
    items = np.tile(np.arange(4), (4, 1))
    original = np.array([[9, 5.01, 5, 0]] * 2 + [[9, -np.inf, -np.inf, -np.inf], [-np.inf] * 4])
    after = np.array([[9, 0, 5, 0], [9, 0, 0, 5], [9, 1, -np.inf, -np.inf], [1, 1, 1, 1]], dtype=float)
    lists = Lists(Scores(items, original), k=2, count=4, logits=True)
    lost = lists.outputs(Scores(items, original)) - lists.outputs(Scores(items, after))
    assert lost[:, KEPT].tolist() == [0.5, 0.5, 0.5, 1]
    assert lost[:, CLEAR] == pytest.approx([0, 0.5, 0.5, 0], abs=1e-3)


@pytest.mark.parametrize("views", [HISTORY, KEYS + "CREATE VIEW s AS SELECT id, customer, sold, discount FROM sales;"])
@pytest.mark.parametrize("scorer", SCORERS)
def test_predict_on_a_perturbed_database_changes_the_lists_as_score_says(network, scorer, views, tmp_path):
    database, model, task = network(scorer)
    whyview.perturb(database, task, views, tmp_path / "perturbed.duckdb", seed=4)
    seen = changed(
        whyview.predict(database, model, task), whyview.predict(tmp_path / "perturbed.duckdb", model, "task")
    )
    reported = whyview.score(database, model, task, views, instances="all", samples=1, seed=4).deviation
    assert seen > 0.02 or views == HISTORY
    assert reported.mean == pytest.approx(seen, abs=0.01)


@pytest.mark.parametrize("language", LANGUAGES)
def test_views_of_every_language_run_and_are_the_same_on_a_perturbed_database(network, language, tmp_path):
    database, model, task = network(SCORERS[LANGUAGES.index(language) % 2])
    result = whyview.explain(database, model, task, language=language, details=False)
    whyview.perturb(database, task, result.sql, tmp_path / "perturbed.duckdb")
    before, after = (run_views(each, result) for each in (database, tmp_path / "perturbed.duckdb"))
    assert {name: sorted(rows) for name, rows in before.items()} == {name: sorted(rows) for name, rows in after.items()}
    assert whyview.score(database, model, task, result.sql).deviation == result.deviation
    assert f"of the top {K} changes" in result.summary


@pytest.mark.parametrize("scorer", SCORERS)
def test_both_engines_agree(network, scorer):
    fast, plain = (whyview.score(*network(scorer), HISTORY, engine=engine) for engine in ("fast", "plain"))
    assert plain.deviation.mean == pytest.approx(fast.deviation.mean, abs=0.005)


def test_among_many_items_the_figure_is_a_lower_bound_and_says_so(shop_of, monkeypatch):
    database, task = shop_of("category")
    arguments = (database, shoppers.scorer("category"), task, HISTORY)
    exact = whyview.score(*arguments)
    monkeypatch.setattr(lists_module, "_PAIRS", (100, 100))
    bounded = whyview.score(*arguments)
    assert exact.measured_on.candidates is None and K < bounded.measured_on.candidates < 40
    assert 0 < bounded.deviation.mean < exact.deviation.mean
    assert "candidates" in bounded.summary and "candidates" not in exact.summary


def with_vectors(path, keys, size=50):
    """The model at `path`, with learned vectors for the products `keys`."""
    model = load_model(path)
    own = {"shallow_keys": tuple(map(str, keys)), "shallow_rows": len(keys)}
    tables = tuple(t.model_copy(update=own if t.name == "products" else {}) for t in model.manifest.tables)
    vectors = size * torch.randn(len(keys), 32, generator=torch.Generator().manual_seed(0))
    weights = {**model.weights, f"embedding_dict.{node_types(model.manifest)['products']}.weight": vectors}
    return Model(model.manifest.model_copy(update={"tables": tables}), weights)


def test_learned_vectors_are_reported_as_item_identity(network):
    database, model, task = network("two-tower")
    result = whyview.explain(database, with_vectors(model, range(37)), task)
    first = result.drivers[0]
    assert (first.kind, first.label, first.side, first.cohorts) == ("identity", "item identity", "item", [])
    assert any("never saw 3 of the 40 rows of products" in warning for warning in result.warnings)


@pytest.mark.parametrize("size", [0, 0.001])
def test_learned_vectors_that_carry_nothing_are_reported_too(network, size):
    database, model, task = network("two-tower")
    result = whyview.explain(database, with_vectors(model, range(40), size), task)
    (identity,) = (driver for driver in result.drivers if driver.kind == "identity")
    assert identity.share < 0.01 and "item identity" not in result.summary


def test_compare_diff_and_audit_work_and_distill_and_retrain_refuse(network):
    database, towers, task = network("two-tower")
    compared = whyview.compare(database, towers, task, ["mask", "greedy"], max_size=1)
    assert [result.size for result in compared.results] == [1, 1]
    difference = whyview.diff(database, towers, network("id-gnn")[1], task, results=compared.results)
    assert difference.first.on_own_model == compared.results[0].deviation != difference.first.on_other_model
    audit = whyview.audit(database, shoppers.scorer("category"), task, forbid=["products.category", "customers.age"])
    assert [verdict.relies for verdict in audit.forbidden] == [True, False]
    assert audit.metric == "map" and audit.quality > 0.3 and not audit.findings
    for refused in (whyview.distill, lambda *given: whyview.retrain(*given, HISTORY)):
        with pytest.raises(WhyviewError, match="A recommender cannot be"):
            refused(database, towers, task)


def test_labels_that_are_in_plain_sight_are_an_alarm(shop_of, tmp_path):
    database, _ = shop_of("again")
    task = tmp_path / "task.yaml"
    task.write_text("{entity: customers, item: products, query: 'SELECT customer, product FROM sales', key: customer, "
                    "label: product}")  # fmt: skip

    def bought(connection, pairs):
        return connection.execute("SELECT DISTINCT customer, product, 1.0 AS prediction FROM sales").df()

    audit = whyview.audit(database, bought, task)
    assert [(finding.kind, finding.column) for finding in audit.findings] == [("row-leak", "sales.product")]
    assert audit.quality == 1


def test_lists_that_hold_every_item_are_predicted_but_not_explained(network, tmp_path, caplog):
    database, model, task = network("two-tower")
    (tmp_path / "task.yaml").write_text(task.read_text().replace(f"k: {K}", "k: 99"))
    assert whyview.predict(database, model, tmp_path / "task.yaml").groupby("customer").size().unique() == [40]
    assert "only 40 rows" in caplog.text
    with pytest.raises(WhyviewError, match="k is 99, and products has only 40 rows"):
        whyview.explain(database, model, tmp_path / "task.yaml")


def test_a_function_s_scores_are_checked(shop_of):
    database, task = shop_of("again")
    for returned, message in ((lambda pairs: [1.0], "one per pair"), (lambda pairs: [np.inf] * len(pairs), "finite")):
        with pytest.raises(WhyviewError, match=message):
            whyview.score(database, lambda _, pairs, returned=returned: returned(pairs), task, HISTORY)


@pytest.mark.slow
@pytest.mark.parametrize("whose", ["own", "buyers"])
def test_an_entity_s_own_column_is_told_from_that_of_an_item_s_buyers(tmp_path, whose):
    random = np.random.default_rng(0)
    tables = {
        "users": {"id": np.arange(300), "taste": random.normal(size=300), "next": np.arange(300) % 30},
        "items": {"id": np.arange(30), "style": random.normal(size=30)},
        "sales": {"id": np.arange(400), "buyer": random.integers(0, 300, 400), "item": random.integers(0, 30, 400)},
    }
    schema = {name: {"primary_key": "id"} for name in tables}
    schema["sales"]["foreign_keys"] = {"buyer": "users", "item": "items"}
    database, task = planted.database(tmp_path, tables, {"entity": "users", "item": "items", "label": "next"}, schema)

    def model(connection, pairs):
        read = {name: connection.execute(f"FROM {name} ORDER BY id").df() for name in tables}
        taste, sales = read["users"].taste.to_numpy(), read["sales"]
        scores = np.outer(taste, read["items"]["style"])
        if whose == "buyers":
            scores[:] = np.bincount(sales["item"], taste[sales.buyer], 30)
        scores[sales.buyer, sales["item"]] = np.nan
        return scores[pairs.iloc[:, 0], pairs.iloc[:, -1]]

    result = whyview.explain(database, model, task, samples=2)
    own, all_ways = shares(result, column="taste", side="entity", path=[]), shares(result, column="taste")
    assert all_ways > 0.1 and (own == all_ways if whose == "own" else own < all_ways / 3)
