"""A few outputs that a bundle stores, and the check that the model still gives them.

They show whether this whyview, its libraries, the embedder and the device compute the model as it was when saved.
"""

import hashlib
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from whyview.models.bundles.manifest import Replay
from whyview.models.bundles.model import Model
from whyview.models.recommending.ranking import NetworkRanker
from whyview.models.runner import UNSCORED, Runner
from whyview.sql import trees
from whyview.sql.catalog.locks import keeping_lock
from whyview.sql.catalog.rows import horizon_of
from whyview.sql.catalog.schema import Task
from whyview.sql.tasks.instances import Instances, read_instances, task_query

TOLERANCE = 1e-3
_STORED = 8

_MOST_EMBEDDINGS = 5000
"""Two towers embed every item for each time. Past this, a replay would cost a job a noticeable part of its time."""


class Replayed(NamedTuple):
    """`passed` is None if it could not be told: no outputs are stored, or the data is not known to be the same."""

    passed: bool | None
    warnings: tuple[str, ...] = ()


def differences(outputs: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """[n] each instance's difference. Beyond 10, float32 itself is coarser, so it counts relatively."""
    return (np.abs(outputs - expected) / np.maximum(1, np.abs(expected) / 10)).max(axis=1)


def identities(task: Task, instances: Instances) -> list[tuple]:
    """Each instance's entity key as text, and its time."""
    keys = [column.cast(pa.string()).to_pylist() for column in instances.keys.columns[: len(task.entity_columns)]]
    times = [None] * len(instances) if instances.times is None else instances.times.tolist()
    return list(zip(zip(*keys, strict=True), times, strict=True))


def with_replay(runner: Runner) -> Model:
    """The runner's model, with a few of its outputs in the manifest."""
    instances = read_instances(runner.database, runner.task, "all")
    instances = instances.take(np.linspace(0, len(instances) - 1, min(_STORED, len(instances)), dtype=np.int64))
    pairs = zip(identities(runner.task, instances), _outputs(runner, instances).tolist(), strict=True)
    replay = tuple(Replay(entity=entity, time=time, outputs=outputs) for (entity, time), outputs in pairs)
    # Two instances in one second share their identity, so a mismatch would prove nothing.
    data = f"{_outline(runner)} {_digest(runner)}" if instances.exact_times is None else "unknown"
    return Model(runner.model.manifest.model_copy(update={"replay": replay, "replay_data": data}), runner.model.network)


def check_replay(runner: Runner) -> Replayed:
    """Outputs may rightly differ on other data, so a mismatch counts only on the file that they were made on."""
    manifest, instances = runner.model.manifest, _stored_instances(runner)
    if instances is None:
        return Replayed(None)
    error = differences(_outputs(runner, instances), np.array([each.outputs for each in manifest.replay])).max()
    if error <= TOLERANCE:
        return Replayed(True)
    mismatch = f"The model's outputs differ from those that its bundle stores, by up to {error:.3g}"
    cause = (
        "the bundle is damaged, or whyview, a library or the embedder computes it otherwise. Train or import it again."
    )
    if not manifest.replay_data:
        return Replayed(None, (f"{mismatch}. That is right if the data has changed since. If it has not, {cause}",))
    outline, _, digest = manifest.replay_data.rpartition(" ")
    if outline != _outline(runner) or digest != _digest(runner):
        return Replayed(None)
    return Replayed(False, (f"{mismatch}, on the very database that they were made on. So {cause}",))


def _stored_instances(runner: Runner) -> Instances | None:
    """All of them, in their order: where neighbours are drawn at random, another batch may give other outputs."""
    task, manifest = runner.task, runner.model.manifest
    times = {each.time for each in manifest.replay}
    if not times or (manifest.architecture.scorer == "two-tower" and len(times) * len(runner.items) > _MOST_EMBEDDINGS):
        return None
    narrowed = trees.fill(
        "SELECT * FROM $query AS q WHERE CAST($key AS VARCHAR) IN ($wanted)",
        query=task_query(task),
        key=trees.column(task.entity_columns[0]),
        wanted=[trees.string(each.entity[0]) for each in manifest.replay],
    )
    task = task.model_copy(update={"query": trees.text(narrowed), "target_column": None})
    instances = read_instances(runner.database, task, "all", quiet=True)
    places = {identity: at for at, identity in enumerate(identities(runner.task, instances))}
    chosen = [places.get((each.entity, each.time)) for each in manifest.replay]
    return None if None in chosen else instances.take(np.array(chosen))


def _outputs(runner: Runner, instances: Instances) -> np.ndarray:
    """The raw outputs or, of a recommender, the best score."""
    if runner.model.manifest.architecture.scorer is None:
        return runner.outputs(instances)
    return NetworkRanker(runner).best(instances, 1).values.clip(min=UNSCORED)


def _outline(runner: Runner) -> str:
    """What tells most other data apart without reading it. Times may come from a schema file beside the database."""
    path, tables = runner.database.path, runner.database.catalog.tables
    sizes = [file.stat().st_size for file in (path, path.with_name(f"{path.name}.wal")) if file.exists()]
    return f"{sizes} {horizon_of(runner.task)} {[tables[name].time_column for name in runner.tables]}"


def _digest(runner: Runner) -> str:
    with keeping_lock(runner.database.path), runner.database.path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
