"""What the rows that some instances reach are like: how many, how old, and with which values."""

from typing import NamedTuple

import pyarrow as pa
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.aggregates.aggregate import Constant, Operand
from whyview.sql.aggregates.joins import Joined, Target
from whyview.sql.aggregates.run import ASKED, asked, asked_rows
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.paths import Path
from whyview.sql.trees import fill

_COMMON = 40


class Profile(NamedTuple):
    """An operand over the reached rows.

    Attributes:
        common: the values that the most entities reach, with the number of those.
        quantiles: for a number, the 0th to the 100th percentile. Empty if all are NULL.
    """

    distinct: int
    has_nulls: bool
    common: dict[Constant, int]
    quantiles: list[float]


def profile(database: Reader, target: Target, path: Path, operand: Operand, keys: pa.Table) -> Profile:
    joined = Joined(target, path)
    entity = fill("hash($keys)", keys=[trees.column(name, "i") for name in target.task.entity_columns])
    value = joined.value(operand)
    if joined.is_single(operand):
        value = fill("CAST(CAST($v AS VARCHAR) AS DOUBLE)", v=value)  # 0.7, and not 0.699999988.
    query = fill(
        "WITH whyview_reached AS MATERIALIZED (SELECT * FROM $rows AS r) "
        "SELECT count(DISTINCT v), count(v) < count(*), (SELECT list((v, n) ORDER BY n DESC, v) FROM (SELECT v, "
        "count(DISTINCT e) AS n FROM whyview_reached WHERE v IS NOT NULL GROUP BY v ORDER BY n DESC, v LIMIT $most)), "
        "$quantiles FROM whyview_reached",
        rows=joined.select(asked(target), [trees.alias(value, "v"), trees.alias(entity, "e")]),
        most=_COMMON,
        quantiles=exp.null() if operand.form == "text" else fill("quantile_disc(v, $parts)", parts=_percentiles()),
    )
    found = database.query(query, **{ASKED: asked_rows(target, keys)})
    distinct, has_nulls, common, quantiles = (column[0] for column in found.columns)
    counts = zip(*(part.to_pylist() for part in common.values.flatten()), strict=True) if common.is_valid else ()
    return Profile(distinct.as_py(), has_nulls.as_py(), dict(counts), quantiles.as_py() or [])


def largest(database: Reader, table: str, column: str) -> float:
    """The largest magnitude in a column of numbers, or NaN if it has one."""
    query = "SELECT coalesce(max(abs(CAST($v AS DOUBLE))), 0) FROM $table"
    return database.row(fill(query, v=trees.column(column), table=trees.table(table, "main")))[0]


def _percentiles() -> exp.Expr:
    return exp.Array(expressions=[exp.Literal.number(at / 100) for at in range(101)])
