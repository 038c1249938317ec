"""Message passing over one batch that computes, at each layer, only the nodes that the next one reads.

With a sum or a mean, a layer is linear up to its norm. It then works on distinct rows instead of
nodes, a table's root weights are added into one matrix, and each product is taken on whichever
side of the aggregation has fewer rows. `trimmed` runs other convolutions.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from whyview.models.bundles.layout import convolution_name, edge_types, node_types
from whyview.models.bundles.manifest import Manifest
from whyview.models.engines.engine import JoinMasks
from whyview.models.engines.sparse import Gather
from whyview.models.networks.layers import Weights, norm
from whyview.models.recent import Recent
from whyview.models.sampler import Neighbourhoods
from whyview.sql.catalog.paths import Relation

Tensors = Mapping[str, Tensor]

_REMEMBERED = 8


class LinearLayer:
    """The weights of one GraphSAGE layer as [in, out] matrices, each made when it is first needed."""

    def __init__(self, network: Weights, manifest: Manifest, depth: int) -> None:
        self._convs = {r: network.of(convolution_name(depth, edge)) for r, edge in edge_types(manifest).items()}
        self._norms = {t: norm(network.of(f"gnn.norms.{depth}.{node}")) for t, node in node_types(manifest).items()}
        self._into: dict[str, list[Weights]] = defaultdict(list)
        for relation, conv in self._convs.items():
            self._into[relation.target].append(conv)
        self._weights: dict[Relation | str, Tensor] = {}
        self._biases: dict[str, Tensor] = {}

    def weight(self, of: Relation | str) -> Tensor:
        """A relation's, for its messages; or a table's, the sum of the root weights of all relations into it."""
        if of not in self._weights:
            if isinstance(of, str):
                found = torch.stack([conv["lin_r.weight"] for conv in self._into[of]]).sum(0)
            else:
                found = self._convs[of]["lin_l.weight"]
            self._weights[of] = found.T.contiguous()
        return self._weights[of]

    def bias(self, table: str) -> Tensor:
        if table not in self._biases:
            self._biases[table] = torch.stack([conv["lin_l.bias"] for conv in self._into[table]]).sum(0)
        return self._biases[table]

    def activate(self, table: str, x: Tensor) -> Tensor:
        return self._norms[table](x).relu_()


class _Part(NamedTuple):
    """The messages of one relation, or with a table's name for `weight`, the nodes' own values."""

    weight: Relation | str
    table: str
    sources: np.ndarray
    targets: np.ndarray
    shares: np.ndarray | None


def _parts(neighbourhoods: Neighbourhoods, hops: int, mean: bool) -> dict[str, list[_Part]]:
    """By table, what its nodes within `hops` of their instance add up. Their own values come first."""
    counts = needed(neighbourhoods, hops)
    parts = {t: [_Part(t, t, np.arange(n), np.arange(n), np.ones(n) if mean else None)] for t, n in counts.items()}
    for relation, (sources, targets) in neighbourhoods.edges.items():
        if end := int(targets.searchsorted(counts.get(relation.target, 0))):
            shares = 1 / np.bincount(targets[:end])[targets[:end]] if mean else None
            parts[relation.target].append(_Part(relation, relation.source, sources[:end], targets[:end], shares))
    return parts


class Unchanged:
    """Results by the very tensors that they were made from. Most candidates change one table, and leave the rest."""

    def __init__(self, limit: int) -> None:
        self._recent = Recent(limit)

    def __call__(self, inputs: Sequence[Tensor], build: Callable[[], Tensor], masked: bool) -> Tensor:
        if masked or any(x.requires_grad for x in inputs):
            return build()
        # The entry holds on to its inputs, so that no other tensor can take their ids.
        return self._recent.get_or_build(tuple(map(id, inputs)), lambda: (inputs, build()))[1]


class _Term:
    """What one part adds to each of `count` nodes, from an input of `size` rows in which its nodes have `places`."""

    def __init__(self, part: _Part, places: np.ndarray, size: int, count: int, device: torch.device) -> None:
        self.part, self._multiply_first, self._unchanged = part, size <= count, Unchanged(3)
        self._gather = Gather(places[part.sources], part.targets, part.shares, (count, size), device)

    def __call__(self, layer: LinearLayer, x: Tensor, joins: JoinMasks) -> Tensor:
        mask = None if isinstance(self.part.weight, str) else joins.get(self.part.weight.key)
        weight = layer.weight(self.part.weight) if mask is None else layer.weight(self.part.weight) * mask

        def build() -> Tensor:
            return self._gather(x @ weight) if self._multiply_first else self._gather(x) @ weight

        return self._unchanged((x, weight), build, mask is not None)


class Sum:
    """The linear part of a layer for the nodes of one table, given all their `parts`.

    `places[table]` says which row of the input each node of `table` reads, and how many rows there
    are. A table that is missing from it contributes nothing.
    """

    def __init__(
        self, parts: Sequence[_Part], places: Mapping[str, tuple[np.ndarray, int]], device: torch.device
    ) -> None:
        count = len(parts[0].targets)
        self._terms = [_Term(part, *places[part.table], count, device) for part in parts if part.table in places]
        self.tables = tuple(dict.fromkeys(term.part.table for term in self._terms))

    def add_to(self, total: Tensor, layer: LinearLayer, inputs: Tensors, joins: JoinMasks) -> Tensor:
        for at, term in enumerate(self._terms):
            # The first sum is a new tensor, and so may be written to.
            total = (total.add_ if at else total.add)(term(layer, inputs[term.part.table], joins))
        return total


def needed(neighbourhoods: Neighbourhoods, hops: int) -> dict[str, int]:
    """How many of each table's first nodes can reach an output in `hops`."""
    if neighbourhoods.read is not None:
        tables = set(neighbourhoods.outputs)
        for _ in range(hops):
            tables |= {relation.source for relation in neighbourhoods.edges if relation.target in tables}
        return {table: len(nodes.rows) for table, nodes in neighbourhoods.nodes.items() if table in tables}
    return {table: count for table, nodes in neighbourhoods.nodes.items() if (count := nodes.within(hops))}


