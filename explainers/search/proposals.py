"""Learning masks: our short run that proposes candidates, and the published procedure."""

from collections.abc import Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.autograd import grad

from whyview.explainers.kinds.batches import Batch
from whyview.explainers.kinds.network_predictor import Batches
from whyview.explainers.search.masks import Masking, masking_for
from whyview.explainers.search.rounds import Rounds
from whyview.explainers.search.spaces import Choice, ColumnSpace, JoinSpace, Space
from whyview.models.recent import Recent
from whyview.sql.errors import WhyviewError
from whyview.sql.perturbations.steps import Draw

LEVELS = (0.5, 0.9, 0.1, 0.3, 0.7)
"""Where the sweep takes its gradients. After the first two, it leaves out the tables in which nothing stirred."""

STEPS = 20
RATE = 0.2
THRESHOLD = 0.15
_START = 0.6
_LENIENCE = 0.7
"""The masks' share of the penalty. Dropping a column later is cheap; finding a missed one is not."""

_PROMISING, _QUIET = 0.5, 0.3
"""The part of the penalty that a column must earn in the sweep to be kept, and to keep its table in the sweep."""

_FIELD = 24
"""How many columns refinement can go through for less than the steps would cost."""

PAPER_STEPS = 250
PAPER_RATE = 0.05
PAPER_THRESHOLD = 0.1


class Proposal(NamedTuple):
    """The items that the masks keep, all items from the highest down, and any known shares of the deviation.

    The masks of `unfelt` items had no gradient at all in a user's own module.
    """

    kept: Choice
    order: list[Any]
    shares: Mapping[Any, float] = {}
    unfelt: Choice = frozenset()


def _gradient(loss: Tensor, masks: Tensor, retain_graph: bool = False) -> Tensor:
    found = grad(loss, masks, retain_graph=retain_graph, allow_unused=True)[0] if loss.requires_grad else None
    if found is None:
        return torch.zeros_like(masks)
    if not found.isfinite().all():
        raise WhyviewError("The model's gradients are not finite, so masks cannot be learned. Use --method greedy.")
    return found


def _proposal(
    space: Space, values: np.ndarray, kept: np.ndarray, felt: np.ndarray, shares: np.ndarray | None = None
) -> Proposal:
    chosen, unfelt = (frozenset(compress(space.items, flags)) for flags in (kept, ~felt))
    order = [space.items[at] for at in np.argsort(-values, kind="stable")]
    known = {} if shares is None else {space.items[at]: float(shares[at]) for at in np.flatnonzero(shares)}
    return Proposal(
        space.settled(chosen | space.required), order, known, unfelt if space.subject.opaque_module else frozenset()
    )


def _batches(rounds: Rounds, number: int) -> Batches:
    if not rounds.study.subject.offers_masks:
        raise WhyviewError("Masks need a network. For a model function use the method pfi, local-impact or greedy.")
    return rounds.meter(number).predictor.batches()


def _required(masking: Masking) -> Tensor:
    return torch.tensor([float(item in masking.space.required) for item in masking.space.items], device=masking.device)


