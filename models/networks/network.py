"""The built-in network: RelBench's, assembled from its parts."""

import torch
import torch_frame
from relbench.modeling.nn import HeteroEncoder, HeteroGAT, HeteroGraphSAGE, HeteroTemporalEncoder
from torch import Tensor
from torch_frame import NAStrategy, stype
from torch_geometric.data import HeteroData
from torch_geometric.nn import MLP

from whyview.models.bundles.layout import edge_types, node_types
from whyview.models.bundles.manifest import Manifest
from whyview.models.features.frames import by_stype, frame_statistics
from whyview.models.networks.layers import own_vectors


class FiniteLinearEncoder(torch_frame.nn.LinearEncoder):
    """PyTorch Frame's numeric encoder, with the same outputs and finite gradients.

    The stock one lets a NULL run through as NaN and zeroes the output afterwards, which turns the
    column's weights to NaN in one training step. This one imputes first.
    """

    def encode_forward(self, feat: Tensor, col_names: list[str] | None = None) -> Tensor:
        present = ~feat.isnan()
        values = torch.where(present, (feat - self.mean) / self.std, 0.0)
        return torch.addcmul(self.bias, values.unsqueeze(-1), self.weight) * present.unsqueeze(-1)


class Network(torch.nn.Module):
    """Row encoders, a time encoder, message passing and a head. `layout` names its submodules."""

    def __init__(self, manifest: Manifest) -> None:
        super().__init__()
        shape, self.seed_tables, self.read_table = manifest.architecture, manifest.seed_tables, manifest.read_table
        self.node_types, self.edge_types = node_types(manifest), edge_types(manifest)

        def filling(kind: str, strategy: NAStrategy) -> dict:
            return {"na_strategy": strategy} if kind in shape.filled else {}

        typed = {self.node_types[table.name]: table for table in manifest.tables}
        self.encoder = HeteroEncoder(
            shape.channels,
            {t: {kind: [f.name for f in fs] for kind, fs in by_stype(table).items()} for t, table in typed.items()},
            {t: {feature.name: frame_statistics(feature) for feature in table.features} for t, table in typed.items()},
            torch_frame_model_kwargs={
                "channels": shape.encoder_channels,
                "num_layers": shape.encoder_layers,
                "normalization": shape.encoder_norm,
                "dropout_prob": 0.0,
            },
            default_stype_encoder_cls_kwargs={
                stype.numerical: (FiniteLinearEncoder, filling("numerical", NAStrategy.MEAN)),
                stype.categorical: (torch_frame.nn.EmbeddingEncoder, filling("categorical", NAStrategy.MOST_FREQUENT)),
                stype.multicategorical: (torch_frame.nn.MultiCategoricalEmbeddingEncoder, {}),
                stype.timestamp: (torch_frame.nn.TimestampEncoder, {}),
                stype.embedding: (torch_frame.nn.LinearEmbeddingEncoder, {}),
            },
        )
        self.temporal_encoder = HeteroTemporalEncoder([t for t, table in typed.items() if table.timed], shape.channels)
        graph = (list(typed), list(self.edge_types.values()), shape.channels)
        if shape.convolution == "gat":
            self.gnn = HeteroGAT(*graph, heads=shape.heads, num_layers=shape.layers)
        else:
            aggr = shape.aggr.split(",") if "," in shape.aggr else shape.aggr
            self.gnn = HeteroGraphSAGE(*graph, aggr=aggr, num_layers=shape.layers)
        self.convolutions = [
            {relation: layer.convs[edge_type] for relation, edge_type in self.edge_types.items()}
            for layer in self.gnn.convs
        ]
        """By layer and relation."""
        self.head = MLP([shape.channels, *shape.head_channels, shape.outputs], norm=shape.head_norm)
        self.embedding_dict = torch.nn.ModuleDict(
            {
                t: torch.nn.Embedding(table.shallow_rows, shape.channels)
                for t, table in typed.items()
                if table.shallow_rows
            }
        )
        self.id_awareness_emb = torch.nn.Embedding(1, shape.channels) if shape.scorer == "id-gnn" else None

    def forward(self, batch: HeteroData) -> Tensor:
        """[nodes with an output, outputs] for a batch with the names that RelBench gives tables and edges."""
        counts = seed_counts(batch, self.seed_tables)
        seeds, x_dict = batch[next(iter(counts))], {}
        for table, node_type in self.node_types.items():
            store = batch[table]
            x = self.encoder.encoders[node_type](store.tf)
            if node_type in self.temporal_encoder.lin_dict:
                x = (
                    x
                    + self.temporal_encoder(seeds.seed_time, {node_type: store.time}, {node_type: store.batch})[
                        node_type
                    ]
                )
            if node_type in self.embedding_dict:
                x = x + own_vectors(self.embedding_dict.get_parameter(f"{node_type}.weight"), store.n_id)
            if self.id_awareness_emb is not None and table in counts:
                x = torch.cat([x[: counts[table]] + self.id_awareness_emb.weight, x[counts[table] :]])
            x_dict[node_type] = x
        edges = {edge_type: batch[relation.edge_type].edge_index for relation, edge_type in self.edge_types.items()}
        x_dict = self.gnn(x_dict, edges)
        if self.read_table is not None:
            return self.head(x_dict[self.node_types[self.read_table]])
        return torch.cat([self.head(x_dict[self.node_types[table]][:count]) for table, count in counts.items()])


def seed_counts(batch: HeteroData, tables: tuple[str, ...]) -> dict[str, int]:
    """How many instances the batch has of each of `tables` that has any."""
    return {table: batch[table].batch_size for table in tables if "batch_size" in batch[table]}
