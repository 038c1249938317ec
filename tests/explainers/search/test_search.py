"""The parts of the default search: the sweep, the rounds and the race."""

from contextlib import contextmanager

import numpy as np
import pytest
import torch

import whyview
from whyview.explainers.kinds.batches import Batch
from whyview.explainers.kinds.opening import open_subject
from whyview.explainers.languages import whole
from whyview.explainers.measuring.donors import SqlDonors
from whyview.explainers.options import ExplainOptions
from whyview.explainers.scopes.opening import open_study
from whyview.explainers.search import proposals as masks
from whyview.explainers.search.frontier import shrinking
from whyview.explainers.search.goal import Goal
from whyview.explainers.search.masks import masking_for
from whyview.explainers.search.refine import refine
from whyview.explainers.search.rounds import MOST_ROUNDS, ROUNDS, Rounds, expected_gain
from whyview.explainers.search.row_space import RowSpace
from whyview.explainers.search.spaces import ColumnSpace, JoinSpace, Space, Wishes
from whyview.models.bundles.model import load_model
from whyview.models.engines.engine import Mix
from whyview.models.recent import Recent
from whyview.sql.progress import silent


@contextmanager
def searching(case, **options):
    settings = ExplainOptions(**options)
    with open_subject(*case) as subject:
        study = open_study(subject, settings, silent)
        yield Rounds(study), ColumnSpace(subject, Wishes(subject, settings))


def keeping(space, *names):
    return space.explanation(frozenset(item for item in space.items if str(item) in names))


def test_the_masks_gradients_integrate_to_the_deviation_of_keeping_nothing(shop):
    with searching(shop) as (rounds, space), torch.enable_grad():
        masking, unsettled = masking_for(rounds, space, published=False), np.zeros(len(space.items), dtype=bool)
        levels = (np.arange(100) + 0.5) / 100
        slopes = [float(masks._slope(rounds, masking, 0, masking.start(level), unsettled).sum()) for level in levels]
        assert -np.mean(slopes) == pytest.approx(rounds.deviation(keeping(space), 1), rel=0.02)


@pytest.mark.parametrize("engine", ["fast", "plain"])
@pytest.mark.parametrize("permutation", ["joint", "independent"])
def test_encoding_all_rounds_at_once_changes_no_distance(shop, engine, permutation):
    found = []
    for ahead in (False, True):
        with searching(shop, engine=engine, permutation=permutation) as (rounds, space):
            if ahead:
                rounds.prepare_ahead()
            found.append(rounds.values(keeping(space, "orders.amount", "customers.city"))[0])
    assert found[0].max() > 1e-3 and found[1] == pytest.approx(found[0], abs=1e-6)


def test_later_rounds_have_the_same_batches_and_new_donors(shop):
    with searching(shop) as (rounds, space):
        first, later = np.split(rounds.values(keeping(space), MOST_ROUNDS)[0], 2)
        assert not np.array_equal(first, later) and rounds.batch(ROUNDS) is rounds.batch(0)


def test_a_race_spends_rounds_only_on_close_calls(shop):
    with searching(shop) as (rounds, space):
        nothing, everything = keeping(space), space.explanation(frozenset(space.items))
        assert rounds.race([nothing, everything], [0.0, 0.0]) == [1] and len(rounds._values[nothing]) == 1
        assert rounds.race([nothing, everything], [0.0, 0.0], slacks=[1.0, 0.0]) == [1, 0]
        assert len(rounds._values[nothing]) == MOST_ROUNDS


def test_an_ordinary_race_sees_each_instance_once(shop):
    with searching(shop) as (rounds, space):
        pair = [space.explanation(frozenset([item])) for item in space.items[:2]]
        for explanation, shift in zip(pair, (0, 1), strict=True):
            sizes = [len(rounds.meter(number).balanced) for number in range(ROUNDS)]
            rounds._values[explanation] = [(np.arange(size) + shift) % 2 / 2 for size in sizes]
        assert sorted(rounds.race(pair, [0.0, 0.0])) == [0, 1]
        assert [len(rounds._values[explanation]) for explanation in pair] == [ROUNDS, ROUNDS]


@pytest.mark.parametrize("engine", ["fast", "plain"])
def test_rewired_batches_share_the_tables_that_they_sample_alike(shop, engine, monkeypatch):
    found = []
    for shared in (True, False):
        if not shared:
            build = Batch.__init__
            monkeypatch.setattr(Batch, "__init__", lambda *given, b=build: b(*given[:3], Recent(1), *given[4:]))
        with searching(shop, engine=engine) as (rounds, columns):
            subject, meter = columns.subject, rounds.meter(0)
            space = JoinSpace(subject, Wishes(subject, rounds.study.options), whole(subject), "join")
            plans = [rounds.plan(space.explanation(choice)) for choice in space.additions(frozenset(), space.items)]
            plans.append(rounds.plan(space.explanation(frozenset())))
            found.append(meter.distances(plans, lambda done: None, rounds.distance))
            first, second = (meter.predictor.batches().batch(plan, meter.draws[0]) for plan in plans)
            assert (first.own("customers") is second.own("customers")) == shared
            assert first.own("orders") is not second.own("orders")
    assert np.max(found) > 0 and np.array_equal(*found)


def test_a_join_that_the_masks_rank_last_is_still_tried(scenario, monkeypatch):
    monkeypatch.setattr(Space, "spares", 1)
    with searching(scenario("column-leak")) as (rounds, columns):
        subject = columns.subject
        space = JoinSpace(subject, Wishes(subject, rounds.study.options), whole(subject), "join")
        order = sorted(space.items, key=lambda key: key.table == "reviews")
        found = refine(rounds, space, Goal(), masks.Proposal(frozenset(), order))
        assert list(map(str, found.answer)) == ["reviews.study_id"]