class LinearPropagation:
    """GraphSAGE with a sum or a mean. `ages` has, by table, distinct time encodings and each node's place there."""

    def __init__(
        self,
        layers: list[LinearLayer],
        mean: bool,
        neighbourhoods: Neighbourhoods,
        ages: Mapping[str, tuple[Tensor, np.ndarray]],
    ) -> None:
        self._layers = layers
        self._ages = {table: encodings for table, (encodings, _) in ages.items()}
        device = layers[0].bias(neighbourhoods.entity).device
        parts = [_parts(neighbourhoods, hops, mean) for hops in reversed(range(len(layers)))]

        def sums(depth: int, places: Mapping[str, tuple[np.ndarray, int]]) -> dict[str, Sum]:
            return {table: Sum(found, places, device) for table, found in parts[depth].items()}

        self._sums = [sums(0, {t: (n.distinct[1], len(n.distinct[0])) for t, n in neighbourhoods.nodes.items()})]
        for depth in range(1, len(layers)):
            counts = needed(neighbourhoods, len(layers) - depth)
            self._sums.append(sums(depth, {table: (np.arange(count), count) for table, count in counts.items()}))
        self._age_sums = sums(0, {table: (places, len(encodings)) for table, (encodings, places) in ages.items()})
        self._offsets = self._from_ages({})
        self._memo = {table: Unchanged(_REMEMBERED) for table in self._sums[0]}

    def _from_ages(self, joins: JoinMasks) -> dict[str, Tensor]:
        """What the time encodings and the biases add to the first layer. No column changes it."""
        layer = self._layers[0]
        return {
            table: part.add_to(layer.bias(table), layer, self._ages, joins) for table, part in self._age_sums.items()
        }

    def __call__(self, rows: Tensors, joins: JoinMasks) -> Tensors:
        offsets = self._from_ages(joins) if joins else self._offsets
        x = {table: self._first_layer(table, offsets[table], rows, joins) for table in self._sums[0]}
        for depth, layer in enumerate(self._layers[1:], start=1):
            totals = {
                table: part.add_to(layer.bias(table), layer, x, joins) for table, part in self._sums[depth].items()
            }
            x = {table: layer.activate(table, total) for table, total in totals.items()}
        return x

    def _first_layer(self, table: str, offset: Tensor, rows: Tensors, joins: JoinMasks) -> Tensor:
        part = self._sums[0][table]

        def build() -> Tensor:
            return self._layers[0].activate(table, part.add_to(offset, self._layers[0], rows, joins))

        return self._memo[table]((offset, *(rows[name] for name in part.tables)), build, bool(joins))
