"""Two engines, one answer: on outputs, and on the gradients of every kind of mask."""

import numpy as np
import pytest
import torch

from support.databases import untrained
from whyview.models.bundles.model import Model, load_model
from whyview.models.engines.engine import Blend, Mix
from whyview.models.engines.fast import FastEngine
from whyview.models.engines.plain import PlainEngine
from whyview.models.runner import Runner
from whyview.sql.database import Database
from whyview.sql.tasks.instances import find_task, read_instances


def masked(runner, engine_name, rows_too):
    """Outputs and mask gradients under the same random masks and donors."""
    engine, random, device = runner.engine(engine_name), np.random.default_rng(0), runner.model.device
    assert isinstance(engine, FastEngine if engine_name == "fast" else PlainEngine)
    found = runner.sample(read_instances(runner.database, runner.task, "val").take(np.arange(24)))
    masks = []

    def mask(*shape):
        masks.append(torch.tensor(random.random(shape), dtype=torch.float32, device=device, requires_grad=True))
        return masks[-1]

    inputs = {}
    for table, nodes in found.nodes.items():
        rows = nodes.distinct[0]
        donors = random.choice(runner.graph.existing(table), len(rows)).astype(np.int64)
        own, donor = (engine.prepare(table, runner.store.cells(table, wanted)) for wanted in (rows, donors))
        count = len(runner.model.manifest.table(table).features)
        inputs[table] = Blend(Mix(own), Mix(donor), mask(len(rows))) if rows_too else Mix(own, donor, mask(count))
    outputs = runner.bind(engine, found).outputs(inputs, {key: mask() for key in runner.keys})
    weights = torch.tensor(random.normal(size=outputs.shape), dtype=torch.float32, device=device)
    gradients = torch.autograd.grad((outputs * weights).mean(), masks, allow_unused=True, materialize_grads=True)
    return outputs.detach().cpu(), torch.cat([gradient.flatten() for gradient in gradients]).cpu()


def assert_agree(runner, other=None):
    for rows_too in (False, True):
        fast, plain = masked(runner, "fast", rows_too), masked(other or runner, "plain", rows_too)
        torch.testing.assert_close(fast, plain, atol=1e-4, rtol=1e-5)
        assert fast[1].abs().max() > 1e-3 and fast[0].std() > 3e-4


@pytest.mark.parametrize(
    "architecture",
    [
        {"aggr": "sum"},
        {"aggr": "mean", "layers": 3},
        {"aggr": "mean", "layers": 1, "filled": ("numerical", "categorical")},
        {"aggr": "max"},
        {"aggr": "min", "layers": 3, "encoder_norm": "batch_norm", "head_channels": (5,), "head_norm": "batch_norm"},
        {"aggr": "sum,max", "encoder_norm": None},
        {"convolution": "gat", "heads": 2, "encoder_channels": 6, "encoder_layers": 3},
    ],
    ids=str,
)
def test_on_every_architecture(shop, architecture):
    def with_vectors(table):
        return table.model_copy(update={"shallow_rows": 15 * (table.name == "customers")})

    with Database(shop.database) as database:
        task = find_task(database, "churn")
        assert_agree(
            Runner(
                database, untrained(database, task, {"neighbors": (6, 3, 2)}, tables=with_vectors, **architecture), task
            )
        )


@pytest.mark.parametrize("name", ["f1-driver-dnf", "f1-driver-position", "f1-driver-top3-stock"])
def test_on_the_reference_checkpoints(imported, name):
    path, model, task = imported(name)
    with Database(path) as database:
        assert_agree(Runner(database, load_model(model, "cpu"), find_task(database, task)))


@pytest.mark.parametrize("engine", ["fast", "plain"])
@pytest.mark.parametrize("aggr", ["mean", "max"])
def test_no_tensor_is_left_on_the_cpu(shop, engine, aggr):
    """The meta device refuses to mix with CPU tensors, as a GPU does, and needs no hardware."""
    with Database(shop.database) as database:
        task = find_task(database, "churn")
        # PyTorch Frame looks at the values of these kinds, and the meta device has none.
        simple = lambda t: t.model_copy(update={"features": tuple(f for f in t.features if f.kind == "numerical")})  # noqa: E731
        model = untrained(database, task, tables=simple, aggr=aggr)
        runner = Runner(database, Model(model.manifest, model.network.to("meta")), task)
        found = runner.forward(runner.engine(engine), runner.sample(read_instances(database, task, "val")))
    assert found.device.type == "meta" and found.shape == (120, 1)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_cuda_agrees_with_the_cpu(shop, tmp_path):
    import whyview

    with Database(shop.database) as database:
        task = find_task(database, "churn")
        assert_agree(*(Runner(database, load_model(shop.model, device), task) for device in ("cuda:0", "cpu")))
    model = whyview.train(shop.database, "churn", tmp_path / "gpu.whyview", device="cuda:0", epochs=3)
    result = whyview.explain(shop.database, model, "churn", device="cuda:0", language="join-projection-selection")
    again = whyview.score(shop.database, model, "churn", result.sql, device="cpu")
    assert again.deviation.mean == pytest.approx(result.deviation.mean, abs=1e-4)
