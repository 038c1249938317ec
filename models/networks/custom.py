"""A user's own `torch.nn.Module`, made of PyTorch Frame encoders and PyG convolutions, as it is."""

import inspect
from collections.abc import Callable

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from whyview.models.bundles.manifest import Manifest
from whyview.models.features.frames import by_stype, frame_statistics
from whyview.sql.catalog.paths import relations
from whyview.sql.errors import WhyviewError

Forward = Callable[[torch.nn.Module, HeteroData], Tensor]


class Adapter(torch.nn.Module):
    """Calls `module` as `module(batch)`, as RelBench's `module(batch, entity_table)`, or through `forward`."""

    def __init__(self, module: torch.nn.Module, manifest: Manifest, forward: Forward | None = None) -> None:
        super().__init__()
        self.module, self._entity, self._forward = module, manifest.entity_table, forward
        self._classes = manifest.task_kind == "multiclass"
        parameters = inspect.signature(module.forward).parameters.values()
        needed = [
            p.name
            for p in parameters
            if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        ]
        self._extra = (self._entity,) if len(needed) == 2 else ()
        if forward is None and (len(needed) > 2 or any(name.endswith("_dict") for name in needed)):
            raise WhyviewError(
                f"{type(module).__name__}.forward takes ({', '.join(needed)}), and whyview has only a batch to give. "
                "Pass forward=lambda module, batch: module(...)."
            )

    def forward(self, batch: HeteroData) -> Tensor:
        found = self._forward(self.module, batch) if self._forward else self.module(batch, *self._extra)
        count = batch[self._entity].batch_size
        if not isinstance(found, Tensor) or found.dim() not in (1, 2) or len(found) < count:
            shape = list(found.shape) if isinstance(found, Tensor) else type(found).__name__
            raise WhyviewError(
                f"The module must return a tensor with a row for each of {count} instances, not {shape}."
            )
        outputs = found[:count].reshape(count, -1)
        if (outputs.shape[1] > 1) != self._classes:
            expected = "a logit for each class" if self._classes else "one raw output (a logit, for a binary task)"
            raise WhyviewError(f"The module gives {outputs.shape[1]} outputs per instance; the task needs {expected}.")
        return outputs


def build_custom(manifest: Manifest, factory: Callable[..., torch.nn.Module]) -> torch.nn.Module:
    """Call an entry point: `factory(col_names_dict, col_stats_dict, edge_types, **settings)`."""
    names = {t.name: {kind: [f.name for f in fs] for kind, fs in by_stype(t).items()} for t in manifest.tables}
    statistics = {table.name: {f.name: frame_statistics(f) for f in table.features} for table in manifest.tables}
    edge_types = [relation.edge_type for relation in relations(manifest.foreign_keys)]
    try:
        return Adapter(factory(names, statistics, edge_types, **manifest.architecture.settings), manifest)
    except TypeError as error:
        raise WhyviewError(
            f"The model type {manifest.architecture.type!r} refuses the bundle's settings: {error}"
        ) from error
