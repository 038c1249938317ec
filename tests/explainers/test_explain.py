"""The options of a search, and what a result holds."""

import duckdb
import numpy as np
import pytest

import whyview
from support.databases import run_views
from whyview import WhyviewError
from whyview.explainers.kinds.opening import open_subject
from whyview.explainers.options import LANGUAGES, ExplainOptions
from whyview.explainers.scopes.opening import open_study
from whyview.explainers.search import refine
from whyview.explainers.search.atoms import cuts
from whyview.explainers.search.goal import Goal
from whyview.explainers.search.proposals import Proposal
from whyview.explainers.search.rounds import Rounds
from whyview.explainers.search.spaces import ColumnSpace, Wishes

# The untrained model's predictions lie close together, so a part is worth little.
FINE = {"penalty": 0.0002, "details": False, "instances": 40, "samples": 2}


@pytest.mark.parametrize("language", LANGUAGES)
def test_each_language_gives_views_that_run_and_score_the_same(shop, language):
    result = whyview.explain(*shop, language=language, **FINE)
    assert run_views(shop.database, result)["why_customers"] is not None
    assert result.size == len(result.columns) + len(result.joins) + len(result.predicates) > 0
    for part, chosen in (("projection", result.columns), ("join", result.joins), ("selection", result.predicates)):
        assert part in language or not chosen
    sizes = [point.size for point in result.frontier]
    assert sizes == sorted(set(sizes)) and (sizes[0], sizes[-1]) == (0, result.size) and len(sizes) > result.size / 2
    assert result.frontier[-1].deviation == result.deviation.mean < result.empty_deviation.mean
    for point in (result.frontier[len(sizes) // 2], result.frontier[-1]):
        assert whyview.score(*shop, point.sql, instances=40, samples=2).deviation.mean == point.deviation


@pytest.mark.slow
def test_a_composite_is_no_worse_at_any_size_than_the_same_without_filters(imported):
    plain, filtered = (
        whyview.explain(*imported("f1-driver-dnf"), language=language, details=False)
        for language in ("join-projection", "join-projection-selection")
    )
    assert filtered.predicates and filtered.size > plain.size
    for ours, theirs in zip(filtered.frontier, plain.frontier, strict=False):
        assert ours.size == theirs.size and ours.deviation <= theirs.deviation + theirs.stderr


def test_the_same_seed_gives_the_same_sql_on_either_engine(shop):
    first, again, plain = (
        whyview.explain(*shop, seed=4, engine=engine, **FINE) for engine in ("fast", "fast", "plain")
    )
    assert first.model_dump(exclude={"seconds"}) == again.model_dump(exclude={"seconds"})
    assert plain.sql == first.sql and plain.deviation.mean == pytest.approx(first.deviation.mean, abs=1e-4)


@pytest.mark.parametrize("instances", [100, 500, "all"])
@pytest.mark.slow
def test_the_search_never_sees_the_measured_instances_or_seeds(imported, instances):
    with open_subject(*imported("f1-driver-dnf")) as subject:
        study = open_study(subject, ExplainOptions(instances=instances), print)

        def identities(meter):
            return set(zip(meter.balanced.instances.rows, meter.balanced.instances.times, strict=True))

        assert len(identities(study.meter)) == (566 if instances == "all" else instances)
        assert np.bincount(study.meter.balanced.classes, study.meter.balanced.weights) == pytest.approx([0.5, 0.5])
        for meter in map(study.search_meter, range(12)):
            assert not identities(meter) & identities(study.meter) and not set(meter.draws) & set(study.meter.draws)


@pytest.mark.slow
def test_on_a_reference_checkpoint(imported):
    result = whyview.explain(*imported("f1-driver-dnf"))
    assert {"results.grid", "results.statusId", "drivers.code"} <= set(result.columns)
    assert result.deviation.mean < result.empty_deviation.mean / 4
    assert not any(dead in result.sql for dead in ("milliseconds", "fastestLap", "rank"))
    assert [view.name for view in result.views if "circuits" in view.name] == [] and len(result.views) == 6
    assert {rank.name for rank in result.ranking} == set(result.columns)
    assert [rank.without.mean for rank in result.ranking] == sorted(
        (r.without.mean for r in result.ranking), reverse=True
    )
    assert {found.name: found.trend for found in result.direction}["results.grid"] == "rises"
    with duckdb.connect(imported("f1-driver-dnf").database, read_only=True) as connection:
        for found in result.direction:
            names, shares, means = zip(*connection.execute(found.sql).fetchall(), strict=True)
            assert list(names) == [cohort.value for cohort in found.cohorts] and sum(shares) == pytest.approx(1)
            assert means == pytest.approx([cohort.mean_prediction for cohort in found.cohorts])


def test_cohorts_use_only_rows_that_are_visible_at_each_instances_time(shop):
    (found,) = whyview.explain(*shop, language="join", max_size=1, where="id = 2", split="train").direction
    with duckdb.connect(shop.database, read_only=True) as connection:
        query = "SELECT count(*) FROM orders WHERE customer = 2 AND day <= DATE '2020-01-01' + ?::INT"
        early, late = (connection.execute(query, [days]).fetchone()[0] for days in (30, 60))
        counts = connection.execute(
            found.sql.rpartition(") SELECT ")[0] + ")" + " SELECT value FROM per_instance"
        ).fetchall()
    assert sorted(counts) == [(early,), (late,)] and early < late


@pytest.mark.parametrize("method", ["mask", "paper", "pfi", "local-impact", "greedy", "random"])
@pytest.mark.slow
def test_size_keep_and_exclude(shop, method):
    wishes = {"keep": "products.price", "exclude": ["Customers.city"], "max_size": 3}
    result = whyview.explain(*shop, method=method, details=False, instances=40, **wishes)
    assert result.size == 3 and "products.price" in result.columns and "customers.city" not in result.columns


def test_keeping_a_far_join_keeps_the_way_there(shop):
    result = whyview.explain(*shop, language="join", keep="orders.product", **FINE | {"penalty": 1})
    assert result.joins == ["orders.customer", "orders.product"]
    assert whyview.explain(*shop, language="join", exclude="orders.customer", **FINE).joins == []
    kept = whyview.explain(*shop, language="join", exclude="orders.product", max_size=5, details=False)
    assert kept.joins == ["orders.customer"] and "product" not in kept.sql


def test_max_deviation_is_met_with_few_parts_or_the_result_says_that_it_is_not(shop):
    empty = whyview.explain(*shop, max_size=0, details=False).deviation.mean
    loose, tight = (whyview.explain(*shop, max_deviation=share * empty, details=False) for share in (0.8, 0))
    assert loose.deviation.mean <= 0.8 * empty and tight.deviation.mean == 0 and 0 < loose.size < tight.size
    assert (
        "above the 0 that was asked" in whyview.explain(*shop, max_deviation=0, max_size=1, details=False).warnings[-1]
    )


@pytest.mark.slow
def test_a_copy_of_a_column_is_called_interchangeable(tmp_path):
    path = whyview.generate("two-groups", tmp_path / "db.duckdb", entities=600)
    with duckdb.connect(path) as connection:
        connection.execute("ALTER TABLE customers ADD cost DOUBLE; UPDATE customers SET cost = price")

    def model(connection, instances):
        table = connection.table("customers").df().set_index("customer_id").loc[instances.customer_id]
        return (table.price + table.cost) / 180

    options = ExplainOptions(max_size=1)
    with open_subject(path, model, "label") as subject:
        study = open_study(subject, options, lambda *_: None)
        space = ColumnSpace(subject, Wishes(subject, options))
        found = refine.refine(Rounds(study), space, Goal.of(options), Proposal(frozenset(space.items), space.items))
    ((kept, others),) = found.alternatives.items()
    assert {kept.column, *(other.column for other in others)} == {"price", "cost"}


def test_selection_prints_merged_ranges_with_short_bounds_and_never_covers_the_table(shop):
    result = whyview.explain(
        *shop, language="selection", on=["customers.born", "orders.amount"], max_size=6, details=False
    )
    rows = run_views(shop.database, result)
    assert 0 < len(rows["why_customers"]) < 120 and len(rows["why_orders"]) < 900 and len(rows["why_products"]) == 8
    bounds = [word for p in result.predicates for word in p.sql.split() if word[-1] in "0123456789'"]
    assert len(set(bounds)) == len(bounds) > 0, "two ranges that meet were not merged"
    assert all(len(bound) <= 4 or bound.endswith("-01-01'") for bound in bounds)


def test_cuts_are_short_and_part_the_values_evenly():
    values = np.sort(np.random.default_rng(0).gamma(2, 1234.5, 5000))
    found = [float(cut.text) for cut in cuts(values, "real", 8)]
    assert all(cut % 100 == 0 for cut in found)
    assert np.searchsorted(values, found) / 5000 == pytest.approx(np.arange(1, 8) / 8, abs=0.032)
    assert [cut.text for cut in cuts(np.array([0.0] * 90 + list(range(1, 31))), "integer", 4)][:1] == ["1"]


@pytest.mark.slow
def test_compare_holds_every_method_to_one_size(shop):
    found = whyview.compare(*shop, ["mask", "pfi", "greedy", "random"], **FINE)
    assert [(result.method, result.size) for result in found.results] == [
        (m, found.size) for m in ("mask", "pfi", "greedy", "random")
    ]
    assert len({result.empty_deviation for result in found.results}) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"language": "sql"}, "language: Input should be 'projection'"),
        ({"max_size": -1}, "max_size"),
        ({"nope": 1}, "nope"),
        ({"keep": "orders.amout"}, r"orders\.amount"),
        ({"keep": "orders.day"}, "always shown"),
        ({"keep": "orders.amount", "exclude": "orders.amount"}, "both"),
        ({"keep": ["orders.amount", "orders.channel"], "max_size": 1}, "more than the max size"),
        ({"exclude": "orders.customer"}, "language with join"),
        ({"on": "orders.amount"}, "language with selection"),
        ({"on": "orders.id", "language": "selection"}, "it is a key"),
        ({"where": "nope = 1"}, "nope"),
        ({"where": "age < 0"}, "no val instances that match"),
        ({"where": "1 = 1; DROP TABLE orders"}, "one SQL condition"),
        ({"where": "EXISTS (SELECT * FROM read_csv('x.csv'))"}, "cannot be run"),
        ({"entity": "1' OR '1"}, "has no row"),
        ({"entity": 1, "at": "soon"}, "Cannot read 'soon'"),
        ({"split": "test"}, "no test instances"),
    ],
    ids=str,
)
def test_a_bad_option_is_named(shop, options, message):
    with pytest.raises(WhyviewError, match=message):
        whyview.explain(*shop, **options)


def test_raising_from_progress_stops_the_job_and_frees_the_database(shop):
    def progress(stage, done):
        if stage.startswith("Refining"):
            raise TimeoutError

    with pytest.raises(TimeoutError):
        whyview.explain(*shop, progress=progress)
    with duckdb.connect(shop.database) as connection:
        assert connection.table("products").shape[0] == 8
