"""Message passing for the fast engine where a layer is not linear. It needs the network itself, and so PyG."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import linear
from torch_geometric.nn import GATv2Conv

from whyview.models.bundles.model import Model
from whyview.models.engines.engine import JoinMasks
from whyview.models.engines.plain import convolutions, masked_joins
from whyview.models.engines.propagation import Tensors, Unchanged, needed
from whyview.models.networks.network import Network
from whyview.models.sampler import Neighbourhoods
from whyview.sql.catalog.paths import Relation


class Reach(NamedTuple):
    """The edges of one relation into the first `size` nodes of its target, from just the `sources` that they use."""

    size: int
    sources: Tensor
    edges: Tensor


def reaches(
    neighbourhoods: Neighbourhoods, relations: Iterable[Relation], hops: int, device: torch.device
) -> dict[Relation, Reach]:
    """For each relation into a table that has nodes within `hops` of their instance."""
    counts, none, found = needed(neighbourhoods, hops), np.zeros(0, np.int64), {}
    for relation in relations:
        if count := counts.get(relation.target):
            sources, targets = neighbourhoods.edges.get(relation, (none, none))
            end = int(targets.searchsorted(count))
            used, places = np.unique(sources[:end], return_inverse=True)
            arrays = (used, np.stack([places, targets[:end]]))
            found[relation] = Reach(count, *(torch.from_numpy(array).to(device) for array in arrays))
    return found


class TrimmedPropagation:
    """Any convolution, run by PyG on the nodes and edges that reach an instance in the layers left."""

    def __init__(
        self, model: Model, neighbourhoods: Neighbourhoods, ages: Mapping[str, tuple[Tensor, np.ndarray]]
    ) -> None:
        self._network, self._convolutions, device = cast(Network, model.network), convolutions(model), model.device
        self._places = {t: torch.from_numpy(nodes.distinct[1]).to(device) for t, nodes in neighbourhoods.nodes.items()}
        self._ages = {t: encodings[torch.from_numpy(places).to(device)] for t, (encodings, places) in ages.items()}
        layers = self._network.convolutions
        self._reaches = [
            reaches(neighbourhoods, layer, len(layers) - 1 - at, device) for at, layer in enumerate(layers)
        ]
        self._unchanged: dict[object, Unchanged] = defaultdict(partial(Unchanged, 3))

    def __call__(self, rows: Tensors, joins: JoinMasks) -> Tensors:
        x = {t: self._unchanged[t]([rows[t]], partial(self._nodes, t, rows[t]), False) for t in self._places}
        with masked_joins(self._convolutions, joins):
            for depth, found in enumerate(self._reaches):
                messages = defaultdict(list)
                for relation in found:
                    messages[relation.target].append(self._convolve(depth, relation, x, joins.get(relation.key)))
                x = {
                    table: self._unchanged[depth, table](parts, partial(self._activate, depth, table, parts), False)
                    for table, parts in messages.items()
                }
        return x

    def _nodes(self, table: str, rows: Tensor) -> Tensor:
        return rows.index_select(0, self._places[table]) + self._ages.get(table, 0)

    def _convolve(self, depth: int, relation: Relation, x: Tensors, mask: Tensor | None) -> Tensor:
        (count, used, edges), conv = self._reaches[depth][relation], self._network.convolutions[depth][relation]
        targets = x[relation.target]
        sources = x[relation.source] if len(used) else targets

        def from_parent() -> Tensor:
            """A row has one parent, which gets all its attention, so the heads only average."""
            weight, bias = (
                each.unflatten(0, (conv.heads, -1)).mean(0) for each in (conv.lin_l.weight, conv.lin_l.bias)
            )
            messages = linear(sources.index_select(0, used[edges[0]]), weight, bias)
            return conv.bias.repeat(count, 1).index_add(0, edges[1], messages if mask is None else messages * mask)

        def build() -> Tensor:
            return conv((sources.index_select(0, used) if len(used) else sources[:1], targets[:count]), edges)

        if isinstance(conv, GATv2Conv) and not relation.to_parent:
            return self._unchanged[depth, relation]([sources], from_parent, mask is not None)
        return self._unchanged[depth, relation]([sources, targets], build, mask is not None)

    def _activate(self, depth: int, table: str, parts: list[Tensor]) -> Tensor:
        return self._network.gnn.norms[depth][self._network.node_types[table]](sum(parts)).relu_()
