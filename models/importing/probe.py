"""What a module does on a small made-up batch: the shape and kind of its outputs, and whether they are random."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.parameter import is_lazy

from whyview.models.bundles.manifest import Manifest
from whyview.models.bundles.model import Model
from whyview.models.engines.engine import Mix
from whyview.models.engines.plain import PlainEngine
from whyview.models.features.cells import Cells, blank_cells
from whyview.models.importing.wrappers import freeze, lazy_layers
from whyview.models.networks.custom import Adapter, Forward
from whyview.models.sampler import Neighbourhoods, Nodes
from whyview.sql.catalog.paths import relations
from whyview.sql.errors import WhyviewError, first_line

_ROWS = 6
_RESHAPES = ("View", "Reshape", "Select", "Slice", "Squeeze", "Unsqueeze", "Index", "Clone", "ToCopy", "Alias")


def probe(model: Model) -> Tensor:
    """The outputs for a small made-up batch, the same for any model with these tables and keys."""
    random, manifest = np.random.default_rng(0), model.manifest
    tables, nodes, inputs = sorted(manifest.tables, key=lambda table: table.name), {}, {}
    for table in tables:
        times = random.integers(0, 10**7, _ROWS) * manifest.sampling.time_divisor
        nodes[table.name] = Nodes(np.arange(_ROWS), np.arange(_ROWS) % 2, times, (2, _ROWS))
        arrays = dict(blank_cells(table, _ROWS).arrays)
        for feature in table.columns:
            if feature.kind == "categorical" and feature.categories:
                arrays[feature.name] = random.integers(0, len(feature.categories), _ROWS)
            elif feature.kind == "numerical":
                arrays[feature.name] = random.normal(feature.mean, feature.std, _ROWS).astype(np.float32)
        inputs[table.name] = Mix(Cells(arrays, _ROWS))
    targets = np.arange(2 * _ROWS) // 2
    edges = {
        relation: (2 * random.integers(0, _ROWS // 2, len(targets)) + targets % 2, targets)
        for relation in relations(sorted(manifest.foreign_keys))
    }
    seed_times = np.full(2, 10**7 * manifest.sampling.time_divisor)
    ids = {table.name: np.zeros(_ROWS, dtype=np.int64) for table in tables}
    found = Neighbourhoods(manifest.entity_table, seed_times, nodes, edges, read=manifest.read_table)
    return PlainEngine(model).bind(found, ids).outputs(inputs)


def adapted(module: torch.nn.Module, manifest: Manifest, forward: Forward | None) -> Model:
    """`module`, which is a private copy, as a model whose manifest says what it returns."""
    network, lazy = Adapter(module, manifest, forward, as_returned=True), lazy_layers(module)
    for weight in module.parameters():
        if not is_lazy(weight):
            weight.requires_grad_(weight.is_floating_point())
    try:
        with torch.enable_grad(), torch.random.fork_rng(devices=[]):
            first, *again = (probe(Model(manifest, network)) for _ in range(3))
    except WhyviewError:
        raise
    except Exception as error:  # The module's own code runs here.
        raise WhyviewError(
            f"The module fails on a batch of whyview's ({type(error).__name__}: {first_line(error)}). It runs in "
            "float32, and a batch has only tf, n_id, batch, time, seed_time and edge_index. To call it in another way, "
            "pass forward=lambda module, batch: ..."
        ) from error
    if started := lazy - lazy_layers(module):
        raise WhyviewError(
            f"The lazy weight {min(started)} has never run, so it was not trained, and a batch of whyview's needs it. "
            "Train the module, or load its weights, first; or hide that table or join in the task."
        )
    freeze(module)
    classifier = manifest.task_kind != "regression" and manifest.architecture.scorer != "two-tower"
    shape = {
        "outputs": first.shape[1] if manifest.task_kind in ("multiclass", "recommendation") else 1,
        "probabilities": classifier and _ends_in_probabilities(first.grad_fn),
        # A GPU adds up in any order, which is no randomness of the module's.
        "random": not all(torch.allclose(first, other, rtol=1e-4, atol=1e-5, equal_nan=True) for other in again),
    }
    manifest = manifest.changed("architecture", **shape)
    return Model(manifest, Adapter(module, manifest, forward))


def _ends_in_probabilities(step: Any) -> bool:
    """Whether the last arithmetic on autograd's record is a sigmoid or a softmax."""
    while step is not None and step.name().removeprefix("Unsafe").startswith(_RESHAPES):
        step = step.next_functions[0][0]
    return step is not None and step.name().startswith(("Sigmoid", "Softmax"))
