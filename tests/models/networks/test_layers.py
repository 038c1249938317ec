"""What the fast engine computes from the weights alone equals the libraries' modules, in training too."""

import numpy as np
import pytest
import torch

from whyview.models.bundles.layout import layout
from whyview.models.bundles.manifest import CONSTANT, KIND_ORDER, Architecture, Feature, Manifest, Sampling, TableInput
from whyview.models.engines.folding import FoldedEncoder
from whyview.models.features.cells import Cells, blank_cells, calendar_parts
from whyview.models.features.frames import tensor_frame
from whyview.models.networks.layers import Weights, head, time_encoding
from whyview.models.networks.network import Network
from whyview.sql.catalog.catalog import ForeignKey

ROWS = 12

POSTS = TableInput(
    name="posts",
    features=tuple(
        Feature(
            name=f"{kind}{n}",
            kind=kind,
            family="text",
            categories=tuple("abcd"[:n]),
            dimension=n,
            mean=n,
            std=n,
            min_year=1960 + n,
            median_time=n * 10**8,
        )
        for kind in KIND_ORDER
        for n in (3, 4)
    ),
    timed=True,
)
USERS = TableInput(name="users", features=(Feature(name=CONSTANT, kind="numerical", family="real"),), shallow_rows=5)

ARCHITECTURES = [
    {},
    {"aggr": "mean", "layers": 3, "filled": ("numerical", "categorical"), "head_channels": (5,), "outputs": 3},
    {"encoder_norm": "batch_norm", "encoder_layers": 3, "head_channels": (5, 3), "head_norm": "batch_norm"},
    {"encoder_norm": None, "encoder_layers": 1, "head_channels": (5,), "head_norm": "layer_norm"},
]


@pytest.fixture(params=ARCHITECTURES, ids=str)
def manifest(request):
    return Manifest(
        task_name="task",
        task_kind="regression",
        entity_table="users",
        tables=(POSTS, USERS),
        foreign_keys=tuple(ForeignKey("posts", (column,), "users", ("id",)) for column in ("author", "editor")),
        architecture=Architecture(channels=4, encoder_channels=6, **request.param),
        sampling=Sampling(),
    )


@pytest.fixture(params=[False, True], ids=["eval", "train"])
def network(request, manifest):
    torch.manual_seed(0)
    built = Network(manifest).train(request.param)
    for name, value in built.state_dict().items():
        if name.endswith(("weight", "bias", "biases", "running_mean")):
            value.normal_(std=0.5)
    return built


def weights_of(network):
    return Weights(network.state_dict(keep_vars=True), network.training)


def random_cells(table):
    """The first two rows are all NULL."""
    random, arrays = np.random.default_rng(0), blank_cells(table, ROWS).arrays
    draws = {
        "numerical": random.normal,
        "categorical": lambda: random.integers(3),
        "multicategorical": lambda: np.flatnonzero(random.random(3) < 0.6),
        "timestamp": lambda: calendar_parts(random.integers(2 * 10**9, size=1))[0],
    }
    for feature in table.columns:
        for row in range(2, ROWS):
            value = draws[feature.kind]() if feature.kind in draws else random.normal(size=feature.dimension)
            arrays[feature.name][row] = value
    return Cells(arrays, ROWS)


def assert_same(network, ours, theirs):
    """The outputs, and the gradient of every weight."""
    direction, parameters = torch.randn_like(theirs), list(network.parameters())
    found, expected = (
        (out, torch.autograd.grad(out, parameters, direction, materialize_grads=True)) for out in (ours, theirs)
    )
    torch.testing.assert_close(found, expected, atol=1e-3, rtol=1e-3)
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=1e-4)


def test_the_layout_is_that_of_the_network(manifest):
    entries = {(name, tuple(value.shape), str(value.dtype)) for name, value in Network(manifest).state_dict().items()}
    assert set(layout(manifest)) == entries


def test_the_row_encoder_on_every_kind_of_column(manifest, network):
    cells, resnet = random_cells(POSTS), weights_of(network).of("encoder.encoders.t0")
    folded = FoldedEncoder(resnet, manifest.architecture.encoder_layers, POSTS)
    expected = network.encoder.encoders["t0"](tensor_frame(POSTS, cells, torch.device("cpu")))
    assert_same(network, folded.embed(folded.prepare(cells)), expected)
    assert folded.prepare(cells[:0]).shape == (0, folded.prepare(cells).shape[1])


def test_the_time_encoder(network):
    ages = torch.arange(ROWS) * 1_234_567
    expected = network.temporal_encoder(ages, {"t0": torch.zeros_like(ages)}, {"t0": torch.arange(ROWS)})["t0"]
    assert_same(network, time_encoding(weights_of(network), "t0", ages / 86_400), expected)


def test_the_head(manifest, network):
    x = torch.randn(ROWS, manifest.architecture.channels)
    assert_same(network, head(weights_of(network), manifest.architecture)(x), network.head(x))