def _slope(rounds: Rounds, masking: Masking, step: int, masks: Tensor, settled: np.ndarray) -> Tensor:
    """The gradient of deviation and price at `masks`, on the round whose turn it is."""
    outcome, number = rounds.study.outcome.smooth, step % rounds.count
    meter, batches = rounds.meter(number), _batches(rounds, number)
    before = outcome.activated(batches.logits())
    weights = torch.from_numpy(meter.balanced.weights).to(masks.device, torch.float32)
    masks = masks.detach().requires_grad_(True)
    # With few instances, a round has several draws; a step takes up to four of them.
    draws = np.roll(np.arange(len(meter.draws)), -4 * (step // rounds.count))[:4]
    outputs = (masking.outputs(batches.original, meter.draws[at], masks, settled) for at in draws)
    afters = [outcome.activated(batches.logits(found)) for found in outputs]
    deviation = (rounds.distance(before, torch.stack(afters), outcome) @ weights).mean()
    return _gradient(deviation + masking.price(masks), masks)


def _sweep(rounds: Rounds, masking: Masking, penalty: float) -> np.ndarray:
    """Each item's share of the deviation: its mean gradient as all masks rise together (integrated gradients)."""
    rounds.prepare_ahead()
    floor, slopes = _required(masking), list[np.ndarray]()
    tables, quiet = np.array([item.table for item in masking.space.items]), np.zeros(len(floor), dtype=bool)
    for step, level in enumerate(LEVELS):
        rounds.announce(f"Learning masks on {masking.space.noun}", step / (len(LEVELS) + STEPS))
        masks = torch.maximum(masking.start(level), floor)
        slopes.append(_slope(rounds, masking, step, masks, quiet).cpu().numpy())
        if step == 1:
            steepest = np.abs(slopes).max(axis=0)
            stirred = (steepest >= _QUIET * min(penalty, steepest.max() / 10)) | (floor > 0).cpu().numpy()
            quiet = np.isin(tables, tables[steepest > 0]) & ~np.isin(tables, tables[stirred])
    # Columns that act together can have steep slopes of either sign, so these must not cancel out.
    shares = np.maximum(np.abs(np.sum(slopes, axis=0)), np.abs(slopes).sum(axis=0) / 2).astype(np.float64)
    shares /= np.where(quiet, 2, len(slopes))
    # The shares fall short where the steepest part lies between two levels, as a confident model's cliff may.
    found, due = shares.sum(), rounds.deviation(masking.space.explanation(masking.space.required), 1)
    return shares * (due / found) if 0 < found < due else shares


def _descend(rounds: Rounds, masking: Masking, penalty: float, settled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[steps, items] the masks on their way down deviation plus `penalty`, and which of them had any gradient."""
    floor = _required(masking)
    masks = masking.start(_START)
    momentum, energy, history = torch.zeros_like(masks), torch.zeros_like(masks), []
    felt = np.zeros(len(masks), dtype=bool)
    masks = torch.maximum(masks * torch.from_numpy(~settled).to(masks.device), floor)
    for step in range(STEPS):
        rounds.announce(f"Learning masks on {masking.space.noun}", (len(LEVELS) + step) / (len(LEVELS) + STEPS))
        gradient = _slope(rounds, masking, step, masks, settled)
        felt |= (gradient != 0).cpu().numpy()
        gradient = gradient + penalty
        # Adam, with short memories for so short a run, projected back into [0, 1].
        momentum, energy = momentum.lerp(gradient, 0.4), energy.lerp(gradient.square(), 0.1)
        direction = momentum / (1 - 0.6 ** (step + 1)) / (energy / (1 - 0.9 ** (step + 1)) + 1e-16).sqrt()
        masks = (masks - RATE * direction).clamp(max=1) * torch.from_numpy(~settled).to(masks.device)
        masks = torch.maximum(masks, floor)
        history.append(masks.cpu().numpy())
        # A mask that has been 0 through every round stays there, which lets whole tables drop out.
        settled = np.max(history[-rounds.count :], axis=0) == 0 if step >= rounds.count else settled
    return np.stack(history), felt


def _pays(rounds: Rounds, space: Space, smaller: Choice, larger: Choice, penalty: float) -> bool:
    """Whether what `larger` adds earns its penalty."""
    if larger == smaller:
        return False
    gain = rounds.deviation(space.explanation(smaller), 1) - rounds.deviation(space.explanation(larger), 1)
    return gain > penalty * len(larger - smaller)


@torch.enable_grad()
def learn_masks(rounds: Rounds, space: Space, penalty: float) -> Proposal:
    """Masks on the deviation itself, which keep a little more than the best discrete answer does.

    Columns get one sweep from 0 to 1. If that misses one or leaves too many to try one by one, and for
    joins and predicates, a few large steps follow the gradient, with `penalty` for each unit of mask.
    """
    _batches(rounds, 0)
    rounds.fetch_ahead()
    masking = masking_for(rounds, space, published=False)
    shares, out = np.zeros(len(space.items)), np.zeros(len(space.items), dtype=bool)
    found: Choice = frozenset()
    if isinstance(space, ColumnSpace):
        swept = _sweep(rounds, masking, penalty)
        kept = swept >= _PROMISING * penalty
        proposal = _proposal(space, swept, kept, swept > 0, swept)
        found = proposal.kept
        # The sweep is trusted only if what it leaves out accounts for the deviation that is left.
        # One round is enough to pass this test. Failing it takes all rounds, since the steps cost far more.
        views, bound = space.explanation(proposal.kept | proposal.unfelt), 2 * (swept[~kept].sum() + penalty)
        if rounds.deviation(views, 1) <= bound or rounds.deviation(views) <= bound:
            if np.count_nonzero(swept[kept]) <= _FIELD:
                return proposal
            shares, out = swept, np.array([item not in found for item in space.items])
    history, felt = _descend(rounds, masking, _LENIENCE * penalty, out)
    late = history[-2 * rounds.count :].mean(axis=0)
    # Masks that reached 0 are ranked by how long they took, and by their shares.
    values = late + 0.1 * history.mean(axis=0) + shares
    stepped = _proposal(space, values, late >= THRESHOLD, felt | (shares > 0), shares)
    # Below a confident model's cliff the steps feel nothing, and may drop a column that the sweep found.
    both = stepped.kept | found
    return stepped._replace(kept=both) if _pays(rounds, space, stepped.kept, both, penalty) else stepped


@torch.enable_grad()
def learn_published_masks(rounds: Rounds, space: Space, penalty: float | None) -> Proposal:
    """The paper's procedure: sigmoid masks from 0.5, Adam on cross entropy or squared error, a threshold.

    Each step has new donors. On the plain engine it also samples the neighbourhoods again.
    """
    batches, study, outcome = _batches(rounds, 0), rounds.study, rounds.study.outcome.smooth
    rounds.fetch_ahead(1)
    masking = masking_for(rounds, space, published=True)
    floor, batch, before = _required(masking), batches.original, outcome.activated(batches.logits())
    if penalty is None:
        # The values that the paper lists for most tasks; a squared error needs the predictions' scale.
        penalty = 0.001 if isinstance(space, JoinSpace) else 0.01
        if outcome.has_unit:
            penalty *= float(before.var(correction=0)) or 1.0
    logits = masking.start(0.5).logit().requires_grad_(True)
    optimiser, history = torch.optim.Adam([logits], lr=PAPER_RATE), []
    felt = torch.zeros_like(floor, dtype=torch.bool)
    for step in range(PAPER_STEPS):
        rounds.announce(f"Learning masks on {space.noun}", step / PAPER_STEPS)
        if study.options.engine == "plain":
            batch = Batch(batch.encoder, batch.encoder.runner.sample(batches.instances), Recent(1))
        masks = torch.maximum(logits.sigmoid(), floor)
        after = masking.outputs(
            batch, Draw(study.options.seed, -(10**6) - step), masks, np.zeros(len(masks), dtype=bool)
        )
        error = outcome.loss(batches.logits(after), before)
        loss = error + penalty * masks.sum()
        if step < 5:
            felt |= _gradient(error, logits, retain_graph=True) != 0
        logits.grad = _gradient(loss, logits)
        optimiser.step()
        history.append(loss.item())
        if len(history) >= 10 and abs(np.mean(history[-5:]) - np.mean(history[-10:-5])) < 1e-6:
            break
    values = logits.detach().sigmoid().cpu().numpy()
    return _proposal(space, values, values >= PAPER_THRESHOLD, (felt | (floor > 0)).cpu().numpy())
