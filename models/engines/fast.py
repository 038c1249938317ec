"""The fast engine: the built-in network's arithmetic, rearranged so that little is computed twice."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from whyview.models.bundles.layout import is_linear, node_types
from whyview.models.bundles.model import Model
from whyview.models.engines.engine import Blend, Inputs, JoinMasks, Mix
from whyview.models.engines.folding import FoldedEncoder
from whyview.models.engines.propagation import LinearLayer, LinearPropagation, Tensors
from whyview.models.features.cells import Cells
from whyview.models.networks.layers import Weights, head, own_vectors, time_encoding
from whyview.models.sampler import Neighbourhoods


class FastEngine:
    """Holds the network's weights as they are now: after a training step, make a new one."""

    def __init__(self, model: Model) -> None:
        self.model, self.device, self.weights = model, model.device, Weights(model.weights, model.training)
        manifest, shape = model.manifest, model.manifest.architecture
        self.node_types, self.head, self.linear = node_types(manifest), head(self.weights, shape), is_linear(shape)
        self.layers = [LinearLayer(self.weights, manifest, at) for at in range(shape.layers)] if self.linear else []
        self._encoders: dict[str, FoldedEncoder] = {}

    def encoder(self, table: str) -> FoldedEncoder:
        if table not in self._encoders:
            resnet, manifest = self.weights.of(f"encoder.encoders.{self.node_types[table]}"), self.model.manifest
            self._encoders[table] = FoldedEncoder(resnet, manifest.architecture.encoder_layers, manifest.table(table))
        return self._encoders[table]

    def prepare(self, table: str, cells: Cells) -> Tensor:
        return self.encoder(table).prepare(cells)

    def encode_ahead(self, table: str, rows: Tensor, mixes: Sequence[Mix]) -> None:
        parts = self.encoder(table).embed(rows).split([len(mix.own) for mix in mixes])
        for mix, part in zip(mixes, parts, strict=True):
            mix.encoded = part

    def bind(self, neighbourhoods: Neighbourhoods, ids: Mapping[str, np.ndarray]) -> "FastPass":
        return FastPass(self, neighbourhoods, ids)


class FastPass:
    def __init__(self, engine: FastEngine, neighbourhoods: Neighbourhoods, ids: Mapping[str, np.ndarray]) -> None:
        self._engine, self._read = engine, neighbourhoods.outputs
        manifest, self._shallow = engine.model.manifest, dict[str, Tensor]()
        for table in ids:
            vectors = engine.weights[f"embedding_dict.{engine.node_types[table]}.weight"]
            self._shallow[table] = own_vectors(vectors, torch.tensor(ids[table], device=engine.device))
        ages = {
            table: self._ages(neighbourhoods, table) for table in neighbourhoods.nodes if manifest.table(table).timed
        }
        if manifest.architecture.scorer == "id-gnn":
            ages[neighbourhoods.entity] = self._marked(neighbourhoods, ages.get(neighbourhoods.entity))
        self._propagate: Callable[[Tensors, JoinMasks], Tensors]
        if engine.linear:
            mean = manifest.architecture.aggr == "mean"
            self._propagate = LinearPropagation(engine.layers, mean, neighbourhoods, ages)
        else:
            from whyview.models.engines.trimmed import TrimmedPropagation  # PyG takes seconds to load.

            self._propagate = TrimmedPropagation(engine.model, neighbourhoods, ages)

    def _ages(self, neighbourhoods: Neighbourhoods, table: str) -> tuple[Tensor, np.ndarray]:
        """The time encoding of each distinct age, and each node's place among them."""
        nodes, seed_times = neighbourhoods.nodes[table], neighbourhoods.seed_times
        assert nodes.times is not None and seed_times is not None, "check_fit lets no timed table go without times"
        divisor = self._engine.model.manifest.sampling.time_divisor
        ages, places = np.unique(seed_times[nodes.instances] // divisor - nodes.times // divisor, return_inverse=True)
        days = torch.from_numpy(ages).to(self._engine.device) / 86_400
        return time_encoding(self._engine.weights, self._engine.node_types[table], days), places

    def _marked(self, found: Neighbourhoods, ages: tuple[Tensor, np.ndarray] | None) -> tuple[Tensor, np.ndarray]:
        """The entity table's `ages`, with the vector that tells an instance from the table's other nodes added in."""
        mark, count = self._engine.weights["id_awareness_emb.weight"], len(found.nodes[found.entity].rows)
        encodings, places = ages or (torch.zeros_like(mark), np.zeros(count, dtype=np.int64))
        return torch.cat([encodings, encodings + mark]), places + len(encodings) * (np.arange(count) < len(found))

    def outputs(self, inputs: Inputs, joins: JoinMasks | None = None) -> Tensor:
        rows = {table: self._embed(table, given) for table, given in inputs.items()}
        x = self._propagate(rows, joins or {})
        parts = [self._engine.head(x[table][:count]) for table, count in self._read.items()]
        return torch.cat(parts) if parts else torch.zeros(0, 1, device=self._engine.device)

    def _embed(self, table: str, given: Mix | Blend) -> Tensor:
        if isinstance(given, Blend):
            inside, outside = self._embed(table, given.inside), self._embed(table, given.outside)
            return torch.lerp(outside, inside, given.weight.unsqueeze(1))
        if given.memo is not None:
            return given.memo
        embedding = given.encoded
        if embedding is None:
            donor = None if given.donor is given.own else given.donor
            embedding = self._engine.encoder(table).embed(given.own, donor, given.keep)
        if table in self._shallow:
            embedding = embedding + self._shallow[table]
        if not embedding.requires_grad:
            given.memo = embedding
        return embedding
