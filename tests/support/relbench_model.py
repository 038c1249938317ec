"""What a RelBench user has after training, made with RelBench's own graph builder and modules."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import relbench
import torch
import yaml
from relbench.modeling.graph import make_pkey_fkey_graph
from relbench.modeling.nn import HeteroEncoder, HeteroGAT, HeteroGraphSAGE, HeteroTemporalEncoder
from torch_frame import stype
from torch_frame.config import TextEmbedderConfig
from torch_geometric.nn import MLP

from whyview.models.features.text import hash_embedder

USERS = 30


def write_dataset(folder, unit="ns"):
    """Users and their posts, all of which precede the task's one time."""
    random = np.random.default_rng(0)
    users = {
        "id": np.arange(USERS),
        "karma": np.where(random.random(USERS) < 0.2, np.nan, random.normal(size=USERS)),
        "level": pd.array(random.choice([1, 2, 3, None], USERS), dtype="Int64"),
        "admin": random.random(USERS) < 0.3,
        "bio": [f"likes {word} a lot" for word in random.choice(["tea", "rust", "kites"], USERS)],
    }
    days = np.sort(random.integers(0, 300, 200)) * np.timedelta64(1, "D") + np.datetime64("2020-01-01")
    posts = {
        "id": np.arange(200),
        "user": random.integers(0, USERS, 200),
        "at": days.astype(f"datetime64[{unit}]"),
        "topic": random.choice(list("abcdefgh"), 200),
        "score": random.normal(size=200),
    }
    (folder / "db").mkdir(parents=True)
    (folder / "tasks" / "active").mkdir(parents=True)
    for name, columns in (("users", users), ("posts", posts)):
        pd.DataFrame(columns).to_parquet(folder / "db" / f"{name}.parquet")
    for split in ("train", "val", "test"):
        labels = {"at": np.datetime64("2021-01-01", unit), "user": np.arange(USERS), "y": np.arange(USERS) % 2}
        pd.DataFrame(labels).to_parquet(folder / "tasks" / "active" / f"{split}.parquet")
    tables = {"users": {"pkey": "id"}, "posts": {"pkey": "id", "time_col": "at", "fkeys": {"user": "users"}}}
    dataset = {"name": "forum", "val_timestamp": "2021-01-01", "test_timestamp": "2021-06-01", "tables": tables}
    task = {"name": "active", "kind": "external", "task_type": "binary_classification", "entity_table": "users"}
    task |= {"entity_col": "user", "target_col": "y", "time_col": "at"}
    (folder / "manifest.yaml").write_text(yaml.safe_dump(dataset))
    (folder / "tasks" / "active" / "manifest.yaml").write_text(yaml.safe_dump(task))
    return folder


STYPES = {
    "users": {"karma": "numerical", "level": "categorical", "admin": "categorical", "bio": "text_embedded"},
    "posts": {"id": "numerical", "at": "timestamp", "topic": "categorical", "score": "numerical"},
}


class Net(torch.nn.Module):
    """A network with the attribute names of RelBench's example."""

    def __init__(self, data, col_stats, channels=8, layers=2, aggr="sum", gat=False, shallow=()):
        super().__init__()
        names = {table: data[table].tf.col_names_dict for table in data.node_types}
        self.encoder = HeteroEncoder(
            channels, names, col_stats, torch_frame_model_kwargs={"channels": 6, "num_layers": 2}
        )
        self.temporal_encoder = HeteroTemporalEncoder(["posts"], channels)
        graph = (data.node_types, data.edge_types, channels)
        self.gnn = HeteroGAT(*graph, 3, layers) if gat else HeteroGraphSAGE(*graph, aggr, layers)
        self.head = MLP(channels, out_channels=1, norm="batch_norm", num_layers=1)
        self.embedding_dict = torch.nn.ModuleDict({t: torch.nn.Embedding(data[t].num_nodes, channels) for t in shallow})

    def forward(self, batch, entity_table):
        seed_time, x = batch[entity_table].seed_time, self.encoder(batch.tf_dict)
        for table, age in self.temporal_encoder(seed_time, batch.time_dict, batch.batch_dict).items():
            x[table] = x[table] + age
        for table, vectors in self.embedding_dict.items():
            x[table] = x[table] + vectors(batch[table].n_id)
        return self.head(self.gnn(x, batch.edge_index_dict)[entity_table][: len(seed_time)])


class Run(NamedTuple):
    task: object
    model: Net
    col_stats: dict
    outputs: np.ndarray


def pretend_to_train(folder, out, net=Net, embed=hash_embedder, **settings):
    """Save a checkpoint, its stypes and its outputs in `out`.

    Each post has one user, so the whole graph is the disjoint subgraphs of all users, with no sampler.
    """
    dataset = relbench.load_dataset(folder)
    embedder = TextEmbedderConfig(lambda texts: torch.from_numpy(embed(pa.array(texts))))
    stypes = {table: {column: stype(kind) for column, kind in columns.items()} for table, columns in STYPES.items()}
    data, col_stats = make_pkey_fkey_graph(dataset.get_db(), stypes, embedder)
    torch.manual_seed(0)
    model, task = net(data, col_stats, **settings).eval(), dataset.load_task("active")
    data["users"].seed_time = torch.from_numpy(relbench.modeling.utils.to_unix_time(task.get_table("val").df["at"]))
    data["users"].batch = data["users"].n_id = torch.arange(USERS)
    data["posts"].batch = data["posts", "f2p_user", "users"].edge_index[1]
    with torch.no_grad():
        outputs = model(data, "users")[:, 0].numpy()
    out.mkdir(exist_ok=True)
    torch.save(model.state_dict(), out / "state_dict.pt")
    (out / "stypes.json").write_text(json.dumps(STYPES))
    pd.DataFrame({"user": np.arange(USERS), "at": "2021-01-01", "raw_output": outputs}).to_csv(
        out / "outputs.csv", index=False
    )
    return Run(task, model, col_stats, outputs)
