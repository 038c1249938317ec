"""Importing a stock RelBench checkpoint: a state dict, the stypes, and the database it was trained on."""

import json
import logging
import math
import pickle
import re
import warnings
from collections.abc import Mapping, Sequence

import safetensors.torch
import torch
from pydantic import ValidationError

from whyview.models.bundles.manifest import Manifest, Sampling, TableInput, visible_keys
from whyview.models.bundles.model import Model
from whyview.models.features.statistics import measure_table
from whyview.models.features.text import HASH
from whyview.models.importing.horizon import horizon_mend
from whyview.models.importing.stock import (
    MISSING_TEXT,
    CategoryCountError,
    StateDict,
    column_count,
    fit_table,
    stock_architecture,
    stock_keys,
    stock_model,
    stock_scorer,
    stock_tables,
)
from whyview.models.importing.timestamps import check_timestamps
from whyview.sql.catalog.schema import ColumnKind, Task
from whyview.sql.database import Database
from whyview.sql.errors import SchemaMismatchError, WhyviewError, first_line, problems, unknown
from whyview.sql.files import PathLike, existing_file, read_text
from whyview.sql.tasks.instances import class_order, read_instances

logger = logging.getLogger(__name__)

_KINDS: dict[str, ColumnKind] = {
    "numerical": "numerical",
    "categorical": "categorical",
    "multicategorical": "multicategorical",
    "timestamp": "timestamp",
    "embedding": "embedding",
    "text_embedded": "text",
}

TIME_DIVISORS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}
"""RelBench takes any time column for nanoseconds, so one in another unit reaches the model this much too small."""


def read_weights(path: PathLike) -> StateDict:
    """The tensors in a `torch.save` or safetensors file. No code in the file is ever run."""
    file = existing_file(path, "state dict")
    with file.open("rb") as stream:
        is_safetensors = stream.read(9)[8:] == b"{"
    try:
        with warnings.catch_warnings(action="ignore"):
            found = safetensors.torch.load_file(file) if is_safetensors else torch.load(file, "cpu", weights_only=True)
    except Exception as error:  # A damaged pickle can raise anything.
        wanted = re.search(r"GLOBAL ([\w.]+)", str(error))
        if isinstance(error, pickle.UnpicklingError) and wanted:
            raise WhyviewError(
                f"{file} is a pickle that wants to run code ({wanted[1]}), so it is not loaded. "
                "Save only the weights: torch.save(model.state_dict(), path)."
            ) from None
        cause = "not a file of torch.save" if isinstance(error, pickle.UnpicklingError) else first_line(error)
        raise WhyviewError(f"The state dict {file} is corrupt ({cause[:120]}). Save it again.") from None
    for wrapper in ("state_dict", "model_state_dict", "model"):
        if isinstance(found, Mapping) and isinstance(found.get(wrapper), Mapping):
            found = found[wrapper]
    if not isinstance(found, Mapping) or not all(isinstance(value, torch.Tensor) for value in found.values()):
        raise WhyviewError(f"{file} does not hold a state dict. Save it with torch.save(model.state_dict(), path).")
    return plain_weights(found)


def plain_weights(state_dict: Mapping[str, torch.Tensor]) -> StateDict:
    """The weights of RelBench's model, in float32 on the CPU, from under whatever a wrapper put before their names."""
    weights = {str(name).replace("_orig_mod.", ""): value.detach().cpu() for name, value in state_dict.items()}
    prefixes = sorted({name.partition("encoder.encoders.")[0] for name in weights if "encoder.encoders." in name})
    if len(prefixes) > 1:
        raise WhyviewError(
            f"The checkpoint holds several models, under the prefixes {', '.join(map(repr, prefixes))}. "
            "Save the state dict of just one."
        )
    prefix = "".join(prefixes)
    return {
        name.removeprefix(prefix): value.float() if value.is_floating_point() else value
        for name, value in weights.items()
        if name.startswith(prefix)
    }


def with_one_logit(weights: StateDict) -> StateDict:
    """A binary classifier's head with a logit for each class, as one with their difference."""
    last = sum(bool(re.fullmatch(r"head\.lins\.\d+\.weight", name)) for name in weights) - 1
    head = {name: value for name, value in weights.items() if name.startswith(f"head.lins.{last}.")}
    return {**weights, **{name: value[1:] - value[:1] for name, value in head.items() if len(value) == 2}}


def read_stypes(path: PathLike) -> dict[str, dict[str, ColumnKind]]:
    """RelBench's `stypes.json`: table, then column, then PyTorch Frame stype."""
    try:
        found = json.loads(read_text(path, "stypes file"))
    except (json.JSONDecodeError, RecursionError) as error:
        raise WhyviewError(f"The stypes file {path} is not valid JSON: {first_line(error)}.") from None
    if not isinstance(found, dict) or not all(isinstance(columns, dict) for columns in found.values()):
        raise WhyviewError(f'The stypes file {path} must look like {{"table": {{"column": "numerical"}}}}.')
    kinds: dict[str, dict[str, ColumnKind]] = {table: {} for table in found}
    for table, columns in found.items():
        for column, value in columns.items():
            name = str(value).strip().lower().removeprefix("stype.")
            if name not in _KINDS:
                raise unknown(f"stype for {table}.{column}:", str(value), _KINDS)
            kinds[table][column] = _KINDS[name]
    return kinds


