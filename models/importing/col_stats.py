"""A model's tables, from the column statistics that PyTorch Frame made for its training."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch_frame.data.stats import StatType
from torch_frame.nn import LinearEncoder, StypeWiseFeatureEncoder

from whyview.models.bundles.manifest import CONSTANT, KIND_ORDER, Feature, TableInput
from whyview.models.features.statistics import table_input
from whyview.models.importing.stock import MISSING_TEXT, broken_channels
from whyview.models.importing.timestamps import with_median
from whyview.sql.catalog.catalog import Catalog, Table
from whyview.sql.catalog.schema import Task
from whyview.sql.errors import SchemaMismatchError

ColStats = Mapping[str, Mapping[str, Mapping[Any, Any]]]
"""Table, then column, then `StatType`: the second thing that `make_pkey_fkey_graph` returns."""


def tables_of(module: torch.nn.Module, col_stats: ColStats, catalog: Catalog, task: Task) -> tuple[TableInput, ...]:
    dead = _dead_columns(module)
    return tuple(_table(catalog.table(name), task, columns, dead) for name, columns in col_stats.items())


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


def _table(table: Table, task: Task, columns: Mapping[str, Mapping], dead: set) -> TableInput:
    name, features = table.name, []
    for column, statistics in columns.items():
        if column != CONSTANT:
            if column not in table.columns:
                raise SchemaMismatchError(f"The model reads the column {name}.{column}, which the database lacks.")
            found = _feature(table, column, {StatType(key): value for key, value in statistics.items()})
            features.append(found.model_copy(update={"dead": (frozenset(columns), column) in dead}))
    return table_input(table, task, sorted(features, key=lambda f: (KIND_ORDER.index(f.kind), f.name)))


def _feature(table: Table, column: str, found: Mapping[StatType, Any]) -> Feature:
    family, fields = table.family(column), dict[str, Any]()
    if StatType.MEAN in found:
        mean, std = np.nan_to_num([found[StatType.MEAN], found[StatType.STD]])
        fields = {"kind": "numerical", "mean": mean, "std": std}
    elif StatType.YEAR_RANGE in found:
        feature = Feature(name=column, family=family, kind="timestamp", min_year=int(found[StatType.YEAR_RANGE][0]))
        return with_median(feature, found.get(StatType.MEDIAN_TIME))
    elif StatType.EMB_DIM in found:
        fields = {"kind": "embedding" if family == "list" else "text", "dimension": found[StatType.EMB_DIM]}
        fields["missing_text"] = MISSING_TEXT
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
