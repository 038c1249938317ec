"""The plain engine: the model's own `forward` on a whole `HeteroData` batch, with masks applied by hooks.

It runs any network made of PyTorch Frame encoders and PyG convolutions, and is the oracle for the fast one.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import Module
from torch_frame import TensorFrame
from torch_frame.nn import StypeWiseFeatureEncoder
from torch_geometric.data import HeteroData
from torch_geometric.nn import HeteroConv, MessagePassing

from whyview.models.bundles.model import Model
from whyview.models.engines.engine import Blend, Inputs, JoinMasks, Mix
from whyview.models.features.cells import Cells, blank_cells
from whyview.models.features.frames import tensor_frame
from whyview.models.networks.network import Network
from whyview.models.sampler import Neighbourhoods
from whyview.sql.catalog.catalog import ForeignKey
from whyview.sql.catalog.paths import relations


def convolutions(model: Model) -> list[tuple[ForeignKey, MessagePassing]]:
    """Each convolution of the network, with the foreign key that it runs along."""
    if isinstance(model.network, Network):
        return [(relation.key, conv) for layer in model.network.convolutions for relation, conv in layer.items()]
    keys = {relation.edge_type: relation.key for relation in relations(model.manifest.foreign_keys)}
    # PyG's `to_hetero` keys a convolution by its edge type joined with two underscores.
    joined = {"__".join(edge_type): key for edge_type, key in keys.items()}
    found = []
    for name, module in model.network.named_modules():
        if isinstance(module, HeteroConv):
            found += [(keys[edge_type], conv) for edge_type, conv in module.convs.items() if edge_type in keys]
        elif isinstance(module, MessagePassing) and name.rpartition(".")[2] in joined:
            found.append((joined[name.rpartition(".")[2]], module))
    return found


@contextmanager
def masked_joins(found: Iterable[tuple[ForeignKey, MessagePassing]], joins: JoinMasks) -> Iterator[None]:
    """While the block runs, each convolution's aggregate is scaled by its foreign key's mask."""
    with ExitStack() as hooks:
        for key, conv in found:
            if key in joins:
                handle = conv.register_aggregate_forward_hook(lambda _, __, out, mask=joins[key]: out * mask)
                hooks.callback(handle.remove)
        yield


class PlainEngine:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.convolutions = convolutions(model)
        named = {conv for _, conv in self.convolutions}
        self.other_convolutions = [
            m for m in model.network.modules() if isinstance(m, MessagePassing) and m not in named
        ]
        self.encoders = [
            (owner, child)
            for owner in model.network.modules()
            for child in owner.children()
            if isinstance(child, StypeWiseFeatureEncoder)
        ]

    def prepare(self, table: str, cells: Cells) -> Cells:
        return cells

    def encode_ahead(self, table: str, rows: Cells, mixes: Sequence[Mix]) -> None:
        """The model's own `forward` encodes its rows every time."""

    def bind(self, neighbourhoods: Neighbourhoods, ids: Mapping[str, np.ndarray]) -> "PlainPass":
        return PlainPass(self, neighbourhoods, ids)


