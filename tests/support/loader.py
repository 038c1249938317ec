"""What PyG's `NeighborLoader` gives with `disjoint=True`, node by node. The real one needs pyg-lib."""

import random

import torch
from torch_geometric.data import HeteroData
from torch_geometric.sampler.utils import to_bidirectional


class Loader:
    def __init__(self, data, entity, seeds, times, neighbors, strategy="last", subgraph_type="directional"):
        self.data, self._entity, self._seeds, self._times = data, entity, seeds, times
        self._neighbors, self._strategy, self._both = neighbors, strategy, subgraph_type == "bidirectional"

    def __iter__(self):
        yield self.batch()

    def _sources(self, edge_type, node, time, limit, draw):
        sources, targets = self.data[edge_type].edge_index
        found, times = sources[targets == node].tolist(), self.data[edge_type[0]].get("time")
        if times is not None:
            found = sorted((source for source in found if times[source] <= time), key=lambda source: times[source])
        if len(found) <= limit or limit < 0:
            return found
        return found[-limit:] if times is not None and self._strategy == "last" else draw.sample(found, limit)

    def batch(self):
        data, draw = self.data, random.Random(0)
        nodes, edges = {table: {} for table in data.node_types}, {edge_type: [] for edge_type in data.edge_types}
        nodes[self._entity] = {(at, int(seed)): at for at, seed in enumerate(self._seeds)}
        frontier = {self._entity: list(nodes[self._entity])}
        for limit in self._neighbors:
            reached = {table: [] for table in nodes}
            for edge_type in data.edge_types:
                source, _, target = edge_type
                for instance, node in frontier.get(target, []):
                    for other in self._sources(edge_type, node, self._times[instance], limit, draw):
                        if (instance, other) not in nodes[source]:
                            nodes[source][instance, other] = len(nodes[source])
                            reached[source].append((instance, other))
                        edges[edge_type].append((nodes[source][instance, other], nodes[target][instance, node]))
            frontier = reached
        batch = HeteroData()
        for table, found in nodes.items():
            batch[table].batch, batch[table].n_id = torch.tensor(list(found), dtype=torch.long).view(-1, 2).T
            for name in ("tf", "time") if "time" in data[table] else ("tf",):
                batch[table][name] = data[table][name][batch[table].n_id]
        for edge_type, pairs in edges.items():
            batch[edge_type].edge_index = torch.tensor(pairs, dtype=torch.long).view(-1, 2).T
        for source, name, target in (each for each in edges if self._both and not each[1].startswith("rev_")):
            forth, back = batch[source, name, target], batch[target, f"rev_{name}", source]
            forth.edge_index = torch.stack(to_bidirectional(*forth.edge_index, *back.edge_index)[:2])
            back.edge_index = forth.edge_index.flip(0)
        batch[self._entity].batch_size, batch[self._entity].seed_time = len(self._seeds), self._times
        return batch
