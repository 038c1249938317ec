"""One pair, or one entity's list."""

import pytest

import whyview
from support import shoppers
from support.databases import run_views
from whyview import WhyviewError, text


def test_the_views_of_a_pair_hold_just_the_earlier_purchases(shop_of, capsys):
    database, task = shop_of("again")
    item = int(whyview.instances(database, task).query("customer == 3")["product"].iloc[0][0])
    result = whyview.explain(database, shoppers.scorer("again"), task, entity=3, item=item, samples=3)
    sales = run_views(database, result)["why_sales"]
    assert [row[1:3] for row in sales] == [(3, item)] * 7
    assert (result.prediction, result.measured_on.item) == (7, str(item))
    assert [found.label for found in result.evidence] == [
        f"its 7 sales rows with product = {item}, without which the item has no score"
    ]
    text.show_result(result)
    assert f"customer = 3 AND product = {item}" in capsys.readouterr().out


@pytest.mark.parametrize("scorer", ["two-tower", "id-gnn"])
def test_a_pair_has_the_score_and_the_rank_that_predict_gives(network, scorer):
    second = whyview.predict(*network(scorer)).query("rank == 2").iloc[0]
    result = whyview.explain(*network(scorer), entity=second.customer, item=second["product"], samples=5)
    assert (result.rank, result.prediction) == (2, pytest.approx(second.raw_output, abs=1e-4))
    # A driver's error is a part of all sizes, as its share is. For an ID-GNN it is large: a pair may lose its score.
    sizes = abs(result.rest) + sum(abs(driver.effect) for driver in result.drivers)
    assert abs(result.rest) < 0.5 * result.spread + 2 * sizes * max(driver.stderr for driver in result.drivers)
    assert {driver.side for driver in result.drivers} <= {"entity", "item"}
    assert "The item's rank is 2" in result.summary


def test_one_entity_s_list_keeps_every_item(network):
    result = whyview.explain(*network("two-tower"), entity=3, details=False, keep=["products.category"])
    assert len(run_views(network("two-tower")[0], result)["why_products"]) == 40
    assert "of the top 5 for customers 3" in result.summary


def test_what_has_no_score_gets_one_clear_message(network, shop):
    listed = set(whyview.predict(*network("id-gnn")).query("customer == 3")["product"])
    for options, message in (
        ({"entity": 3, "item": min(set(range(40)) - listed)}, "no score for customers 3 and products"),
        ({"entity": 3, "item": 999}, "products has no row with id = 999. The nearest is"),
        ({"entity": 3, "at": "2020-01-01"}, "no history"),
        ({"item": 1}, "needs 'entity'"),
    ):
        with pytest.raises(WhyviewError, match=message):
            whyview.explain(*network("id-gnn"), **options)
    with pytest.raises(WhyviewError, match="'item' belongs to a recommendation task"):
        whyview.explain(*shop, entity=1, item=1)