def sampling_for(
    layers: int, neighbors: Sequence[int] | None, strategy: str, time_unit: str = "ns", subgraph: str = "directional"
) -> Sampling:
    """The sampler's settings. Neighbours default to 64 at the first hop and half as many at each next."""
    if time_unit not in TIME_DIVISORS:
        raise unknown("time unit", time_unit, TIME_DIVISORS)
    counts = [max(64 >> hop, 1) for hop in range(layers)] if neighbors is None else neighbors
    try:
        return Sampling.model_validate(
            {"neighbors": counts, "strategy": strategy, "time_divisor": TIME_DIVISORS[time_unit], "subgraph": subgraph}
        )
    except ValidationError as error:
        raise WhyviewError(f"Bad sampler setting: {problems(error)}.") from None


def class_names(labels: Sequence[str], count: int) -> tuple[str, ...]:
    """What each output of an outside classifier stands for: its number, or else the labels in order."""
    distinct = class_order(labels)
    numbered = tuple(map(str, range(count)))
    return tuple(distinct) if len(distinct) == count and not set(distinct) <= set(numbered) else numbered


def import_checkpoint(
    database: Database,
    task: Task,
    weights: StateDict,
    stypes: Mapping[str, Mapping[str, ColumnKind]],
    *,
    aggr: str = "sum",
    neighbors: Sequence[int] | None = None,
    temporal_strategy: str = "last",
    time_unit: str = "ns",
    subgraph_type: str = "directional",
    embedder: str | None = None,
    missing_text: str = MISSING_TEXT,
) -> Model:
    """The checkpoint as a model. Category codes are not in its weights, so they are rebuilt from `database`."""
    weights = with_one_logit(weights) if task.kind == "binary" else weights
    try:
        shape = stock_architecture(weights, aggr, None)
        shape = shape.model_copy(update={"scorer": stock_scorer(weights, task)})
        # In any other subgraph, no message would reach an item.
        subgraph_type = "bidirectional" if shape.scorer == "id-gnn" else subgraph_type
        tables = tuple(_table(database, task, name, weights, stypes, embedder) for name in stock_tables(weights))
        keys = stock_keys(weights, visible_keys(database.catalog, task))
        labelled = read_instances(database, task, "all") if task.kind == "multiclass" else None
        labels = [] if labelled is None or labelled.labels is None else labelled.labels[labelled.labelled].tolist()
        manifest = Manifest(
            task_name=task.name,
            task_kind=task.kind,
            entity_table=task.entity_table,
            item_table=task.item_table,
            k=task.k,
            classes=class_names(labels, shape.outputs) if task.kind == "multiclass" else (),
            tables=tables,
            foreign_keys=keys,
            architecture=shape,
            sampling=sampling_for(shape.layers, neighbors, temporal_strategy, time_unit, subgraph_type),
            embedder=embedder if any(f.kind == "text" for table in tables for f in table.features) else None,
        )
    except ValidationError as error:
        raise SchemaMismatchError(f"The checkpoint does not fit the task {task.name!r}: {problems(error)}.") from None
    except (KeyError, IndexError, TypeError, RuntimeError) as error:
        raise WhyviewError(f"The checkpoint is incomplete, or not RelBench's Model: {first_line(error)}") from error
    check_timestamps(database, manifest)
    return stock_model(with_missing_text(manifest, missing_text), weights)


def with_missing_text(manifest: Manifest, text: str) -> Manifest:
    return manifest.with_features(lambda _, f: f.model_copy(update={"missing_text": text}) if f.kind == "text" else f)


def _table(
    database: Database,
    task: Task,
    name: str,
    weights: StateDict,
    stypes: Mapping[str, Mapping[str, ColumnKind]],
    embedder: str | None,
) -> TableInput:
    if name not in database.catalog.tables or name not in stypes:
        lacking = "stypes have" if name in database.catalog.tables else "database has"
        raise SchemaMismatchError(f"The checkpoint reads the table {name}, but the {lacking} no such table.")
    table = database.catalog.tables[name]
    # RelBench drops keys and the task's hidden columns from the stypes, wherever the file came from.
    keys = set(table.primary_key).union(*(key.columns for key in table.foreign_keys))
    kinds = {c: kind for c, kind in stypes[name].items() if c not in keys and (name, c) not in task.hidden}
    for column, kind in kinds.items():
        if column not in table.columns:
            raise SchemaMismatchError(f"The model reads the column {name}.{column}, which the database does not have.")
        if kind == "text" and embedder is None:
            raise WhyviewError(f"{name}.{column} is embedded text. Name the embedder that was used, with --embedder.")
    count = sum(column_count(weights, name, kind) for kind in set(_KINDS.values()))
    measured = measure_table(database, task, name, kinds, embedder or HASH, keep_empty=count == len(kinds))
    try:
        fitted = fit_table(weights, measured)
    except CategoryCountError as error:
        mend = horizon_mend(database, task, error.column, error.expected)
        raise SchemaMismatchError(f"{error.finding} {mend}" if mend else error) from None
    for ours, theirs in zip(measured.columns, fitted.columns, strict=True):
        if not theirs.dead and not math.isclose(ours.mean, theirs.mean, rel_tol=1e-3, abs_tol=1e-3 * theirs.std):
            logger.warning(
                "%s.%s has mean %.6g here and %.6g in the checkpoint. If this is not the data that the model was "
                "trained on, category codes may have shifted: check with --verify.",
                *(name, ours.name, ours.mean, theirs.mean),
            )
            break
    return fitted
