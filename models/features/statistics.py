"""Choosing how each column is encoded, and measuring its statistics, in SQL and without chance."""

import logging
import math
import re
from collections.abc import Mapping
from functools import partial

import numpy as np
from sqlglot import exp

from whyview.models.bundles.manifest import CONSTANT, KIND_ORDER, Feature, TableInput
from whyview.models.features.cells import calendar_parts, value_sql
from whyview.models.features.text import embedding_dimension
from whyview.sql import names
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Table
from whyview.sql.catalog.integrity import time_name
from whyview.sql.catalog.schema import ColumnKind, Task
from whyview.sql.database import Database
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)

MAX_CATEGORIES = 1000
"""Text with more distinct values than this is embedded, and such an id is left out."""


def _existing(database: Database, table: Table, task: Task) -> exp.Expr:
    exists = rows.in_horizon(table, rows.horizon_of(task))
    return fill("SELECT * FROM $rows AS s WHERE $exists", rows=rows.rows(database.catalog, table.name), exists=exists)


def choose_kinds(database: Database, task: Task, name: str) -> dict[str, ColumnKind]:
    """The kind of each data column of a table that the task lets a model see."""
    table = database.catalog.tables[name]
    kinds: dict[str, ColumnKind] = {}
    for column in database.catalog.data_columns(name):
        chosen = table.kinds.get(column)
        if (name, column) in task.hidden or chosen == "ignore":
            continue
        if chosen is None and _is_wide_id(database, task, table, column):
            logger.warning(
                "%s.%s is left out: it is named like an id, joins no table, and has over %s values. In the schema "
                "file, make it a foreign key or, if it is a quantity, give it the kind numerical.",
                *(name, column, f"{MAX_CATEGORIES:,}"),
            )
            continue
        kind = next((kind for kind in KIND_ORDER if kind == chosen), None) or _default_kind(
            database, task, table, column
        )
        if kind is None:
            logger.warning("%s.%s is left out: its values (%s) cannot be encoded.", name, column, table.columns[column])
        else:
            kinds[column] = kind
    return kinds


def _distinct(database: Database, task: Task, table: Table, column: str, value: str = "$v") -> int:
    """The number of distinct values, counted up to one more than `MAX_CATEGORIES`."""
    first = f"SELECT count(*) FROM (SELECT DISTINCT {value} FROM $rows AS s WHERE $v IS NOT NULL LIMIT $most)"
    source = _existing(database, table, task)
    return database.row(fill(first, v=rows.slot(table, column), rows=source, most=MAX_CATEGORIES + 1))[0]


def _is_whole(database: Database, task: Task, table: Table, column: str) -> bool:
    """Whether the column holds whole numbers. pandas stores those as floats once one is missing."""
    if table.family(column) != "real":
        return table.family(column) == "integer"
    query = "SELECT bool_and($v = floor($v)) FROM $rows AS s"
    return bool(database.row(fill(query, v=rows.slot(table, column), rows=_existing(database, table, task)))[0])


def _is_wide_id(database: Database, task: Task, table: Table, column: str) -> bool:
    """Whether the column is a number that names something, with too many values to be categories."""
    arguments = database, task, table, column
    return names.may_identify(column) and _is_whole(*arguments) and _distinct(*arguments) > MAX_CATEGORIES


def _default_kind(database: Database, task: Task, table: Table, column: str) -> ColumnKind | None:
    family, duckdb_type = table.family(column), table.columns[column]
    distinct = partial(_distinct, database, task, table, column)
    if names.is_id(column) and _is_whole(database, task, table, column):
        return "categorical"
    if family in ("integer", "real", "time") or duckdb_type == "INTERVAL":
        return "numerical"
    if family in ("date", "timestamp"):
        return "timestamp"
    if family == "boolean" or duckdb_type == "BIT":
        return "categorical" if distinct() <= MAX_CATEGORIES else None
    if family == "text":
        if distinct() <= MAX_CATEGORIES and not _is_prose(database, task, table, column):
            return "categorical"
        return None if duckdb_type == "UUID" else "text"
    if re.fullmatch(r"(FLOAT|DOUBLE|DECIMAL\(.*\))\[\d*\]", duckdb_type):
        return "embedding" if distinct("len($v)") == 1 else None
    if re.fullmatch(r"(VARCHAR|ENUM\(.*\)|BOOLEAN|U?\w*INT(EGER)?)\[\d*\]", duckdb_type, re.S):
        return "multicategorical"
    return None


