"""Explain a transformer over an instance's sampled rows. It has no PyG convolution, and never looks at an edge.

Run it with: python examples/row_transformer.py
"""

import tempfile
from pathlib import Path

import torch
from custom_module import RowEncoder, fit, read_graph
from torch_geometric.data import HeteroData
from torch_geometric.utils import to_dense_batch

import whyview


class RowTransformer(torch.nn.Module):
    def __init__(self, graph: HeteroData, col_stats: dict, channels: int = 16) -> None:
        super().__init__()
        encoders = {
            table: RowEncoder(tf.col_names_dict, col_stats[table], channels) for table, tf in graph.tf_dict.items()
        }
        self.encoders = torch.nn.ModuleDict(encoders)
        self.layer = torch.nn.TransformerEncoderLayer(channels, 2, channels, dropout=0.0, batch_first=True)
        self.head = torch.nn.Linear(channels, 1)

    def forward(self, batch: HeteroData) -> torch.Tensor:
        rows = torch.cat([encoder(batch[table].tf) for table, encoder in self.encoders.items()])
        instances, order = torch.cat([batch[table].batch for table in self.encoders]).sort(stable=True)
        tokens, present = to_dense_batch(rows[order], instances)
        tokens = self.layer(tokens, src_key_padding_mask=~present)
        return self.head((tokens * present.unsqueeze(-1)).sum(dim=1))


def main(folder: Path) -> tuple[whyview.Result, whyview.Result]:
    # A row of R is positive if at least three of its rows in S have the flag.
    database = whyview.generate("flag-count", folder / "example.duckdb", entities=1000)
    graph, col_stats = read_graph(database)
    # Each row belongs to one instance, so the whole graph is a batch already.
    graph["R"].batch = torch.arange(len(graph["R"].tf))
    for table in "ST":
        graph[table].batch = graph[table, "f2p_rid", "R"].edge_index[1]
    torch.manual_seed(0)
    module = fit(RowTransformer(graph, col_stats), graph, database)

    model = whyview.from_torch(module, col_stats, "label", database=database, neighbors=[-1], verify=graph)
    return whyview.explain(database, model, "label"), whyview.explain(database, model, "label", language="join")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for result in main(Path(scratch)):
            print(result.sql, result.summary, sep="\n", end="\n\n")
