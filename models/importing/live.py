"""Models that are still in memory, with the column statistics that they were trained with."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch_frame.data.stats import StatType
from torch_frame.nn import LinearEncoder, StypeWiseFeatureEncoder
from torch_geometric.nn import SAGEConv

from whyview.models.bundles.manifest import (
    CONSTANT,
    KIND_ORDER,
    UNSAVED,
    Architecture,
    Feature,
    Manifest,
    TableInput,
    visible_keys,
)
from whyview.models.bundles.model import Model, build_network
from whyview.models.engines.engine import Mix
from whyview.models.engines.plain import PlainEngine
from whyview.models.features.cells import Cells, blank_cells
from whyview.models.features.statistics import table_input
from whyview.models.importing.checkpoint import class_names, plain_weights, sampling_for
from whyview.models.importing.stock import (
    MISSING_TEXT,
    broken_channels,
    fit_table,
    stock_architecture,
    stock_keys,
    stock_model,
    stock_tables,
)
from whyview.models.networks.custom import Adapter, Forward
from whyview.models.sampling.sampler import Neighbourhoods, Nodes
from whyview.sql.catalog.catalog import Catalog, Table
from whyview.sql.catalog.paths import relations
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import SchemaMismatchError, WhyviewError, first_line
from whyview.sql.files import PathLike, check_output
from whyview.sql.ingest.sources.relbench_catalog import relbench_catalog
from whyview.sql.tasks.instances import find_task

ColStats = Mapping[str, Mapping[str, Mapping[Any, Any]]]
"""Table, then column, then `StatType`: the second thing that `make_pkey_fkey_graph` returns."""


def from_torch(
    module: torch.nn.Module,
    col_stats: ColStats,
    task: Any,
    *,
    neighbors: Sequence[int],
    temporal_strategy: str = "uniform",
    database: PathLike | None = None,
    forward: Forward | None = None,
    embedder: str | None = None,
    time_unit: str = "ns",
) -> Model:
    """A copy of `module` as a model for `explain`, `score` or `predict`. It runs on the plain engine.

    `task` is a RelBench task, or a task of `database`. `neighbors` and `temporal_strategy` are the
    loader's `num_neighbors` and `temporal_strategy`.
    """
    catalog, found = _catalog(task, database)
    dead = _dead_columns(module)
    tables = tuple(_table(catalog, found, name, columns, embedder, dead) for name, columns in col_stats.items())
    manifest = Manifest(
        task_name=found.name,
        task_kind=found.kind,
        entity_table=found.entity_table,
        tables=tables,
        foreign_keys=tuple(k for k in visible_keys(catalog, found) if k.table in col_stats and k.parent in col_stats),
        architecture=Architecture(type=UNSAVED, layers=len(neighbors)),
        sampling=sampling_for(len(neighbors), neighbors, temporal_strategy, time_unit).model_copy(
            update={"subseconds": True}
        ),
        embedder=embedder if any(feature.kind == "text" for table in tables for feature in table.features) else None,
    )
    network = Adapter(copy.deepcopy(module), manifest, forward).eval().requires_grad_(False)
    outputs = _probe(Model(manifest, network)).shape[1]
    update = {
        "architecture": manifest.architecture.model_copy(update={"outputs": outputs}),
        "classes": class_names([], outputs) if found.kind == "multiclass" else (),
    }
    return Model(manifest.model_copy(update=update), network)


def save_bundle(
    module: torch.nn.Module,
    col_stats: ColStats,
    task: Any,
    out: PathLike,
    *,
    model_type: str | None = None,
    settings: Mapping[str, Any] | None = None,
    **described: Any,
) -> Path:
    """Save `module` as a bundle. The other keywords are those of `from_torch`.

    RelBench's `Model` needs no `model_type`. Any other network names the entry point that builds it
    from `settings`. Either way, the bundle is written only if it gives the module's own outputs.
    """
    target, live = check_output(out), from_torch(module, col_stats, task, **described)
    manifest = live.manifest
    if model_type is None:
        weights = plain_weights(module.state_dict())
        shape = stock_architecture(weights, _aggregation(module))
        tables = tuple(fit_table(weights, manifest.table(name)) for name in stock_tables(weights))
        update = {"architecture": shape, "tables": tables, "foreign_keys": stock_keys(weights, manifest.foreign_keys)}
        saved = stock_model(manifest.model_copy(update=update), weights)
    else:
        shape = manifest.architecture.model_copy(update={"type": model_type, "settings": dict(settings or {})})
        manifest = manifest.model_copy(update={"architecture": shape})
        saved = Model(manifest, build_network(manifest).eval())
        try:
            saved.network.load_state_dict(live.network.state_dict())
        except RuntimeError as error:
            raise WhyviewError(f"The model type {model_type!r} builds another network: {first_line(error)}") from None
    if not torch.allclose(_probe(live), _probe(saved), rtol=1e-3, atol=1e-3):
        raise WhyviewError(
            "The module has the expected weights but gives other outputs, so its forward differs. Explain it with "
            "whyview.from_torch, or install it as a model type and pass model_type."
        )
    return saved.save(target)


def _catalog(task: Any, database: PathLike | None) -> tuple[Catalog, Task]:
    if database is None:
        if not hasattr(task, "dataset"):
            raise WhyviewError("Give a RelBench task object, or database= together with the name of one of its tasks.")
        return relbench_catalog(task)
    with Database(database) as opened:
        return opened.catalog, find_task(opened, task.name if hasattr(task, "dataset") else task)


def _aggregation(module: torch.nn.Module) -> str:
    found = next((conv.aggr for conv in module.modules() if isinstance(conv, SAGEConv)), "sum")
    return ",".join(found) if isinstance(found, list) else str(found)


def _dead_columns(module: torch.nn.Module) -> set[tuple[frozenset[str], str]]:
    """(the columns of its table, column) for each numeric column whose weights are NaN."""
    dead = set()
    for encoder in (found for found in module.modules() if isinstance(found, StypeWiseFeatureEncoder)):
        table = frozenset(name for names in encoder.col_names_dict.values() for name in names)
        for kind, names in encoder.col_names_dict.items():
            if isinstance(linear := encoder.encoder_dict[kind.value], LinearEncoder):
                broken = broken_channels(linear.state_dict()).all(dim=1).tolist()
                dead |= {(table, name) for name, is_dead in zip(names, broken, strict=True) if is_dead}
    return dead


def _table(
    catalog: Catalog, task: Task, name: str, columns: Mapping[str, Mapping], embedder: str | None, dead: set
) -> TableInput:
    table, features = catalog.table(name), []
    for column, statistics in columns.items():
        if column != CONSTANT:
            if column not in table.columns:
                raise SchemaMismatchError(f"The model reads the column {name}.{column}, which the database lacks.")
            found = _feature(table, column, {StatType(key): value for key, value in statistics.items()}, embedder)
            features.append(found.model_copy(update={"dead": (frozenset(columns), column) in dead}))
    return table_input(table, task, sorted(features, key=lambda f: (KIND_ORDER.index(f.kind), f.name)))


def _feature(table: Table, column: str, found: Mapping[StatType, Any], embedder: str | None) -> Feature:
    family, fields = table.family(column), dict[str, Any]()
    if StatType.MEAN in found:
        mean, std = np.nan_to_num([found[StatType.MEAN], found[StatType.STD]])
        fields = {"kind": "numerical", "mean": mean, "std": std}
    elif StatType.YEAR_RANGE in found:
        fields = {"kind": "timestamp", "min_year": int(found[StatType.YEAR_RANGE][0])}
    elif StatType.EMB_DIM in found:
        fields = {"kind": "embedding" if family == "list" else "text", "dimension": found[StatType.EMB_DIM]}
        fields["missing_text"] = MISSING_TEXT
        if family != "list" and embedder is None:
            raise WhyviewError(f"{table.name}.{column} is embedded text. Name the embedder that was used: embedder=...")
    else:
        many = StatType.MULTI_COUNT in found
        values, _ = found[StatType.MULTI_COUNT if many else StatType.COUNT]
        fields = {"kind": "multicategorical" if many else "categorical", "categories": tuple(map(_category, values))}
    return Feature(name=column, family=family, **fields)


def _category(value: object) -> str:
    """A pandas value as DuckDB prints it. pandas turns an integer column with NULLs into floats."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return repr(float(value)).removesuffix(".0") if isinstance(value, float | np.floating) else str(value)


