"""Explain a network of your own, built from PyTorch Frame and PyG, without changing it.

Run it with: python examples/custom_module.py
"""

import tempfile
from pathlib import Path

import duckdb
import torch
from relbench.base import Database, Table
from relbench.modeling.graph import make_pkey_fkey_graph
from torch_frame import stype
from torch_frame.nn import EmbeddingEncoder, LinearEncoder, StypeWiseFeatureEncoder
from torch_geometric.data import HeteroData
from torch_geometric.nn import GraphConv, HeteroConv

import whyview


class RowEncoder(torch.nn.Module):
    def __init__(self, col_names: dict, col_stats: dict, channels: int) -> None:
        super().__init__()
        encoders = {stype.numerical: LinearEncoder(), stype.categorical: EmbeddingEncoder()}
        self.columns = StypeWiseFeatureEncoder(channels, col_stats, col_names, encoders)

    def forward(self, frame: object) -> torch.Tensor:
        return self.columns(frame)[0].sum(dim=1).tanh()


class Counter(torch.nn.Module):
    """Its arguments are those of a model type, so an entry point could name this class."""

    def __init__(self, col_names_dict: dict, col_stats_dict: dict, edge_types: list, channels: int = 16) -> None:
        super().__init__()
        encoders = {
            table: RowEncoder(names, col_stats_dict[table], channels) for table, names in col_names_dict.items()
        }
        self.encoders = torch.nn.ModuleDict(encoders)
        self.conv = HeteroConv({edge_type: GraphConv((channels, channels), channels) for edge_type in edge_types})
        self.head = torch.nn.Linear(channels, 1)

    def forward(self, batch: HeteroData) -> torch.Tensor:
        x = {table: self.encoders[table](frame) for table, frame in batch.tf_dict.items()}
        return self.head(self.conv(x, batch.edge_index_dict)["R"].relu())


def read_graph(database: Path) -> tuple[HeteroData, dict]:
    tables, stypes = {}, {}
    with duckdb.connect(database, read_only=True) as connection:
        for name, key in (("R", "rid"), ("S", "sid"), ("T", "tid")):
            frame = connection.table(name).df()
            tables[name] = Table(frame, {} if name == "R" else {"rid": "R"}, pkey_col=key)
            stypes[name] = {c: stype.categorical if c == "flag" else stype.numerical for c in frame.columns}
    return make_pkey_fkey_graph(Database(tables), stypes)


def fit(module: torch.nn.Module, graph: HeteroData, database: Path) -> torch.nn.Module:
    """An ordinary training loop, on the whole graph at once."""
    labelled = whyview.instances(database, "label", "train")
    rows, labels = (torch.tensor(labelled[column].tolist()) for column in ("rid", "label"))
    optimiser = torch.optim.AdamW(module.parameters(), lr=0.02)
    for _ in range(150):
        optimiser.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(module(graph)[rows, 0], labels.float()).backward()
        optimiser.step()
    return module


def train(database: Path) -> tuple[torch.nn.Module, HeteroData, dict]:
    graph, col_stats = read_graph(database)
    torch.manual_seed(0)
    module = Counter({table: tf.col_names_dict for table, tf in graph.tf_dict.items()}, col_stats, graph.edge_types)
    return fit(module, graph, database), graph, col_stats


def main(folder: Path) -> tuple[whyview.Result, whyview.Result]:
    # A row of R is positive if at least three of its rows in S have the flag.
    database = whyview.generate("flag-count", folder / "example.duckdb", entities=1500)
    module, graph, col_stats = train(database)

    model = whyview.from_torch(module, col_stats, "label", database=database, neighbors=[-1], verify=graph)
    return whyview.explain(database, model, "label"), whyview.explain(database, model, "label", language="join")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for result in main(Path(scratch)):
            print(result.sql, result.summary, sep="\n", end="\n\n")
