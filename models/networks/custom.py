"""A user's own `torch.nn.Module`, made of PyTorch Frame encoders and PyG convolutions, as it is."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from whyview.models.bundles.manifest import Manifest, Scorer
from whyview.models.features.frames import by_stype, frame_statistics
from whyview.models.networks.network import seed_counts
from whyview.sql.catalog.paths import relations
from whyview.sql.errors import WhyviewError

Forward = Callable[..., Tensor]
"""Takes the module and a batch and, for two towers, the table whose instances the batch has."""


def _needed(function: Callable[..., object]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [
        p.name for p in parameters if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    ]


def _reads_out(module: torch.nn.Module) -> bool:
    """Whether it is RelBench's `Model` as an ID-GNN."""
    return getattr(module, "id_awareness_emb", None) is not None and hasattr(module, "forward_dst_readout")


def scorer_of(module: torch.nn.Module, forward: Forward | None) -> Scorer:
    """A recommender that is told which table to embed has two towers. One that gets only a batch scores its items."""
    if forward is not None:
        return "two-tower" if len(_needed(forward)) == 3 else "id-gnn"
    return "two-tower" if len(_needed(module.forward)) == 2 and not _reads_out(module) else "id-gnn"


class Adapter(torch.nn.Module):
    """Calls `module` as `module(batch)`, as RelBench's `module(batch, entity_table)`, or through `forward`.

    It gives raw outputs, which for a binary task are one logit, unless they are wanted `as_returned`.
    """

    def __init__(
        self, module: torch.nn.Module, manifest: Manifest, forward: Forward | None = None, as_returned: bool = False
    ) -> None:
        super().__init__()
        self.module, self._forward, self._as_returned = module, forward, as_returned
        self._seed_tables, self._read_table = manifest.seed_tables, manifest.read_table
        self._kind, self._shape, needed = manifest.task_kind, manifest.architecture, _needed(module.forward)
        self._takes_table = len(needed) == 2 if forward is None else self._shape.scorer == "two-tower"
        if forward is None and (len(needed) > 2 or any(name.endswith("_dict") for name in needed)):
            raise WhyviewError(
                f"{type(module).__name__}.forward takes ({', '.join(needed)}), and whyview has only a batch to give. "
                "Pass forward=lambda module, batch: module(...)."
            )

    def forward(self, batch: HeteroData) -> Tensor:
        counts = seed_counts(batch, self._seed_tables)
        parts = [self._outputs(batch, table, count) for table, count in counts.items()]
        # The last step on autograd's record tells whether the module gives probabilities.
        outputs = torch.cat(parts) if len(parts) > 1 else parts[0]
        width = outputs.shape[1]
        fits = {"binary": width <= 2, "multiclass": width > 1, "two-tower": True}
        if not fits.get(self._shape.scorer or self._kind, width == 1):
            raise WhyviewError(f"The module gives {width} outputs per instance, which fits no {self._kind} task.")
        if self._as_returned:
            return outputs
        if self._shape.probabilities:
            outputs = outputs.logit(eps=1e-7) if width == 1 else outputs.clamp_min(1e-30).log()
        return outputs[:, 1:] - outputs[:, :1] if self._kind == "binary" and width == 2 else outputs

    def _outputs(self, batch: HeteroData, table: str, count: int) -> Tensor:
        """For the `count` instances in `table`, or for all the nodes of the table that is read."""
        with torch.random.fork_rng(enabled=self._shape.random):
            if self._shape.random:
                torch.manual_seed(0)
            call: Any = partial(self._forward, self.module) if self._forward else self.module
            if self._read_table is not None and self._forward is None and _reads_out(self.module):
                call = partial(call.forward_dst_readout, dst_table=self._read_table)
            found = call(batch, *[table] * self._takes_table)
        what = "instances" if self._read_table is None else f"nodes of {self._read_table}"
        count = count if self._read_table is None else batch[self._read_table].num_nodes
        if not isinstance(found, Tensor) or found.dim() not in (1, 2) or len(found) < count:
            shape = list(found.shape) if isinstance(found, Tensor) else type(found).__name__
            raise WhyviewError(
                f"The module must return a tensor with a row for each of {count} {what}, not {shape}. "
                "Pick that with forward=lambda module, batch: ..."
            )
        return (found[:count, None] if found.dim() == 1 else found[:count]).float()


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
