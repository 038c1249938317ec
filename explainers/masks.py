"""Learning masks: our short run that proposes candidates, and the published procedure."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from whyview.explainers.deviation import distance
from whyview.explainers.masking import Masking, masking_for
from whyview.explainers.options import DEFAULT_PENALTY
from whyview.explainers.rounds import Rounds
from whyview.explainers.scene import UNPERTURBED, NetworkPredictor, Scene
from whyview.explainers.spaces import Choice, JoinSpace, Space
from whyview.models.runner import predictions
from whyview.sql.errors import WhyviewError
from whyview.sql.perturbation import Draw

STEPS = 20
RATE = 0.2
THRESHOLD = 0.15
_START = 0.6
_LENIENCE = 0.7
"""The masks' share of the penalty. Dropping a column later is cheap; finding a missed one is not."""

PAPER_STEPS = 250
PAPER_RATE = 0.05
PAPER_THRESHOLD = 0.1
_PAPER_LOSSES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "binary": functional.binary_cross_entropy_with_logits,
    "multiclass": functional.cross_entropy,
    "regression": functional.mse_loss,
}


class Proposal(NamedTuple):
    """The items that the masks keep, and all items from the highest mask down."""

    kept: Choice
    order: list[Any]


def _gradient(loss: Tensor, masks: Tensor) -> Tensor:
    found = torch.autograd.grad(loss, masks, allow_unused=True)[0] if loss.requires_grad else None
    if found is None:
        return torch.zeros_like(masks)
    if not found.isfinite().all():
        raise WhyviewError("The model's gradients are not finite, so masks cannot be learned. Use --method greedy.")
    return found


def _proposal(space: Space, values: np.ndarray, kept: np.ndarray) -> Proposal:
    chosen = frozenset(item for item, keep in zip(space.items, kept, strict=True) if keep)
    return Proposal(
        space.settled(chosen | space.required), [space.items[at] for at in np.argsort(-values, kind="stable")]
    )


def _scene(rounds: Rounds, number: int) -> Scene:
    scene = rounds.scene(number)
    if scene is None:
        raise WhyviewError("Masks need a network. For a model function use the method pfi, local-impact or greedy.")
    return scene


def _required(masking: Masking) -> Tensor:
    return torch.tensor([float(item in masking.space.required) for item in masking.space.items], device=masking.device)


@torch.enable_grad()
def learn_masks(rounds: Rounds, space: Space, penalty: float) -> Proposal:
    """A few large steps on the deviation itself, plus `penalty` for each unit of mask.

    Deviation is close to convex in the masks, so with the user's own penalty they keep a little more
    than the best discrete answer does. Refinement then takes the rest away.
    """
    kind = rounds.job.task.kind
    _scene(rounds, 0)
    rounds.fetch_ahead()
    masking = masking_for(rounds, space, published=False)
    floor = _required(masking)
    masks = torch.maximum(masking.start(_START), floor)
    penalty = _LENIENCE * min(penalty or DEFAULT_PENALTY, DEFAULT_PENALTY)
    momentum, energy, history = torch.zeros_like(masks), torch.zeros_like(masks), []
    settled, felt = np.zeros((2, len(masks)), dtype=bool)
    for step in range(STEPS):
        rounds.announce(f"Learning masks on {space.noun}", step / STEPS)
        meter, scene = rounds.meter(step % rounds.count), _scene(rounds, step % rounds.count)
        before = torch.from_numpy(meter.original()).to(masks.device)
        weights = torch.from_numpy(meter.panel.weights).to(masks.device, torch.float32)
        masks.requires_grad_(True)
        # With few instances, a round has several draws; a step takes up to four of them.
        draws = np.roll(np.arange(len(meter.draws)), -4 * (step // rounds.count))[:4]
        afters = [predictions(kind, masking.outputs(scene, meter.draws[at], masks, settled)) for at in draws]
        loss = (distance(kind, before, torch.stack(afters)) @ weights).mean()
        gradient = _gradient(loss + masking.price(masks), masks)
        felt |= (gradient != 0).cpu().numpy()
        gradient = gradient + penalty
        # Adam, with short memories for so short a run, projected back into [0, 1].
        momentum, energy = momentum.lerp(gradient, 0.4), energy.lerp(gradient.square(), 0.1)
        direction = momentum / (1 - 0.6 ** (step + 1)) / (energy / (1 - 0.9 ** (step + 1)) + 1e-16).sqrt()
        masks = torch.maximum((masks.detach() - RATE * direction).clamp(max=1), floor)
        masks = masks * torch.from_numpy(~settled).to(masks.device)
        history.append(masks.cpu().numpy())
        # A mask that has been 0 through every round stays there, which lets whole tables drop out.
        settled = np.max(history[-rounds.count :], axis=0) == 0 if step >= rounds.count else settled
    late = np.mean(history[-2 * rounds.count :], axis=0)
    # In a user's own module the hooks may miss an encoder or a convolution. Measurement then has to decide.
    missed = ~felt & (space.subject.runner is not None and not space.subject.runner.model.built_in)
    # Masks that reached 0 are ranked by how long they took.
    return _proposal(space, late + 0.1 * np.mean(history, axis=0), (late >= THRESHOLD) | missed)


@torch.enable_grad()
def learn_published_masks(rounds: Rounds, space: Space, penalty: float | None) -> Proposal:
    """The paper's procedure: sigmoid masks from 0.5, Adam on cross entropy or squared error, a threshold.

    Each step has new donors. On the plain engine it also samples the neighbourhoods again.
    """
    meter, scene, job = rounds.meter(0), _scene(rounds, 0), rounds.job
    assert isinstance(meter.predictor, NetworkPredictor)
    rounds.fetch_ahead(range(1))
    masking = masking_for(rounds, space, published=True)
    floor, instances = _required(masking), meter.predictor.scenes().instances
    with torch.no_grad():
        before = predictions(job.task.kind, scene.outputs(scene.inputs(UNPERTURBED, meter.draws[0])))
    if penalty is None:
        # The values that the paper lists for most tasks; a squared error needs the predictions' scale.
        penalty = 0.001 if isinstance(space, JoinSpace) else 0.01
        if job.task.kind == "regression":
            penalty *= float(before.var(correction=0)) or 1.0
    logits = masking.start(0.5).logit().requires_grad_(True)
    optimiser, history = torch.optim.Adam([logits], lr=PAPER_RATE), []
    for step in range(PAPER_STEPS):
        rounds.announce(f"Learning masks on {space.noun}", step / PAPER_STEPS)
        if job.options.engine == "plain":
            scene = Scene(scene.stage, scene.stage.runner.sample(instances))
        masks = torch.maximum(logits.sigmoid(), floor)
        after = masking.outputs(scene, Draw(job.options.seed, -(10**6) - step), masks, np.zeros(len(masks), dtype=bool))
        loss = _PAPER_LOSSES[job.task.kind](after, before) + penalty * masks.sum()
        logits.grad = _gradient(loss, logits)
        optimiser.step()
        history.append(loss.item())
        if len(history) >= 10 and abs(np.mean(history[-5:]) - np.mean(history[-10:-5])) < 1e-6:
            break
    values = logits.detach().sigmoid().cpu().numpy()
    return _proposal(space, values, values >= PAPER_THRESHOLD)