def hetero_batch(model: Model, neighbourhoods: Neighbourhoods, ids: Mapping[str, np.ndarray]) -> HeteroData:
    """The batch that `NeighborLoader` would give, less the features: every node and edge type is present."""
    manifest, batch, nothing = model.manifest, HeteroData(), np.zeros(0, dtype=np.int64)
    divisor, hops = manifest.sampling.time_divisor, len(manifest.sampling.neighbors)

    def tensor(array: np.ndarray) -> Tensor:
        return torch.tensor(array, dtype=torch.long, device=model.device)

    for table in manifest.tables:
        nodes, store = neighbourhoods.nodes.get(table.name), batch[table.name]
        store.num_nodes = len(nodes.rows) if nodes else 0
        store.batch = tensor(nodes.instances if nodes else nothing)
        store.n_id = tensor(ids.get(table.name, nodes.distinct[0])[nodes.distinct[1]] if nodes else nothing)
        store.num_sampled_nodes = np.diff([0, *nodes.ends]).tolist() if nodes else [0] * (hops + 1)
        if table.timed:
            store.time = tensor(nodes.times // divisor if nodes and nodes.times is not None else nothing)
    for relation in relations(manifest.foreign_keys):
        sources, targets = neighbourhoods.edges.get(relation, (nothing, nothing))
        batch[relation.edge_type].edge_index = tensor(np.stack([sources, targets]))
        ends = np.searchsorted(targets, np.cumsum(batch[relation.target].num_sampled_nodes[:hops]))
        batch[relation.edge_type].num_sampled_edges = np.diff([0, *ends]).tolist()
    for store in batch.stores if manifest.sampling.subgraph == "bidirectional" else ():
        # As in PyG, since such edges no longer go hop by hop.
        del store["num_sampled_nodes"], store["num_sampled_edges"]
    for name, count in neighbourhoods.seeds.items():
        batch[name].batch_size, batch[name].input_id = count, tensor(np.arange(count))
        if neighbourhoods.seed_times is not None:
            batch[name].seed_time = tensor(neighbourhoods.seed_times // divisor)
    return batch


class PlainPass:
    def __init__(self, engine: PlainEngine, neighbourhoods: Neighbourhoods, ids: Mapping[str, np.ndarray]) -> None:
        self._engine, self._model, self._nodes = engine, engine.model, neighbourhoods.nodes
        self._batch = hetero_batch(engine.model, neighbourhoods, ids)
        self._per_node = True
        """Whether a frame has a row for each node, and not for each distinct row."""

    def outputs(self, inputs: Inputs, joins: JoinMasks | None = None) -> Tensor:
        with self._masked(inputs, joins or {}):
            return self._model.network(self._batch)

    @staticmethod
    def is_masked(given: Mix | Blend) -> bool:
        """Whether it needs hooks, and not just other cells."""
        return isinstance(given, Blend) or _is_soft(given)

    @contextmanager
    def _masked(self, inputs: Inputs, joins: JoinMasks) -> Iterator[ExitStack]:
        """While the block runs, the batch has the inputs' frames, and the network has their masks' hooks."""
        masked: dict[int, tuple[str, Mix | Blend]] = {}
        for table in self._model.manifest.tables:
            given = inputs.get(table.name)
            if given is None:
                self._batch[table.name].tf = tensor_frame(table, blank_cells(table, 0), self._model.device)
                continue
            mix = given.inside if isinstance(given, Blend) else given
            frame = self._frame(table.name, mix.own if _is_soft(mix) else self._settled(table.name, mix))
            self._batch[table.name].tf = frame
            if self.is_masked(given):
                masked[id(frame)] = (table.name, given)
        with ExitStack() as hooks:
            hooks.enter_context(masked_joins(self._engine.convolutions, joins))
            for conv in self._engine.other_convolutions if joins else ():
                self._mask_by_edges(conv, joins, hooks)
            owned: set[int] = set()
            for owner, encoder in self._engine.encoders if masked else []:
                hooks.enter_context(owner.register_forward_pre_hook(lambda _, args: owned.update(map(id, args))))
                hooks.enter_context(owner.register_forward_hook(partial(self._after_rows, masked)))
                hooks.enter_context(encoder.register_forward_hook(partial(self._after_columns, masked, owned)))
            yield hooks

    def _mask_by_edges(self, conv: MessagePassing, joins: JoinMasks, hooks: ExitStack) -> None:
        """A convolution that is kept under no edge type shows its foreign key by the edges that it is given."""
        masks = {id(self._batch[r.edge_type].edge_index): joins[r.key] for r in relations(list(joins))}
        now: list[Tensor | float] = [1.0]

        def note(_: Module, given: tuple) -> None:
            now[0] = masks.get(id(given[0]), 1.0)

        hooks.callback(conv.register_propagate_forward_pre_hook(note).remove)
        hooks.callback(conv.register_aggregate_forward_hook(lambda _, __, out: out * now[0]).remove)

    def _frame(self, table: str, cells: Cells) -> TensorFrame:
        return tensor_frame(self._model.manifest.table(table), cells[self._rows(table)], self._model.device)

    def _rows(self, table: str) -> np.ndarray | slice:
        """Which of the distinct rows a frame has."""
        return self._nodes[table].distinct[1] if self._per_node else slice(None)

    def _settled(self, table: str, mix: Mix) -> Cells:
        """A mask of zeros and ones needs no hook: the cells themselves are exchanged."""
        if mix.keep is None or mix.donor is None:
            return mix.own
        pairs = zip(self._model.manifest.table(table).features, mix.keep.tolist(), strict=True)
        return mix.own.replacing(
            {f.name: mix.donor.arrays[f.name] for f, kept in pairs if not kept and f.name in mix.own.arrays}
        )

    def _blend(self, table: str, blend: Blend, inside: Tensor, outside: Tensor) -> Tensor:
        weight = blend.weight[self._rows(table)]
        return torch.lerp(outside, inside, weight.view(-1, *[1] * (inside.dim() - 1)))

    def _after_columns(self, masked: dict, owned: set[int], encoder: Module, args: tuple, output: Any) -> Any:
        table, given = masked.get(id(args[0]), ("", None)) if args else ("", None)
        if isinstance(given, Mix) and given.keep is not None and given.donor is not None:
            donor, _ = encoder.forward(self._frame(table, given.donor))
            return torch.lerp(donor, output[0], given.keep.view(1, -1, 1)), output[1]
        if isinstance(given, Blend) and id(args[0]) not in owned:
            # No module turns just this table's columns into a row embedding, so rows are mixed here.
            outside, _ = encoder.forward(self._frame(table, self._settled(table, given.outside)))
            return self._blend(table, given, output[0], outside), output[1]
        return None

    def _after_rows(self, masked: dict, owner: Module, args: tuple, output: Any) -> Any:
        table, given = masked.get(id(args[0]), ("", None)) if args else ("", None)
        if not isinstance(given, Blend):
            return None
        outside = owner.forward(self._frame(table, self._settled(table, given.outside)), *args[1:])
        return self._blend(table, given, output, outside)


def _is_soft(mix: Mix) -> bool:
    return mix.keep is not None and (mix.keep.requires_grad or bool((mix.keep != mix.keep.round()).any()))
