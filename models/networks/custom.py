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
    """Calls `module` as `module(batch)`, as RelBench's `module(batch, entity_table)`, or through `forward`.

    It gives raw outputs, which for a binary task are one logit, unless they are wanted `as_returned`.
    """

    def __init__(
        self, module: torch.nn.Module, manifest: Manifest, forward: Forward | None = None, as_returned: bool = False
    ) -> None:
        super().__init__()
        self.module, self._entity, self._forward = module, manifest.entity_table, forward
        self._kind, self._shape, self._as_returned = manifest.task_kind, manifest.architecture, as_returned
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
        with torch.random.fork_rng(enabled=self._shape.random):
            if self._shape.random:
                torch.manual_seed(0)
            found = self._forward(self.module, batch) if self._forward else self.module(batch, *self._extra)
        count = batch[self._entity].batch_size
        if not isinstance(found, Tensor) or found.dim() not in (1, 2) or len(found) < count:
            shape = list(found.shape) if isinstance(found, Tensor) else type(found).__name__
            raise WhyviewError(
                f"The module must return a tensor with a row for each of {count} instances, not {shape}. "
                "Pick that with forward=lambda module, batch: ..."
            )
        outputs = found[:count].reshape(count, -1).float()
        width = outputs.shape[1]
        if not {"binary": width <= 2, "multiclass": width > 1, "regression": width == 1}[self._kind]:
            raise WhyviewError(f"The module gives {width} outputs per instance, which fits no {self._kind} task.")
        if self._as_returned:
            return outputs
        if self._shape.probabilities:
            outputs = outputs.logit(eps=1e-7) if width == 1 else outputs.clamp_min(1e-30).log()
        return outputs[:, 1:] - outputs[:, :1] if self._kind == "binary" and width == 2 else outputs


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
