"""Models that are not whyview's own: a function on Lahman, and a module and a GAT checkpoint on rel-f1.

`one_job.py` builds them, with whichever whyview it runs, so they use only its public names.
"""

import json
from pathlib import Path
from typing import Any

import relbench
import torch
from relbench.modeling.graph import make_pkey_fkey_graph
from relbench.modeling.nn import HeteroEncoder, HeteroGAT, HeteroGraphSAGE, HeteroTemporalEncoder
from torch_frame import stype
from torch_geometric.data import HeteroData
from torch_geometric.nn import MLP

import whyview


class TwoColumns:
    """Players stay who played many games last season, and are heavy."""

    calls = 0

    def __call__(self, connection: Any, instances: Any) -> Any:
        self.calls += 1
        connection.register("asked", instances.set_axis(["player", "season"], axis=1).reset_index())
        query = """SELECT 1 / (1 + exp(12 - coalesce(sum(G), 0) / 30 - coalesce(any_value(weight), 200) / 20))
            FROM asked JOIN People ON People.playerID = player
            LEFT JOIN Batting ON Batting.playerID = player AND yearID = season GROUP BY index ORDER BY index"""
        return [row[0] for row in connection.execute(query).fetchall()]


class Stock(torch.nn.Module):
    """The layout of the reference checkpoints, with either convolution."""

    def __init__(self, data: HeteroData, col_stats: dict, attention: bool) -> None:
        super().__init__()
        names, graph = {t: data[t].tf.col_names_dict for t in data.node_types}, (data.node_types, data.edge_types, 32)
        self.encoder = HeteroEncoder(32, names, col_stats, torch_frame_model_kwargs={"channels": 32, "num_layers": 2})
        self.temporal_encoder = HeteroTemporalEncoder([t for t in data.node_types if "time" in data[t]], 32)
        self.gnn = HeteroGAT(*graph) if attention else HeteroGraphSAGE(*graph, aggr="sum")
        self.head = MLP(32, out_channels=1, num_layers=1)

    def forward(self, batch: HeteroData, entity_table: str) -> torch.Tensor:
        seed_time, x = batch[entity_table].seed_time, self.encoder(batch.tf_dict)
        for table, age in self.temporal_encoder(seed_time, batch.time_dict, batch.batch_dict).items():
            x[table] = x[table] + age
        return self.head(self.gnn(x, batch.edge_index_dict)[entity_table][: len(seed_time)])


def stock(shared: Path, attention: bool) -> tuple[Stock, dict]:
    """The reference checkpoint of driver-dnf. With `attention`, its convolutions are untrained ones."""
    folder = shared / "models" / "f1-driver-dnf"
    kinds = json.loads((folder / "stypes.json").read_text())
    stypes = {table: {column: stype(kind) for column, kind in columns.items()} for table, columns in kinds.items()}
    data, col_stats = make_pkey_fkey_graph(relbench.load_dataset(shared / "data" / "rel-f1").get_db(), stypes)
    torch.manual_seed(0)
    module, weights = Stock(data, col_stats, attention), torch.load(folder / "state_dict.pt")
    module.load_state_dict({k: v for k, v in weights.items() if not (attention and "gnn.convs" in k)}, strict=False)
    return module.eval(), col_stats


def described(database: Path | str) -> dict[str, Any]:
    return {"task": "driver-dnf", "database": database, "neighbors": [64, 32], "temporal_strategy": "last"}


def module(shared: Path, database: str) -> Any:
    return whyview.from_torch(*stock(shared, attention=False), **described(database))
