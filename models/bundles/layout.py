"""The names, shapes and types of the built-in network's weights, worked out without building it. No torch here."""

from collections.abc import Iterator

from whyview.models.bundles.manifest import Architecture, Feature, Manifest, TableInput
from whyview.models.features.cells import by_kind
from whyview.sql.catalog.paths import Relation, relations

Entry = tuple[str, tuple[int, ...], str]
"""A name, a shape, and a dtype as torch prints it."""


def node_types(manifest: Manifest) -> dict[str, str]:
    """Tables are keyed `t0`, `t1`, ..., because a `ModuleDict` refuses names such as `items` or `a.b`."""
    return {table.name: f"t{at}" for at, table in enumerate(manifest.tables)}


def edge_types(manifest: Manifest) -> dict[Relation, tuple[str, str, str]]:
    """Foreign keys are keyed `k0`, `k1`, ... towards the parent, and `rev_k0`, ... away from it."""
    nodes, keys = node_types(manifest), manifest.foreign_keys
    return {
        r: (nodes[r.source], f"{'' if r.to_parent else 'rev_'}k{keys.index(r.key)}", nodes[r.target])
        for r in relations(keys)
    }


def convolution_name(depth: int, edge_type: tuple[str, str, str]) -> str:
    return f"gnn.convs.{depth}.convs.<{'___'.join(edge_type)}>"


def is_linear(shape: Architecture) -> bool:
    """Whether it is GraphSAGE with a sum or a mean, which the fast engine runs from the weights alone."""
    return shape.convolution == "sage" and shape.aggr in ("sum", "add", "mean") and shape.layers > 0


def layout(manifest: Manifest) -> Iterator[Entry]:
    """The entries of `Network(manifest).state_dict()`, for an architecture that `is_linear`."""
    shape, width = manifest.architecture, manifest.architecture.channels
    for table, node in zip(manifest.tables, node_types(manifest).values(), strict=True):
        yield from _row_encoder(f"encoder.encoders.{node}", table, shape)
        if table.timed:
            yield from _floats(f"temporal_encoder.encoder_dict.{node}", frequency=(width // 2,))
            yield from _linear(f"temporal_encoder.lin_dict.{node}", width, width)
        if table.shallow_rows:
            yield from _floats(f"embedding_dict.{node}", weight=(table.shallow_rows, width))
        for depth in range(shape.layers):
            yield from _norm(f"gnn.norms.{depth}.{node}", "layer_norm", width)
    if shape.scorer == "id-gnn":
        yield from _floats("id_awareness_emb", weight=(1, width))
    for edge_type in edge_types(manifest).values():
        for depth in range(shape.layers):
            yield from _linear(f"{convolution_name(depth, edge_type)}.lin_l", width, width)
            yield from _floats(f"{convolution_name(depth, edge_type)}.lin_r", weight=(width, width))
    for at, outputs in enumerate([*shape.head_channels, shape.outputs]):
        yield from _linear(f"head.lins.{at}", [width, *shape.head_channels][at], outputs)
    for at, size in enumerate(shape.head_channels):
        yield from _norm(f"head.norms.{at}{'.module' * (shape.head_norm == 'batch_norm')}", shape.head_norm, size)


def _row_encoder(name: str, table: TableInput, shape: Architecture) -> Iterator[Entry]:
    width = shape.encoder_channels
    for kind, features in by_kind(table).items():
        yield from _column_encoder(f"{name}.encoder.encoder_dict.{kind}", kind, features, shape)
    for at in range(shape.encoder_layers):
        block, inputs = f"{name}.backbone.{at}", width if at else width * len(table.features)
        yield from _linear(f"{block}.lin1", inputs, width) + _norm(f"{block}.norm1", shape.encoder_norm, width)
        yield from _linear(f"{block}.lin2", width, width) + _norm(f"{block}.norm2", shape.encoder_norm, width)
        if inputs != width:
            yield from _linear(f"{block}.shortcut", inputs, width)
    yield from _norm(f"{name}.decoder.0", "layer_norm", width) + _linear(f"{name}.decoder.2", width, shape.channels)


def _column_encoder(name: str, kind: str, features: list[Feature], shape: Architecture) -> Iterator[Entry]:
    n, width = len(features), shape.encoder_channels
    filled = {"fill_values": (n,)} if kind in shape.filled else {}
    if kind == "numerical":
        yield from _floats(name, weight=(n, width), bias=(n, width), mean=(n,), std=(n,), **filled)
    elif kind == "categorical":
        yield from _floats(f"{name}.emb", weight=(1 + sum(len(f.categories) for f in features), width))
        yield from _integers(name, offset=(n,), **filled)
    elif kind == "multicategorical":
        for at, feature in enumerate(features):
            yield from _floats(f"{name}.embs.{at}", weight=(1 + len(feature.categories), width))
    elif kind == "timestamp":
        yield from _floats(name, weight=(n, 7, 8, width), bias=(n, width))
        yield from _integers(name, fill_values=(n, 7), min_year=(n,), max_values=(6,))
        yield from _floats(f"{name}.positional_encoding", mult_term=(4,))
        yield from _integers(f"{name}.cyclic_encoding", mult_term=(4,))
    else:
        yield from _floats(name, biases=(n, width))
        yield from _floats(f"{name}.weight_list", **{str(at): (f.dimension, width) for at, f in enumerate(features)})


def _linear(name: str, inputs: int, outputs: int) -> list[Entry]:
    return _floats(name, weight=(outputs, inputs), bias=(outputs,))


def _norm(name: str, kind: str | None, size: int) -> list[Entry]:
    found = _floats(name, weight=(size,), bias=(size,)) if kind else []
    if kind == "batch_norm":
        found += _floats(name, running_mean=(size,), running_var=(size,)) + _integers(name, num_batches_tracked=())
    return found


def _floats(module: str, /, **shapes: tuple[int, ...]) -> list[Entry]:
    return [(f"{module}.{name}", shape, "torch.float32") for name, shape in shapes.items()]


def _integers(module: str, /, **shapes: tuple[int, ...]) -> list[Entry]:
    return [(f"{module}.{name}", shape, "torch.int64") for name, shape in shapes.items()]
