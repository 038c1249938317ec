"""The weights of RelBench's example `Model`, read into the built-in network.

Whatever the shapes tell is taken from them. They do not tell the aggregation or the sampler's settings.
"""

import re
from collections.abc import Mapping

import torch
from torch import Tensor
from torch_geometric.nn.module_dict import ModuleDict

from whyview.models.bundles.manifest import Architecture, Feature, Manifest, Scorer, TableInput
from whyview.models.bundles.model import Model
from whyview.models.features.cells import by_kind
from whyview.models.importing.timestamps import with_median
from whyview.models.networks.network import Network
from whyview.sql.catalog.catalog import ColumnRef, ForeignKey
from whyview.sql.catalog.paths import Relation
from whyview.sql.catalog.schema import Task
from whyview.sql.errors import SchemaMismatchError, WhyviewError, first_line

StateDict = Mapping[str, Tensor]

MISSING_TEXT = "nan"
MISSING_TEXTS = (MISSING_TEXT, "", "None")
"""What a NULL may read as once PyTorch Frame has handed it to a text embedder. That depends on pandas' version."""


def _captured(weights: StateDict, pattern: str) -> list[str]:
    return list(dict.fromkeys(match[1] for name in weights if (match := re.fullmatch(pattern, name))))


def _conv_name(edge_type: tuple[str, str, str]) -> str:
    return ModuleDict.to_internal_key(edge_type)


def stock_tables(weights: StateDict) -> list[str]:
    tables = _captured(weights, r"encoder\.encoders\.([^.]+)\.backbone\.0\.lin1\.weight")
    if not tables or "head.lins.0.weight" not in weights:
        raise WhyviewError(
            "These are not the weights of RelBench's Model: they have no encoder.encoders.<table>.backbone or no "
            "head.lins. Explain another network from Python, with whyview.from_torch."
        )
    return tables


def stock_keys(weights: StateDict, candidates: tuple[ForeignKey, ...]) -> tuple[ForeignKey, ...]:
    """The foreign keys among `candidates` that the weights pass messages along. They must cover them all."""
    names = [name for name in _captured(weights, r"gnn\.convs\.0\.convs\.(<.+>)\..+") if "___f2p_" in name]
    known = {_conv_name(Relation(key, True).edge_type): key for key in candidates}
    for name in names:
        if name not in known:
            table, _, rest = name[1:-1].partition("___f2p_")
            column, _, parent = rest.partition("___")
            raise SchemaMismatchError(
                f"The checkpoint joins on the column {table}.{column}, which is not a foreign key to {parent} here."
            )
    return tuple(key for name, key in known.items() if name in names)


def stock_scorer(weights: StateDict, task: Task) -> Scorer | None:
    """How the weights score a pair, if they do. It is an error if they are of another kind than the task."""
    outputs = _head(weights)[-1].shape[0]
    marked, shallow = "id_awareness_emb.weight" in weights, _captured(weights, r"embedding_dict\.(.+)\.weight")
    if task.kind != "recommendation":
        if marked or (outputs > 1 and task.kind != "multiclass"):
            what = (
                "is an ID-GNN recommender" if marked else f"has {outputs} outputs, like a recommender or a classifier"
            )
            raise SchemaMismatchError(
                f"The checkpoint {what}, but {task.name!r} is {task.kind}. Import it with its own task."
            )
        return None
    if marked != (outputs == 1):
        raise SchemaMismatchError(
            f"The checkpoint is no recommender, but {task.name!r} is a recommendation task. An ID-GNN has "
            "id_awareness_emb and one output, and two towers have several outputs. Import it with its own task."
        )
    if shallow and not {task.item_table, task.entity_table} & set(shallow):
        raise SchemaMismatchError(
            f"The checkpoint has learned vectors for {shallow[0]}, but {task.name!r} recommends {task.item_table}. "
            "Import it with its own task."
        )
    return "id-gnn" if marked else "two-tower"


def _head(weights: StateDict) -> list[Tensor]:
    return [weights[f"head.lins.{at}.weight"] for at in range(len(_captured(weights, r"head\.lins\.(\d+)\.weight")))]


def stock_architecture(weights: StateDict, aggr: str, scorer: Scorer | None) -> Architecture:
    encoder = f"encoder.encoders.{stock_tables(weights)[0]}"
    attention = next((value for name, value in weights.items() if re.fullmatch(r"gnn\.convs\..+\.att", name)), None)
    head = _head(weights)

    def norm(prefix: str) -> str | None:
        names = [name for name in weights if name.startswith(prefix)]
        return "batch_norm" if any("running_mean" in name for name in names) else "layer_norm" if names else None

    return Architecture.model_validate(
        {
            "channels": head[0].shape[1],
            "layers": len(_captured(weights, r"gnn\.convs\.(\d+)\..+")),
            "convolution": "sage" if attention is None else "gat",
            "aggr": aggr if attention is None else "sum",
            "heads": 1 if attention is None else attention.shape[1],
            "encoder_channels": weights[f"{encoder}.backbone.0.lin1.weight"].shape[0],
            "encoder_layers": len(_captured(weights, re.escape(encoder) + r"\.backbone\.(\d+)\..+")),
            "encoder_norm": norm(f"{encoder}.backbone.0.norm1."),
            "filled": _captured(weights, r".+\.encoder_dict\.(numerical|categorical)\.fill_values"),
            "head_channels": [layer.shape[0] for layer in head[:-1]],
            "head_norm": norm("head.norms.0."),
            "outputs": head[-1].shape[0],
            "scorer": scorer,
        }
    )


