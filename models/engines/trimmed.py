"""Message passing for the fast engine where a layer is not linear. It needs the network itself, and so PyG."""

from collections.abc import Mapping
from typing import cast

import numpy as np
import torch
from torch import Tensor

from whyview.models.bundles.model import Model
from whyview.models.engines.engine import JoinMasks
from whyview.models.engines.plain import convolutions, masked_joins
from whyview.models.engines.propagation import Tensors, needed
from whyview.models.networks.network import Network
from whyview.models.sampling.sampler import Neighbourhoods


class TrimmedPropagation:
    """Any convolution, run by PyG on the nodes and edges that reach an instance in the layers left."""

    def __init__(
        self, model: Model, neighbourhoods: Neighbourhoods, ages: Mapping[str, tuple[Tensor, np.ndarray]]
    ) -> None:
        self._network, self._neighbourhoods = cast(Network, model.network), neighbourhoods
        self._convolutions, device = convolutions(model), model.device
        self._places = {t: torch.from_numpy(nodes.distinct[1]).to(device) for t, nodes in neighbourhoods.nodes.items()}
        self._ages = {t: encodings[torch.from_numpy(places).to(device)] for t, (encodings, places) in ages.items()}
        self._edges = {r: torch.from_numpy(np.stack(pair)).to(device) for r, pair in neighbourhoods.edges.items()}
        self._no_edges = torch.zeros((2, 0), dtype=torch.long, device=device)

    def __call__(self, rows: Tensors, joins: JoinMasks) -> Tensors:
        with masked_joins(self._convolutions, joins):
            return self._layers(rows)

    def _layers(self, rows: Tensors) -> Tensors:
        network, depths = self._network, len(self._network.gnn.convs)
        x = {t: rows[t].index_select(0, places) + self._ages.get(t, 0) for t, places in self._places.items()}
        for depth, layer in enumerate(network.convolutions):
            counts, totals = needed(self._neighbourhoods, depths - 1 - depth), dict[str, Tensor]()
            for relation, conv in layer.items():
                if count := counts.get(relation.target):
                    targets = x[relation.target][:count]
                    edges = self._edges.get(relation, self._no_edges)
                    if relation in self._edges:
                        edges = edges[:, : int(np.searchsorted(self._neighbourhoods.edges[relation][1], count))]
                    sources = x[relation.source] if edges.numel() else targets[:1]
                    out = conv((sources, targets), edges)
                    totals[relation.target] = out + totals.get(relation.target, 0)
            norms = network.gnn.norms[depth]
            x = {table: norms[network.node_types[table]](total).relu_() for table, total in totals.items()}
        return x