def _is_prose(database: Database, task: Task, table: Table, column: str) -> bool:
    """Whether the values run to several words and seldom repeat, so that their words say more than they do."""
    query = (
        "SELECT avg(len(string_split(v, ' '))) >= 4 AND count(DISTINCT v) * 2 > count(v) "
        "FROM (SELECT CAST($v AS VARCHAR) AS v FROM $rows AS s WHERE $v IS NOT NULL LIMIT $most)"
    )
    source = _existing(database, table, task)
    return bool(database.row(fill(query, v=rows.slot(table, column), rows=source, most=4 * MAX_CATEGORIES))[0])


def measure_table(
    database: Database, task: Task, name: str, kinds: Mapping[str, ColumnKind], embedder: str, keep_empty: bool = False
) -> TableInput:
    """The table as a model reads it, with statistics over the rows within the task's horizon.

    Features are ordered, and categories coded, as PyTorch Frame does it. An all-NULL column is left out
    unless `keep_empty`.
    """
    table = database.catalog.tables[name]
    features = []
    for column in sorted(kinds, key=lambda column: (KIND_ORDER.index(kinds[column]), column)):
        feature = Feature(name=column, kind=kinds[column], family=table.family(column))
        values = fill(
            "SELECT * FROM (SELECT r, $value AS v FROM $rows AS s) WHERE v IS NOT NULL",
            value=value_sql(table, feature),
            rows=_existing(database, table, task),
        )
        statistics = _statistics(database, feature, values, embedder)
        if statistics is None and keep_empty:
            features.append(feature)
        elif statistics is None:
            logger.warning("%s.%s is left out: %s.", name, column, _why_empty(database, task, table, feature))
        else:
            features.append(feature.model_copy(update=statistics))
        if feature.family in ("date", "timestamp"):
            _note_infinite(database, task, table, column)
    return table_input(table, task, features)


def _note_infinite(database: Database, task: Task, table: Table, column: str) -> None:
    query = "SELECT count(*) FROM $rows AS s WHERE isinf($v)"
    if count := database.row(fill(query, v=rows.slot(table, column), rows=_existing(database, table, task)))[0]:
        logger.warning(
            "%s.%s is infinite in %d row(s), which the network cannot tell from NULL. If that matters, add a "
            "column that says which they are.",
            *(table.name, column, count),
        )


def _why_empty(database: Database, task: Task, table: Table, feature: Feature) -> str:
    query = "SELECT count($value) FROM $rows AS s WHERE NOT coalesce($exists, false)"
    exists, source = rows.in_horizon(table, rows.horizon_of(task)), rows.rows(database.catalog, table.name)
    if database.row(fill(query, value=value_sql(table, feature), rows=source, exists=exists))[0]:
        return f"no row that has a value is within the task's horizon, by {time_name(database.catalog, table.name)}"
    return "it has no values but NULL"


def table_input(table: Table, task: Task, features: list[Feature]) -> TableInput:
    """A table without features gets the constant one that RelBench gives it."""
    constant = Feature(name=CONSTANT, kind="numerical", family="real", mean=1.0, std=0.0)
    timed = table.has_time and task.time_column is not None
    return TableInput(name=table.name, features=tuple(features) or (constant,), timed=timed)


def _statistics(database: Database, feature: Feature, values: exp.Expr, embedder: str) -> dict | None:
    if feature.kind == "numerical":
        query = "SELECT avg(v), stddev_pop(v) FROM $values AS s WHERE abs(v) < 3e38"
        mean, std = database.row(fill(query, values=values))
        return None if mean is None else {"mean": _rounded(mean), "std": _rounded(std)}
    if feature.kind == "timestamp":
        first, median = database.row(fill("SELECT min(v), quantile_disc(v, 0.5) FROM $values AS s", values=values))
        if first is None:
            return None
        return {"min_year": int(calendar_parts(np.array([first]))[0, 0]), "median_time": median}
    if feature.kind in ("categorical", "multicategorical"):
        if feature.kind == "multicategorical":
            values = fill("SELECT DISTINCT r, unnest(v) AS v FROM $values AS s", values=values)
        query = "SELECT v FROM $values AS s WHERE v IS NOT NULL GROUP BY v ORDER BY count(*) DESC, min(r), v"
        categories = database.query(fill(query, values=values))["v"].to_pylist()
        return {"categories": tuple(categories)} if categories else None
    (length,) = database.row(fill("SELECT max(len(v)) FROM $values AS s", values=values))
    if not length:
        return None
    return {"dimension": embedding_dimension(embedder) if feature.kind == "text" else length}


def _rounded(value: float) -> float:
    """To the precision that the network stores, which hides the order in which threads added it up."""
    return float(np.float32(value)) if math.isfinite(value) else 0.0
