"""Models that are still in memory, with the column statistics that they were trained with."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import torch
from torch_geometric.nn import SAGEConv

from whyview.models.bundles.manifest import UNSAVED, Architecture, Manifest, visible_keys
from whyview.models.bundles.model import Model, build_network
from whyview.models.importing.checkpoint import class_names, plain_weights, sampling_for, with_one_logit
from whyview.models.importing.col_stats import ColStats, tables_of
from whyview.models.importing.pipeline.check import checked_model
from whyview.models.importing.pipeline.given import Pipeline
from whyview.models.importing.probe import adapted, probe
from whyview.models.importing.stock import fit_table, stock_architecture, stock_keys, stock_model, stock_tables
from whyview.models.importing.timestamps import check_timestamps
from whyview.models.importing.wrappers import private_copy, unwrapped
from whyview.models.networks.custom import Forward, scorer_of
from whyview.models.runner import predictions
from whyview.sql.catalog.catalog import Catalog
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.files import PathLike, check_output
from whyview.sql.ingest.sources.relbench.catalog import relbench_catalog
from whyview.sql.tasks.instances import find_task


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
    subgraph_type: str = "directional",
    verify: Any = None,
) -> Model:
    """A copy of `module` as a model for `explain`, `score` or `predict`.

    `task` is a RelBench task, or a task of `database`. `neighbors`, `temporal_strategy` and `subgraph_type`
    are the loader's. `verify` is that loader, one of its batches, or the whole `HeteroData`: the model must
    then give the same outputs here, and the settings that `verify` shows replace those that are given.
    """
    if verify is not None and database is None:
        raise WhyviewError("verify= compares your data with whyview's, so it needs database= too.")
    with nullcontext() if database is None else Database(database) as opened:
        catalog, found = _catalog(task, opened)
        pipeline = None if verify is None else Pipeline.of(verify, found.entity_table)
        own = private_copy(module if forward else unwrapped(module))
        tables = tables_of(own, col_stats, catalog, found)
        texts = [f"{table.name}.{f.name}" for table in tables for f in table.features if f.kind == "text"]
        if texts and embedder is None and (pipeline is None or pipeline.graph is None):
            raise WhyviewError(
                f"{texts[0]} is embedded text. Name the embedder that was used, with embedder=, or pass the loader or "
                "the whole HeteroData as verify=, which has the vectors."
            )
        # In RelBench's order, on which HGTConv for one depends.
        visible = visible_keys(catalog, found)
        keys = [key for name in col_stats for key in visible if key.table == name and key.parent in col_stats]
        scorer = scorer_of(own, forward) if found.kind == "recommendation" else None
        # In any other subgraph, no message would reach an item.
        subgraph_type = "bidirectional" if scorer == "id-gnn" else subgraph_type
        manifest = Manifest(
            task_name=found.name,
            task_kind=found.kind,
            entity_table=found.entity_table,
            item_table=found.item_table,
            k=found.k,
            tables=tables,
            foreign_keys=tuple(keys if pipeline is None else pipeline.followed(keys)),
            architecture=Architecture(type=UNSAVED, layers=len(neighbors), scorer=scorer),
            sampling=sampling_for(len(neighbors), neighbors, temporal_strategy, time_unit, subgraph_type),
            embedder=embedder if texts else None,
        )
        # A pipeline's times are whole seconds.
        model = adapted(own, manifest.changed("sampling", subseconds=pipeline is None), forward)
        if found.kind == "multiclass":
            classes = class_names([], model.manifest.architecture.outputs)
            model = Model(model.manifest.model_copy(update={"classes": classes}), model.network)
        if opened is None:
            return model
        check_timestamps(opened, manifest)
        return model if pipeline is None else checked_model(opened, found, model, pipeline)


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
        weights = plain_weights(live.network.state_dict())
        weights = with_one_logit(weights) if manifest.task_kind == "binary" else weights
        shape = stock_architecture(weights, _aggregation(module), manifest.architecture.scorer)
        tables = tuple(fit_table(weights, manifest.table(name)) for name in stock_tables(weights))
        update = {"architecture": shape, "tables": tables, "foreign_keys": stock_keys(weights, manifest.foreign_keys)}
        saved = stock_model(manifest.model_copy(update=update), weights)
    else:
        manifest = manifest.changed("architecture", type=model_type, settings=dict(settings or {}))
        saved = Model(manifest, build_network(manifest).eval())
        try:
            saved.network.load_state_dict(live.network.state_dict())
        except RuntimeError as error:
            raise WhyviewError(f"The model type {model_type!r} builds another network: {first_line(error)}") from None
    with torch.no_grad():
        ours, theirs = probe(saved).cpu(), probe(live).cpu()
    # Logits that come from probabilities are known only up to a constant, and only where those are not 0 or 1.
    if live.manifest.architecture.probabilities:
        ours, theirs = (predictions(manifest.task_kind, outputs) for outputs in (ours, theirs))
    if not torch.allclose(ours, theirs, rtol=1e-3, atol=1e-3):
        raise WhyviewError(
            "The module has the expected weights but gives other outputs, so its forward differs. Explain it with "
            "whyview.from_torch, or install it as a model type and pass model_type."
        )
    return saved.save(target)


def _catalog(task: Any, database: Database | None) -> tuple[Catalog, Task]:
    if database is not None:
        return database.catalog, find_task(database, task.name if hasattr(task, "dataset") else task)
    if not hasattr(task, "dataset"):
        raise WhyviewError("Give a RelBench task object, or database= together with the name of one of its tasks.")
    return relbench_catalog(task)


def _aggregation(module: torch.nn.Module) -> str:
    found = next((conv.aggr for conv in module.modules() if isinstance(conv, SAGEConv)), "sum")
    return ",".join(found) if isinstance(found, list) else str(found)
