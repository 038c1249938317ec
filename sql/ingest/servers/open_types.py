"""Columns whose type on the server leaves open which DuckDB type holds them. Their values settle it."""

import logging

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.ingest.servers.server import ANY_NUMBER, FLAG, TIME_OR_DURATION, Column
from whyview.sql.ingest.staging import Staging
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)

_DIGITS = (
    "max(length(split_part(ltrim($c, '-'), '.', 1))), max(length(rtrim(split_part($c, '.', 2), '0'))), "
    "bool_or($c IN ('NaN', 'Infinity', '-Infinity'))"
)


def is_open(column: Column) -> bool:
    return column.type in (ANY_NUMBER, FLAG, TIME_OR_DURATION)


def settle(staging: Staging, table: str, columns: list[Column]) -> None:
    """Give the open columns of a staged table, which are text so far, the narrowest type that loses nothing."""
    if types := {column.name: _type(staging, table, column) for column in columns if is_open(column)}:
        staging.rewrite(table, types)


def _type(staging: Staging, table: str, column: Column) -> str:
    def found(outputs: str) -> tuple:
        value: exp.Expr = trees.column(column.name)
        return staging.fetch(fill(f"SELECT {outputs} FROM $table", c=value, table=staging.table(table)))[0]

    if column.type == FLAG:
        return "TINYINT" if found("bool_or($c NOT IN ('0', '1'))")[0] else "BOOLEAN"
    if column.type == TIME_OR_DURATION:
        return "INTERVAL" if found("count($c) - count(TRY_CAST($c AS TIME))")[0] else "TIME"
    whole, scale, special = (value or 0 for value in found(_DIGITS))
    if special or whole + scale > 38:
        logger.warning("%s.%s fits no DECIMAL, and is rounded to the 15 digits of a DOUBLE.", table, column.name)
        return "DOUBLE"
    return "BIGINT" if not scale and whole <= 18 else f"DECIMAL({whole + scale},{scale})"
