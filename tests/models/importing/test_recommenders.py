"""Recommenders from outside: RelBench's checkpoints, and modules."""

import numpy as np
import pandas as pd
import pytest
import relbench.metrics
import torch
from relbench.modeling.graph import make_pkey_fkey_graph
from torch_frame import stype
from torch_geometric.nn import MLP

import whyview
from support import relbench_model
from support.loader import Loader
from whyview import WhyviewError
from whyview.models.bundles.manifest import read_manifest
from whyview.models.recommending.ranking import average_precisions

CHECKPOINTS = {"f1-circuit-two-tower": "driver-circuit-compete", "f1-team-idgnn": "driver-team"}
NOW = pd.Timestamp("2021-01-01")


@pytest.fixture(scope="module")
def links(shared, tmp_path_factory):
    return whyview.load(shared / "data" / "rel-f1-links", tmp_path_factory.mktemp("links") / "f1.duckdb")


def imported(links, source, task, out, **options):
    return whyview.import_model(links, task, source / "state_dict.pt", source / "stypes.json", out, **options)


@pytest.mark.parametrize(("name", "task"), CHECKPOINTS.items())
def test_a_reference_checkpoint_lists_the_best_of_its_known_scores(shared, links, name, task, tmp_path, caplog):
    source = shared / "recommenders" / name
    model = imported(links, source, task, tmp_path / "model", verify=source / "val_outputs.csv")
    assert "has not been checked" not in caplog.text
    ours, theirs = whyview.predict(links, model, task), pd.read_csv(source / "val_outputs.csv")
    theirs = theirs.sort_values("raw_output", ascending=False).groupby("driverId").head(read_manifest(model).k)
    both = ours.merge(theirs, on=["driverId", ours.columns[2]])
    assert len(both) == len(ours) == len(theirs)
    assert np.abs(both.raw_output_x - both.raw_output_y).max() < 1e-3


def test_a_checkpoint_of_the_wrong_kind_is_refused(shared, links, f1, tmp_path):
    for database, source, task, message in (
        (links, "models/f1-driver-dnf", "driver-team", "is no recommender"),
        (f1, "recommenders/f1-team-idgnn", "driver-dnf", "is an ID-GNN recommender"),
        (f1, "recommenders/f1-circuit-two-tower", "driver-position", "has 32 outputs"),
        (links, "recommenders/f1-circuit-two-tower", "driver-team", "learned vectors for circuits"),
    ):
        with pytest.raises(WhyviewError, match=message):
            imported(database, shared / source, task, tmp_path / "model")
    assert not list(tmp_path.iterdir())


def test_average_precision_is_relbench_s():

    random = np.random.default_rng(0)
    listed = np.array([random.permutation(9)[:4] for _ in range(30)])
    wanted = [random.permutation(9)[: random.integers(1, 7)] for _ in listed]
    hits = np.array([np.isin(ours, theirs) for ours, theirs in zip(listed, wanted, strict=True)])
    expected = relbench.metrics.map(hits, np.array([len(items) for items in wanted]))
    assert average_precisions(listed, wanted, 4).mean() == pytest.approx(expected)


class Recommender(relbench_model.Net):
    """Two towers or, if `marked`, an ID-GNN, with the methods of RelBench's example."""

    def __init__(self, data, col_stats, marked):
        super().__init__(data, col_stats)
        self.head = MLP(8, out_channels=1 if marked else 8, num_layers=1)
        self.id_awareness_emb = torch.nn.Embedding(1, 8) if marked else None

    def forward_dst_readout(self, batch, entity_table, dst_table):
        seed_time, x = batch[entity_table].seed_time, self.encoder(batch.tf_dict)
        x[entity_table] = x[entity_table] + self.id_awareness_emb.weight * (
            torch.arange(len(x[entity_table]))[:, None] < len(seed_time)
        )
        for table, age in self.temporal_encoder(seed_time, batch.time_dict, batch.batch_dict).items():
            x[table] = x[table] + age
        return self.head(self.gnn(x, batch.edge_index_dict)[dst_table])


@pytest.mark.parametrize("marked", [False, True])
def test_a_module_scores_pairs_as_in_its_own_pipeline(tmp_path, marked):
    folder = relbench_model.write_dataset(tmp_path / "forum")
    database, task = whyview.load(folder, tmp_path / "forum.duckdb"), tmp_path / "task.yaml"
    query = f"SELECT id, TIMESTAMP '{NOW}' AS asked FROM users"
    task.write_text(f'{{entity: users, item: posts, k: 2, time: asked, query: "{query}"}}')
    stypes = {"users": {"karma": stype.numerical}, "posts": {"score": stype.numerical, "topic": stype.categorical}}
    data, col_stats = make_pkey_fkey_graph(relbench.load_dataset(folder).get_db(), stypes)
    torch.manual_seed(0)
    module = Recommender(data, col_stats, marked).eval()

    def loader(table):
        count, subgraph = data[table].num_nodes, "bidirectional" if marked else "directional"
        return Loader(data, table, range(count), torch.full((count,), int(NOW.timestamp())), [-1, -1], "last", subgraph)

    with torch.no_grad():
        batch = loader("users").batch()
        if marked:
            scores = torch.full((relbench_model.USERS, 200), -torch.inf)
            scores[batch["posts"].batch, batch["posts"].n_id] = module.forward_dst_readout(batch, "users", "posts")[
                :, 0
            ]
        else:
            scores = module(batch, "users") @ module(loader("posts").batch(), "posts").T
    described = {"neighbors": [-1, -1], "database": database, "verify": loader("users")}
    live = whyview.from_torch(module, col_stats, task, **described)
    assert live.manifest.verified and live.manifest.architecture.scorer == ("id-gnn" if marked else "two-tower")
    for model in (live, whyview.save_bundle(module, col_stats, task, tmp_path / "model", **described)):
        best = whyview.predict(database, model, task).query("rank == 1")
        assert best.raw_output.tolist() == pytest.approx(scores.max(dim=1).values[best.id.tolist()].tolist(), abs=1e-4)
    assert whyview.explain(database, live, task, max_size=1).drivers
