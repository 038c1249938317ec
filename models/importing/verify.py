"""Checking a model against outputs that its owner gives, and finding the setting that explains a mismatch."""

import csv
import io
import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from whyview.models.bundles.manifest import Manifest
from whyview.models.bundles.model import Model
from whyview.models.importing.checkpoint import TIME_DIVISORS, with_missing_text
from whyview.models.importing.stock import MISSING_TEXTS
from whyview.models.networks.network import Network
from whyview.models.replay import TOLERANCE, differences, identities
from whyview.models.runner import UNSCORED, Runner, predictions
from whyview.sql.errors import WhyviewError
from whyview.sql.files import PathLike, read_text
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks.instances import Instances, read_instances

logger = logging.getLogger(__name__)

_PROBES = 96


class Expected(NamedTuple):
    instances: Instances
    outputs: np.ndarray


def read_expected(runner: Runner, path: PathLike) -> Expected:
    """A CSV with the task's entity, time and item columns, and `raw_output` (or `raw_output_0`, ... for classes)."""
    task, text = runner.task, read_text(path, "outputs file")
    items = runner.items if task.kind == "recommendation" else None
    count = runner.model.manifest.architecture.outputs if items is None else 1
    wanted = ["raw_output"] if count == 1 else [f"raw_output_{at}" for at in range(count)]
    names = [*task.entity_columns, *filter(None, [task.time_column, items.column if items else None]), *wanted]
    records = _records(text, names, path)
    instances = read_instances(runner.database, task, "all")
    entities = [entity for entity, _ in identities(runner, instances)]
    stamps: list[float | None] = [None] * len(instances)
    if instances.times is not None:
        stamps = instances.keys.columns[-1].to_pylist() if task.time_unit else instances.times.tolist()
    places = {identity: at for at, identity in enumerate(zip(entities, stamps, strict=True))}
    positions, outputs = [], []
    for line, values in records:
        entity, stamp = tuple(values[: len(task.entity_columns)]), None
        try:
            if task.time_column is not None:
                given = values[len(entity)]
                stamp = float(given) if task.time_unit else pd.to_datetime(given, format="ISO8601").timestamp() // 1
            outputs.append([float(value) for value in values[-count:]])
        except ValueError:
            raise WhyviewError(
                f"{path}, line {line}: cannot read {', '.join(values)}. Write times as YYYY-MM-DD and numbers as 1.5."
            ) from None
        if (entity, stamp) not in places or not np.isfinite(outputs[-1]).all():
            raise WhyviewError(
                f"{path}, line {line}: {', '.join(values)} is no instance of {task.name!r} with an output."
            )
        positions.append(places[entity, stamp])
    if not positions:
        raise WhyviewError(f"{path} has a header but no outputs.")
    found = instances.take(np.array(positions))
    if items is not None:
        found = replace(found, candidates=(rows := items.rows_of([values[-2] for _, values in records]))[:, None])
        if rows.min() < 0:
            line, values = records[rows.argmin()]
            raise WhyviewError(f"{path}, line {line}: {items.table} has no row with the key {values[-2]}.")
    return Expected(found, np.array(outputs))


def _records(text: str, names: list[str], path: PathLike) -> list[tuple[int, list[str]]]:
    """(line, the values of `names`) for each row below the header, whichever delimiter makes that header."""
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        try:
            table = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if any(map(str.strip, row))]
        except csv.Error:
            continue
        for at, (_, header) in enumerate(table[:10]):
            lowered = [cell.lower() for cell in header]
            if all(name.lower() in lowered for name in names):
                columns = [lowered.index(name.lower()) for name in names]
                if wide := next((line for line, row in table[at + 1 :] if any(row[len(header) :])), None):
                    raise WhyviewError(f"{path}, line {wide}: the row has more values than the header has names.")
                return [(line, [(row + [""] * len(header))[c] for c in columns]) for line, row in table[at + 1 :]]
    raise WhyviewError(f"{path} must be a CSV file with the columns {', '.join(names)}.")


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
