"""A live model with the settings that its owner's pipeline shows, verified if it then gives that pipeline's outputs."""

import copy
import logging

import numpy as np
import torch
from torch_geometric.data import HeteroData

from whyview.models.bundles.manifest import Manifest
from whyview.models.bundles.model import Model
from whyview.models.importing.pipeline.data import DataCheck
from whyview.models.importing.pipeline.given import Numbering, Pipeline, mismatch
from whyview.models.importing.pipeline.subgraphs import as_given, fitting_sampler
from whyview.models.replay import differences
from whyview.models.runner import Runner
from whyview.models.sampler import Neighbourhoods
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import first_line
from whyview.sql.tasks.instances import read_instances

logger = logging.getLogger(__name__)

TOLERANCE = 1e-4
_SEEDS = 512
"""The most nodes of a whole graph whose outputs are compared."""


def checked_model(database: Database, task: Task, model: Model, pipeline: Pipeline) -> Model:
    """A mismatch is an error that names the column or the setting."""
    given, entity = model.manifest, task.entity_table
    if pipeline.neighbors not in (None, given.sampling.neighbors):
        raise mismatch(
            f"its loader has num_neighbors={pipeline.neighbors}, and neighbors is {given.sampling.neighbors}."
        )
    graph = Runner(database, model, task).graph
    numbering = Numbering(graph, pipeline)
    data = DataCheck(graph, given, pipeline, numbering)
    manifest, divisors = data.features(), data.time_divisors()
    data.edges()
    manifest = manifest.changed("sampling", time_divisor=divisors[0])

    def runner() -> Runner:
        found = Runner(database, Model(manifest, model.network), task)
        found.graph = graph
        return found

    if pipeline.batches and "batch" in pipeline.batches[0][entity]:
        batch = max(pipeline.batches, key=lambda each: each.num_edges)
        divisor, times = _seed_times(runner(), batch, numbering, divisors)
        theirs = as_given(batch, graph, manifest, numbering, times)
        sampling, fixed = fitting_sampler(theirs, graph, manifest.changed("sampling", time_divisor=divisor))
        manifest = manifest.model_copy(update={"sampling": sampling})
        _check_outputs(runner(), batch, theirs, fixed)
    elif not _matches_unsampled(runner(), pipeline.parts[-1], numbering):
        data.unchecked.append("how neighbours are sampled")
    _tell(given, manifest)
    if not data.unchecked:
        return Model(manifest.model_copy(update={"verified": True}), model.network)
    unchecked = (
        f"The model's features, times and edges are those of your pipeline, but it did not show "
        f"{' or '.join(data.unchecked)}. Pass verify=val_loader, made with disjoint=True."
    )
    return Model(manifest.model_copy(update={"unchecked": unchecked}), model.network)


def _seed_times(
    runner: Runner, batch: HeteroData, numbering: Numbering, divisors: list[int]
) -> tuple[int, np.ndarray | None]:
    """The first of `divisors` under which the batch's instances are the task's, and their true times."""
    task, seeds = runner.task, batch[runner.task.entity_table]
    if ("seed_time" in seeds) != (task.time_column is not None):
        raise mismatch(f"only one of its batch and the task {task.name!r} gives the instances a time.")
    instances = read_instances(runner.database, task, "all")
    if instances.times is None:
        return divisors[0], None
    theirs = list(zip(numbering.rows(batch, task.entity_table).tolist(), seeds.seed_time.tolist(), strict=False))
    for divisor in divisors:
        keys = zip(instances.rows.tolist(), (instances.times // divisor).tolist(), strict=True)
        known = dict(zip(keys, instances.times, strict=True))
        if all(seed in known for seed in theirs):
            return divisor, np.array([known[seed] for seed in theirs])
    raise mismatch(
        f"its seed_time, such as {theirs[0][1]}, is not that of the instances of {task.name!r} in the unit of the "
        "tables' times. RelBench reads every time column as nanoseconds: give them all the type datetime64[ns]."
    )


@torch.no_grad()
def _outputs(runner: Runner, given: HeteroData | Neighbourhoods) -> np.ndarray:
    """[instances, outputs]. An ID-GNN's nodes may come in any order, so an instance gets the mean of its scores."""
    if isinstance(given, Neighbourhoods):
        outputs = runner.forward(runner.engine("plain"), given).cpu().numpy()
    else:
        outputs = runner.model.network(copy.copy(given).to(runner.model.device)).cpu().numpy()
    if (read := runner.model.manifest.read_table) is None:
        return outputs
    if isinstance(given, Neighbourhoods):
        owners, count = given.nodes[read].instances if read in given.nodes else np.zeros(0, np.int64), len(given)
    else:
        owners, count = given[read].batch.numpy(), given[runner.task.entity_table].batch_size
    return (np.bincount(owners, outputs[:, 0], count) / np.bincount(owners, minlength=count).clip(min=1))[:, None]


def _check_outputs(runner: Runner, batch: HeteroData, theirs: Neighbourhoods, fixed: np.ndarray) -> None:
    """On the batch's own subgraphs, and on ours for the instances where those must be the same."""
    try:
        expected = _outputs(runner, batch)
    except RuntimeError as error:
        raise mismatch(f"in float32, the module fails on your own batch ({first_line(error)}).") from error
    seeds = theirs.nodes[theirs.entity].rows[: len(theirs)]
    same_rows, own_rows = (
        _outputs(runner, found) for found in (theirs, runner.around(theirs.entity, seeds, theirs.seed_times))
    )
    worst = max(differences(same_rows, expected).max(), differences(own_rows, expected)[fixed].max(initial=0))
    if not worst <= TOLERANCE:
        cause = (
            "it depends on the order of a batch's nodes, on other instances in the batch, or on what else that holds"
        )
        cause = "it is random in eval mode" if runner.model.manifest.architecture.random else cause
        raise mismatch(f"with the same features, times and edges its outputs differ by up to {worst:.3g}, so {cause}.")


def _matches_unsampled(runner: Runner, data: HeteroData, numbering: Numbering) -> bool:
    """For a graph, or a batch whose instances share nodes. Its neighbours are not known, so only outputs can agree."""
    entity = runner.task.entity_table
    if runner.graph.temporal or runner.model.manifest.read_table is not None:
        return False
    seeds = numbering.rows(data, entity)[: min(data[entity].get("batch_size", _SEEDS), _SEEDS)]
    data = copy.copy(data)
    data[entity].batch_size = len(seeds)
    try:
        expected = _outputs(runner, data)
    except Exception:  # The module's own code may need what only a sampled batch has.
        return False
    error = differences(_outputs(runner, runner.around(entity, seeds, None)), expected).max()
    if error > TOLERANCE and set(runner.model.manifest.sampling.neighbors) == {-1}:
        raise mismatch(
            f"the outputs differ by up to {error:.3g}. Give neighbors one -1 for each hop that the module reads. If it "
            "has that, an output depends on the rest of the batch, as with HANConv, or is random."
        )
    return bool(error <= TOLERANCE)


def _tell(given: Manifest, found: Manifest) -> None:
    for name, value in found.sampling:
        if value != getattr(given.sampling, name):
            logger.info("By your pipeline, the sampler's %s is %s.", name, value)