def test_a_selection_less_one_range_competes_at_the_size_below(shop):
    with searching(shop) as (rounds, columns):
        subject = columns.subject
        space = RowSpace(rounds, whole(subject), [subject.catalog.column("orders.amount")], "selection", 0.005)
        wide, narrow = frozenset(space.items[:6]), frozenset(space.items[-1:])
        frontier = shrinking(rounds, space.answer(wide | narrow), [space.answer(narrow)], "selection", set())
        assert frontier[1] == space.answer(wide)


@pytest.mark.parametrize(("lag", "noise"), [(0, 1), (0.5, 2), (3, 1), (1, 0), (0, 0)])
def test_the_expected_gain_is_the_mean_of_a_normal_lead_cut_off_at_zero(lag, noise):
    leads = np.random.default_rng(0).normal(-lag, noise, 10**6)
    assert expected_gain(lag, noise) == pytest.approx(leads.clip(min=0).mean(), rel=0.1)


@pytest.mark.parametrize("engine", ["fast", "plain"])
def test_a_table_that_is_all_hidden_is_not_encoded_as_it_is(shop, engine):
    with searching(shop, engine=engine) as (rounds, space), torch.no_grad():
        batch, draw = rounds.batch(0), rounds.meter(0).draws[0]
        short = batch.inputs(rounds.plan(keeping(space)), draw)
        assert all(short[table].own is short[table].donor for table in ("orders", "customers"))
        long = {table: Mix(batch.own(table), mix.donor, mix.keep) for table, mix in short.items()}
        assert torch.equal(batch.outputs(short), batch.outputs(long))


@pytest.mark.parametrize("confidence", [1, 30])
def test_a_very_confident_model_gives_its_column_the_whole_share(scenario, confidence):
    database, path, task = scenario("column-leak")
    model = load_model(path, "cpu")
    with torch.no_grad():
        for weights in model.network.head.parameters():
            weights *= confidence
    with searching((database, model, task)) as (rounds, space):
        proposal = masks.learn_masks(rounds, space, 0.005)
        assert str(proposal.order[0]) == "reviews.rating" and proposal.order[0] in proposal.kept
        assert proposal.shares[proposal.order[0]] > 0.15


def test_steps_thin_out_a_field_that_is_too_large(scenario, monkeypatch):
    monkeypatch.setattr(masks, "_FIELD", 0)
    stages = []
    result = whyview.explain(*scenario("column-leak"), details=False, progress=lambda stage, _: stages.append(stage))
    assert result.columns == ["reviews.rating"] and stages.count("Learning masks on columns") > masks.STEPS


def test_a_column_with_a_steep_slope_of_the_wrong_sign_is_kept(scenario, monkeypatch):
    slope = masks._slope
    monkeypatch.setattr(masks, "_slope", lambda *arguments: -slope(*arguments))
    with searching(scenario("column-leak")) as (rounds, space):
        proposal = masks.learn_masks(rounds, space, 0.005)
        assert str(proposal.order[0]) == "reviews.rating" and proposal.shares[proposal.order[0]] > 0.15


def test_shares_that_fall_short_are_scaled_up(scenario, monkeypatch):
    slope = masks._slope
    monkeypatch.setattr(masks, "_slope", lambda *arguments: 0.4 * slope(*arguments))
    with searching(scenario("column-leak")) as (rounds, space):
        shares = masks.learn_masks(rounds, space, 0.005).shares
        assert sum(shares.values()) == pytest.approx(rounds.deviation(keeping(space), 1))


def test_one_unlucky_round_does_not_call_for_the_steps(scenario):
    with searching(scenario("column-leak")) as (rounds, space):
        kept = masks.learn_masks(rounds, space, 0.005).kept
        again = Rounds(rounds.study)
        again._deviations[space.explanation(kept), 1] = 1.0
        assert masks.learn_masks(again, space, 0.005).shares


def test_steps_take_over_when_the_sweep_misses_a_column(scenario, monkeypatch):
    monkeypatch.setattr(masks, "_sweep", lambda rounds, masking, penalty: np.full(len(masking.space.items), 1e-6))
    with searching(scenario("column-leak")) as (rounds, space):
        proposal = masks.learn_masks(rounds, space, 0.005)
        assert "reviews.rating" in map(str, proposal.kept) and not proposal.shares


def test_steps_that_feel_nothing_do_not_lose_what_the_sweep_found(scenario, monkeypatch):
    monkeypatch.setattr(masks, "_FIELD", 0)
    monkeypatch.setattr(masks, "_descend", lambda *given: (np.zeros((masks.STEPS, len(given[-1]))), given[-1]))
    with searching(scenario("column-leak")) as (rounds, space):
        assert "reviews.rating" in map(str, masks.learn_masks(rounds, space, 0.005).kept)


def test_the_measurement_is_announced_before_it_reads_any_donor(shop, monkeypatch):
    stages, seen, fetch = [], set(), SqlDonors._fetch
    monkeypatch.setattr(SqlDonors, "_fetch", lambda *arguments: seen.add(stages[-1]) or fetch(*arguments))
    whyview.explain(*shop, details=False, progress=lambda stage, _: stages.append(stage))
    assert seen == {"Measuring"}


def test_estimates_are_announced_before_any_prediction(shop, monkeypatch):
    with searching(shop) as (rounds, space):
        meter, events = rounds.study.meter, []
        predict = meter.predictor.predict
        monkeypatch.setattr(meter.predictor, "predict", lambda *given: events.append("predict") or predict(*given))
        meter.estimates([rounds.plan(space.explanation(frozenset()))], events.append, rounds.distance)
    assert events[:2] == [0.0, "predict"]
