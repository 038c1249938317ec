"""Checking a model against outputs that its owner gives, and finding the setting that explains a mismatch."""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np
import torch

from whyview.models.bundles.manifest import Manifest
from whyview.models.bundles.model import Model
from whyview.models.importing.checkpoint import TIME_DIVISORS, with_missing_text
from whyview.models.importing.known_outputs import Expected, known_outputs, output_names
from whyview.models.importing.stock import MISSING_TEXTS
from whyview.models.networks.network import Network
from whyview.models.replay import TOLERANCE, differences
from whyview.models.runner import UNSCORED, Runner, predictions
from whyview.sql.errors import WhyviewError
from whyview.sql.files import PathLike, read_text
from whyview.sql.progress import Progress, silent

logger = logging.getLogger(__name__)

_PROBES = 96


def read_expected(runner: Runner, path: PathLike) -> Expected:
    items = runner.items if runner.task.kind == "recommendation" else None
    names = output_names(runner.model.manifest.architecture.outputs if items is None else 1)
    return known_outputs(runner.database, runner.task, read_text(path, "outputs file"), path, [names], items)


def verify(runner: Runner, expected: Expected, progress: Progress = silent) -> None:
    """Mark the runner's model as verified if it gives `expected`. If not, the error names the likely cause."""
    outputs = runner.outputs(expected.instances, progress=progress)
    errors = differences(outputs, expected.outputs)
    if errors.max() <= TOLERANCE or _within_sampling_noise(runner, expected, outputs):
        runner.model = Model(runner.model.manifest.model_copy(update={"verified": True}), runner.model.network)
        return
    wrong = np.flatnonzero(errors > TOLERANCE)
    probes = wrong[np.linspace(0, len(wrong) - 1, min(_PROBES, len(wrong)), dtype=np.int64)]
    cause = _diagnose(runner, Expected(expected.instances.take(probes), expected.outputs[probes]), progress)
    unscored = np.count_nonzero(outputs == UNSCORED)
    how = f"and it has no score for {unscored} of those" if unscored else f"by up to {errors.max():.3g}"
    raise WhyviewError(
        f"The model's outputs differ from the given ones on {len(wrong)} of {len(errors)} rows, {how}. {cause}"
    )


def _within_sampling_noise(runner: Runner, expected: Expected, outputs: np.ndarray) -> bool:
    """Where neighbours are drawn at random, no two runs agree; ours must be as near as they are to each other."""
    noise = [differences(runner.outputs(expected.instances, seed=seed), outputs) for seed in (1, 2, 3)]
    spread, errors = np.mean(noise, axis=0), differences(outputs, expected.outputs)
    random = spread > 1e-5
    if not random.any() or np.count_nonzero(errors[~random] > TOLERANCE) > 0.01 * len(errors):
        return False
    if errors[random].mean() > 1.3 * spread[random].mean() + TOLERANCE:
        return False
    logger.warning("%d rows depend on random neighbours; they match only as well as two runs do.", random.sum())
    return True


def _alternatives(manifest: Manifest) -> Iterator[tuple[str, str, Manifest]]:
    """(cause, flag, the manifest with that one setting changed)."""
    shape = manifest.architecture
    sampled = partial(manifest.changed, "sampling")
    for aggr in ("sum", "mean", "max", "min") if shape.convolution == "sage" else ():
        yield "the aggregation", f"--aggr {aggr}", manifest.changed("architecture", aggr=aggr)
    for text in MISSING_TEXTS if manifest.embedder else ():
        yield "what NULL text reads as", f"--missing-text '{text}'", with_missing_text(manifest, text)
    for subgraph in ("directional", "bidirectional"):
        yield "the sampler settings", f"--subgraph-type {subgraph}", sampled(subgraph=subgraph)
    if any(table.timed for table in manifest.tables):
        for unit, divisor in TIME_DIVISORS.items():
            yield "the time unit", f"--time-unit {unit}", sampled(time_divisor=divisor)
        for strategy in ("last", "uniform"):
            yield "the sampler settings", f"--temporal-strategy {strategy}", sampled(strategy=strategy)
    for first in (8, 10, 16, 32, 64, 128, 256):
        for counts in {tuple(max(first >> hop * halving, 1) for hop in range(shape.layers)) for halving in (0, 1)}:
            yield "the sampler settings", f"--neighbors {','.join(map(str, counts))}", sampled(neighbors=counts)
    stock = tuple(128 >> hop for hop in range(shape.layers))
    flags = f"--neighbors {','.join(map(str, stock))} --temporal-strategy uniform"
    yield "RelBench's stock sampler settings", flags, sampled(neighbors=stock, strategy="uniform")


@torch.no_grad()
def _diagnose(runner: Runner, probes: Expected, progress: Progress) -> str:
    """Change one setting at a time for as long as that brings the outputs nearer."""
    networks = {runner.model.manifest.architecture.aggr: runner.model.network}

    def outputs(manifest: Manifest) -> np.ndarray:
        aggr = manifest.architecture.aggr
        if aggr not in networks:
            networks[aggr] = Network(manifest).to(runner.model.device).eval()
            networks[aggr].load_state_dict(runner.model.network.state_dict())
        other = Runner(runner.database, Model(manifest, networks[aggr]), runner.task)
        other.graph = runner.graph
        other.store = runner.store if manifest.tables == runner.model.manifest.tables else other.store
        return other.outputs(probes.instances)

    def distance(manifest: Manifest) -> float:
        try:
            return float(differences(outputs(manifest), probes.outputs).mean())
        except (RuntimeError, WhyviewError):  # The weights do not fit this aggregation, or it overflows.
            return np.inf

    best = runner.model.manifest
    as_predictions = predictions(runner.task.kind, torch.from_numpy(outputs(best))).numpy()
    if differences(as_predictions, probes.outputs).max() <= TOLERANCE:
        return "The file holds probabilities; give the raw outputs (logits)."
    start = least = distance(best)
    changes: dict[str, tuple[str, str]] = {}
    for attempt in range(4):
        progress("Looking for the cause", attempt / 4)
        tried = [(distance(m), cause, flag, m) for cause, flag, m in _alternatives(best) if m != best]
        if not tried or min(found[0] for found in tried) > 0.98 * least:
            break
        least, cause, flag, best = min(tried, key=lambda found: round(found[0], 5))
        changes[flag.split()[0]] = (cause, flag)
        if least <= TOLERANCE:
            break
    if least > start / 3:
        return (
            "No other aggregation, sampler setting or time unit that was tried matches. Check that the database, "
            "the stypes and the task are those of training, and that the outputs were made in eval mode."
        )
    causes, flags = zip(*changes.values(), strict=True)
    outcome = "they match" if least <= TOLERANCE else f"the mean difference falls from {start:.3g} to {least:.3g}"
    return f"The likely cause is {' and '.join(dict.fromkeys(causes))}: with {' '.join(flags)}, {outcome}."