@torch.no_grad()
def _probe(model: Model) -> torch.Tensor:
    """The outputs for a small made-up batch, the same for any model with these tables and keys."""
    random, manifest, count = np.random.default_rng(0), model.manifest, 6
    tables, nodes, inputs = sorted(manifest.tables, key=lambda table: table.name), {}, {}
    for table in tables:
        times = random.integers(0, 10**7, count) * manifest.sampling.time_divisor
        nodes[table.name] = Nodes(np.arange(count), np.arange(count) % 2, times, (2, count))
        arrays = dict(blank_cells(table, count).arrays)
        for feature in (f for f in table.columns if f.kind == "categorical" and f.categories):
            arrays[feature.name] = random.integers(0, len(feature.categories), count)
        inputs[table.name] = Mix(Cells(arrays, count))
    edges = {
        relation: (random.integers(0, count, 2 * count), np.arange(2 * count) // 2)
        for relation in relations(sorted(manifest.foreign_keys))
    }
    seed_times = np.full(2, 10**7 * manifest.sampling.time_divisor)
    ids = {table.name: np.zeros(count, dtype=np.int64) for table in tables}
    return (
        PlainEngine(model)
        .bind(Neighbourhoods(manifest.entity_table, seed_times, nodes, edges), ids)
        .outputs(inputs)
        .cpu()
    )