def column_count(weights: StateDict, table: str, kind: str) -> int:
    """How many columns of one PyTorch Frame stype the table's encoder has."""
    prefix = f"encoder.encoders.{table}.encoder.encoder_dict.{kind}."
    if kind == "multicategorical":
        return len(_captured(weights, re.escape(prefix) + r"embs\.(\d+)\.weight"))
    name = prefix + {"categorical": "offset", "embedding": "biases"}.get(kind, "bias")
    return len(weights[name]) if name in weights else 0


def fit_table(weights: StateDict, table: TableInput) -> TableInput:
    """`table` with the statistics that the weights hold, checked against those that they only imply."""
    groups = by_kind(table)
    fitted: list[Feature] = []
    for kind in ("numerical", "categorical", "multicategorical", "timestamp", "embedding"):
        features, count = groups.get(kind, []), column_count(weights, table.name, kind)
        if count != len(features):
            names = ", ".join(f"{table.name}.{feature.name}" for feature in features) or "none"
            raise SchemaMismatchError(
                f"The checkpoint has {count} {kind} column(s) in {table.name}, but the stypes give "
                f"{len(features)} ({names}). Use the stypes that the model was trained with."
            )
        prefix = f"encoder.encoders.{table.name}.encoder.encoder_dict.{kind}."
        own = {name.removeprefix(prefix): value for name, value in weights.items() if name.startswith(prefix)}
        fitted += [_fit_feature(own, table.name, feature, at) for at, feature in enumerate(features)]
    shallow = weights.get(f"embedding_dict.{table.name}.weight")
    return TableInput(
        name=table.name,
        features=tuple(fitted),
        timed=f"temporal_encoder.lin_dict.{table.name}.weight" in weights,
        shallow_rows=0 if shallow is None else len(shallow),
    )


class CategoryCountError(SchemaMismatchError):
    """A column of which the checkpoint knows `expected` categories, and the database has another number."""

    def __init__(self, finding: str, mend: str, column: ColumnRef, expected: int) -> None:
        super().__init__(f"{finding} {mend}")
        self.finding, self.column, self.expected = finding, column, expected


def _fit_feature(own: StateDict, table: str, feature: Feature, at: int) -> Feature:
    if feature.kind == "numerical":
        mean, std = (float(own[name][at].nan_to_num(nan=1.0)) for name in ("mean", "std"))
        return feature.model_copy(update={"mean": mean, "std": std, "dead": bool(broken_channels(own)[at].all())})
    if feature.kind == "timestamp":
        return with_median(feature.model_copy(update={"min_year": int(own["min_year"][at])}), own["fill_values"][at])
    if feature.kind in ("embedding", "text"):
        expected, found, what = len(own[f"weight_list.{at}"]), feature.dimension, "embedding dimensions"
        mend = "Name the embedder that the model was trained with (--embedder)."
    else:
        found, what = len(feature.categories), "categories"
        mend = "Import it with the database that it was trained on, or save it with whyview.save_bundle."
        if feature.kind == "categorical":
            ends = [*own["offset"].tolist(), len(own["emb.weight"]) - 1]
            expected = ends[at + 1] - ends[at]
        else:
            expected = len(own[f"embs.{at}.weight"]) - 1
    if expected != found:
        finding = (
            f"The checkpoint has {expected} {what} for the column {table}.{feature.name}, but here it has {found}."
        )
        if feature.kind == "categorical":
            raise CategoryCountError(finding, mend, ColumnRef(table, feature.name), expected)
        raise SchemaMismatchError(f"{finding} {mend}")
    return feature


def broken_channels(encoder: StateDict) -> Tensor:
    """[columns, channels] where a numeric encoder gives NaN for every value, which PyTorch Frame turns to 0."""
    return (encoder["weight"] + encoder["bias"] + (encoder["mean"] + encoder["std"]).unsqueeze(1)).isnan()


def stock_model(manifest: Manifest, weights: StateDict) -> Model:
    """The built-in network with these weights. NaN weights become the zeros that they amount to."""
    try:
        with torch.random.fork_rng(devices=[]):
            network = Network(manifest)
    except (ValueError, TypeError) as error:
        raise WhyviewError(
            f"Cannot build the network with aggr {manifest.architecture.aggr!r}: {first_line(error)}"
        ) from None
    ours = network.state_dict()
    names = {name: _stock_name(network, name) for name in ours}
    for name, stock in names.items():
        if stock not in weights or weights[stock].shape != ours[name].shape:
            found = f"has shape {list(weights[stock].shape)}" if stock in weights else "is missing"
            raise SchemaMismatchError(
                f"The checkpoint's {stock} {found}, where RelBench's Model has {list(ours[name].shape)}. "
                "Check --aggr; explain a changed network from Python, with whyview.from_torch."
            )
    if extra := set(weights) - set(names.values()):
        raise WhyviewError(
            f"The checkpoint has weights that RelBench's Model does not, such as {min(extra)}. "
            "Check --aggr; explain a changed network from Python, with whyview.from_torch."
        )
    network.load_state_dict({name: weights[stock] for name, stock in names.items()})
    network.eval().requires_grad_(False)
    for name, module in network.named_modules():
        if name.endswith("encoder_dict.numerical"):
            broken = broken_channels(module.state_dict())
            for buffer in module.buffers():
                buffer.nan_to_num_(nan=1.0)
            module.weight[broken] = module.bias[broken] = 0.0
    for name, value in network.state_dict().items():
        if not value.isfinite().all():
            raise WhyviewError(f"The checkpoint's {names[name]} is not finite, so the model cannot predict.")
    return Model(manifest, network)


def _stock_name(network: Network, name: str) -> str:
    aliases = {node_type: table for table, node_type in network.node_types.items()}
    aliases |= {_conv_name(ours): _conv_name(relation.edge_type) for relation, ours in network.edge_types.items()}
    return ".".join(aliases.get(part, part) for part in name.split("."))
