"""A pipeline of RelBench and PyTorch Frame gives the same outputs here, or is refused with the cause."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import torch
from relbench.base import Database, Table
from relbench.modeling.graph import make_pkey_fkey_graph
from relbench.modeling.utils import to_unix_time
from torch_frame import stype
from torch_frame.config import TextEmbedderConfig

import whyview
from support import planted
from support.loader import Loader
from support.relbench_model import Net
from whyview import WhyviewError
from whyview.models.bundles.manifest import read_manifest
from whyview.models.features.text import hash_embedder

NEIGHBORS = [4, 3]


class Setup(NamedTuple):
    database: object
    task: object
    module: Net
    col_stats: dict
    loader: Loader
    stypes: dict

    def model(self, **options):
        given = {"database": self.database, "neighbors": NEIGHBORS, "embedder": "hash", "verify": self.loader}
        return whyview.from_torch(self.module, self.col_stats, self.task, **given | options)

    def outputs(self):
        with torch.no_grad():
            return self.module(self.loader.batch(), "users")[:, 0].numpy()

    def assert_replayed(self, model):
        for engine in ("fast", "plain"):
            found = whyview.predict(self.database, model, self.task, "all", engine=engine).sort_values("id")
            np.testing.assert_allclose(found.raw_output, self.outputs(), atol=1e-4)

    def imported(self, **options):
        folder = self.database.parent
        torch.save(self.module.state_dict(), folder / "weights.pt")
        (folder / "stypes.json").write_text(json.dumps(self.stypes))
        pd.DataFrame({"id": range(20), "asked": planted.NOW, "raw_output": self.outputs()}).to_csv(folder / "out.csv")
        files = (folder / "weights.pt", folder / "stypes.json", folder / "model.whyview")
        given = {"neighbors": NEIGHBORS, "embedder": "hash", "verify": folder / "out.csv"}
        return whyview.import_model(self.database, self.task, *files, **given | options)


def forum(folder, unit="ns", null_text="nan", stamps=None, embed=hash_embedder, layers=2, seed_unit=None, **sampler):
    """Users, threads and posts. `stamps` turns each user's time of joining into the form that the files have."""
    random = np.random.default_rng(0)
    joined = pd.Series(planted.NOW - pd.to_timedelta(random.integers(10**6, 10**8, 20), "s"))
    users = {"id": np.arange(20), "joined": stamps(joined) if stamps else joined}
    users["bio"] = [None if at % 4 == 0 else f"likes {word}" for at, word in enumerate(["tea", "kites"] * 10)]
    posts = {"id": np.arange(150), "user": random.integers(0, 20, 150), "thread": random.integers(0, 9, 150)}
    posts["at"] = (planted.NOW + pd.to_timedelta(np.sort(random.integers(-300, 20, 150)), "D")).as_unit(unit)
    posts["score"] = random.normal(size=150)
    tables = {"users": users, "threads": {"id": np.arange(9), "heat": random.normal(size=9)}, "posts": posts}
    keys = {"user": "users", "thread": "threads"}
    schema = {name: {"primary_key": "id"} for name in tables}
    schema["posts"] |= {"time_column": "at", "foreign_keys": keys}
    stored = tables | {"users": users | {"asked": planted.NOW, "y": np.arange(20) % 2}}
    database, task = planted.database(folder, stored, {"entity": "users", "label": "y", "time": "asked"}, schema)

    def embedder(texts):
        texts = [text if isinstance(text, str) and text != "nan" else null_text for text in texts]
        return torch.from_numpy(embed(pa.array(texts)))

    stypes = {
        "users": {"joined": "timestamp", "bio": "text_embedded"},
        "threads": {"heat": "numerical"},
        "posts": {"score": "numerical"},
    }
    frames = {name: Table(pd.DataFrame(columns), {}, "id") for name, columns in tables.items()}
    frames["posts"] = Table(frames["posts"].df, keys, "id", "at")
    kinds = {name: {column: stype(kind) for column, kind in found.items()} for name, found in stypes.items()}
    data, col_stats = make_pkey_fkey_graph(Database(frames), kinds, TextEmbedderConfig(embedder))
    times = torch.tensor(to_unix_time(pd.Series([planted.NOW] * 20).dt.as_unit(seed_unit or unit)))
    torch.manual_seed(0)
    loader = Loader(data, "users", torch.arange(20), times, **{"neighbors": NEIGHBORS} | sampler)
    module = Net(data, col_stats, layers=layers).eval()
    module.head.lins[0].weight.data *= 10  # So that a wrong feature shows in the outputs.
    return Setup(database, task, module, col_stats, loader, stypes)


def clock(times):
    return times.dt.strftime("%H:%M:%S")


def other_embedder(texts):
    return hash_embedder(texts)[:, :7].copy()


@pytest.mark.parametrize(
    "pipeline",
    [
        {},
        {"unit": "us"},
        {"subgraph_type": "bidirectional"},
        {"subgraph_type": "bidirectional", "layers": 3},
        {"null_text": ""},
        {"stamps": clock},
        pytest.param({"stamps": lambda times: times.astype(str)}, marks=pytest.mark.slow),
        pytest.param({"stamps": lambda times: times.dt.tz_localize("UTC")}, marks=pytest.mark.slow),
        {"embed": other_embedder},
    ],
    ids=["plain", "us", "both ways", "deep", "empty", "clock", "text", "utc", "own embedder"],
)
def test_what_a_pipeline_shows_is_taken_from_it(tmp_path, pipeline):
    setup = forum(tmp_path, **pipeline)
    given = {"database": setup.database, "neighbors": NEIGHBORS, "embedder": "hash", "verify": setup.loader}
    bundle = whyview.save_bundle(setup.module, setup.col_stats, setup.task, tmp_path / "saved", **given)
    for model in (setup.model(), bundle):
        setup.assert_replayed(model)
    result = whyview.explain(setup.database, bundle, setup.task, details=False, max_size=1, instances=2)
    assert result.verified and not any("checked" in warning for warning in result.warnings)


def test_three_hops_both_ways_are_replayed(tmp_path):
    setup = forum(tmp_path, layers=2, neighbors=[3, 2, 2], subgraph_type="bidirectional")
    given = {"database": setup.database, "neighbors": [3, 2, 2], "embedder": "hash", "verify": setup.loader}
    setup.assert_replayed(whyview.save_bundle(setup.module, setup.col_stats, setup.task, tmp_path / "saved", **given))


def test_random_neighbours_are_told_from_the_last_ones(tmp_path):
    manifest = forum(tmp_path, strategy="uniform").model(temporal_strategy="last").manifest
    assert manifest.verified and manifest.sampling.strategy == "uniform"


@pytest.mark.parametrize(
    ("pipeline", "cause"),
    [
        (
            {"stamps": lambda times: times.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")},
            r"users\.joined.*time zone",
        ),
        ({"stamps": lambda times: times.dt.strftime("%b %d %Y, %Hh")}, r"users\.joined.*pandas reads"),
        ({"neighbors": [2, 3]}, r"neighbors=\[4, 3\]"),
        ({"neighbors": [3, 3], "strategy": "uniform"}, r"neighbors=\[4, 3\]"),
        ({"seed_unit": "us"}, "its seed_time"),
    ],
    ids=["zone", "format", "first hop", "at random", "seed time"],
)
def test_a_mismatch_is_refused_with_its_cause(tmp_path, pipeline, cause):
    with pytest.raises(WhyviewError, match=cause):
        forum(tmp_path, **pipeline).model()


@pytest.fixture
def setup(tmp_path):
    return forum(tmp_path)


def test_other_features_edges_and_inputs_are_named(setup):
    def refusal(change):
        batch = setup.loader.batch()
        change(batch)
        with pytest.raises(WhyviewError) as raised:
            setup.model(verify=batch)
        return str(raised.value)

    assert "column posts.score differs" in refusal(lambda b: b["posts"].tf.feat_dict[stype.numerical].mul_(2))
    assert "times of posts differ" in refusal(lambda b: b["posts"].time.add_(3600))
    assert "edges of posts.user" in refusal(lambda b: b["posts", "f2p_user", "users"].edge_index[1].zero_())
    forward = {"forward": lambda module, batch: module(batch, "users") + batch["users"].get("bonus", 0)}
    batch = setup.loader.batch()
    batch["users"].bonus = 1
    with pytest.raises(WhyviewError, match="outputs differ by up to 1"):
        setup.model(verify=batch, **forward)


def test_what_was_not_checked_is_said(setup):
    for verify, said in ((None, "Add verify=val_loader"), (setup.loader.data, "how neighbours are sampled")):
        result = whyview.explain(setup.database, setup.model(verify=verify), setup.task, details=False, max_size=0)
        assert result.verified is False and any(said in warning for warning in result.warnings)
    with pytest.raises(WhyviewError, match="takes a loader, a batch or a graph"):
        setup.model(verify=3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pipeline", "flag", "options"),
    [
        (
            {"subgraph_type": "bidirectional", "layers": 3},
            "--subgraph-type bidirectional",
            {"subgraph_type": "bidirectional"},
        ),
        ({"null_text": ""}, "--missing-text ''", {"missing_text": ""}),
    ],
)
def test_importing_a_checkpoint_names_the_flag_that_mends_it(tmp_path, pipeline, flag, options):
    setup = forum(tmp_path, stamps=clock, **pipeline)
    with pytest.raises(WhyviewError, match=f"with {flag}, they match"):
        setup.imported()
    assert not read_manifest(setup.imported(verify=None)).verified
    bundle = setup.imported(**options)
    assert read_manifest(bundle).verified
    setup.assert_replayed(bundle)


def test_a_lightning_checkpoint_in_another_precision_with_two_logits_is_imported(setup):
    weights = setup.module.state_dict()
    for name in ("head.lins.0.weight", "head.lins.0.bias"):
        weights[name] = torch.cat([-weights[name], 0 * weights[name]])
    saved = {
        f"model._orig_mod.{name}": value.double() if value.is_floating_point() else value
        for name, value in weights.items()
    }
    state = {"epoch": 3, "state_dict": saved | {"loss.pos_weight": torch.ones(1)}}
    setup.imported()
    folder = setup.database.parent
    torch.save(state, folder / "last.ckpt")
    files = (folder / "last.ckpt", folder / "stypes.json", folder / "other")
    setup.assert_replayed(
        whyview.import_model(setup.database, setup.task, *files, neighbors=NEIGHBORS, embedder="hash")
    )
