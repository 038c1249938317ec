"""Comparisons that hold for the same rows in PostgreSQL and MySQL as in DuckDB.

Those two compare a FLOAT with 0.7 as a DOUBLE, text by a collation, and times in the session's zone.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import duckdb
import numpy as np
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import type_family
from whyview.sql.errors import UnsupportedSQLError, first_line
from whyview.sql.trees import fill

_EQUALITIES = (exp.EQ, exp.NEQ, exp.In, exp.NullSafeEQ, exp.NullSafeNEQ)
_COMPARISONS = (*_EQUALITIES, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between, exp.Is)


class Operand(NamedTuple):
    """A column: its DuckDB type if known, and whether `load` gave it that type or made some values NULL."""

    type: str | None = None
    converted: bool = False
    nulled: bool = False


def compare_alike(select: exp.Select, dialect: str, operand_of: Callable[[exp.Column], Operand]) -> None:
    """Rewrite the comparisons of `select` in place."""
    if dialect not in ("postgres", "mysql"):
        return
    for test in list(select.find_all(*_COMPARISONS)):
        sides = [side.unnest() for side in test.iter_expressions()]
        columns = [side for side in sides if isinstance(side, exp.Column)]
        values = [side for side in sides if not side.find(exp.Column, exp.Null, exp.Boolean)]
        if not columns:
            continue
        operands, ordered = list(map(operand_of, columns)), not isinstance(test, _EQUALITIES)
        has_words = any(value.is_string and re.match(r"[^\d+-]|$", value.name) for value in values)
        if operands[0].type is None and has_words and dialect == "mysql":
            operands[0] = Operand("VARCHAR")
        plain = test.copy()
        for column, operand in zip(columns, operands, strict=True):
            if isinstance(test, exp.Is):
                column.replace(_stored(column, operand, dialect))
            else:
                column.replace(comparable(column, operand, dialect, ordered))
        for value in values:
            value.replace(_value(value, operands[0], dialect))
        if isinstance(test, exp.EQ) and len(columns) == 2 and dialect == "mysql" and test != plain:
            # The plain join finds the rows by an index.
            test.replace(exp.paren(exp.and_(plain, test.copy())))


def comparable(column: exp.Column, operand: Operand, dialect: str, ordered: bool = False) -> exp.Expr:
    """`column` in a form that is equal, and if asked also `ordered`, as it is in DuckDB."""
    value, kind = _stored(column, operand, dialect), operand.type or ""
    if dialect == "mysql" and kind in ("VARCHAR", "JSON"):
        return exp.Cast(this=exp.Cast(this=value, to=_utf8()), to=exp.DataType.build("BINARY"))
    if dialect == "mysql" and kind == "TIMESTAMP WITH TIME ZONE":
        return exp.Anonymous(this="UNIX_TIMESTAMP", expressions=[value])
    if dialect == "postgres" and kind == "VARCHAR" and ordered:
        return exp.Collate(this=value, expression=exp.to_identifier("C", quoted=True))
    return value


def _utf8() -> exp.DataType:
    return exp.DataType(this=exp.DataType.Type.CHARACTER_SET, kind=exp.var("utf8mb4"))


def _stored(column: exp.Column, operand: Operand, dialect: str) -> exp.Expr:
    """The value that `load` stored for `column`."""
    value: exp.Expr = column.copy()
    if operand.nulled and dialect == "postgres":
        value = fill("NULLIF($v, 'NaN')", v=value)
    elif operand.nulled:
        parts = (exp.Extract(this=exp.var(part), expression=value.copy()) for part in ("MONTH", "DAY"))
        value = fill("CASE WHEN $valid THEN $v END", valid=trees.all_of(part > 0 for part in parts), v=value)
    is_text = operand.type in ("VARCHAR", "JSON")
    if operand.converted and operand.type and not (is_text and dialect == "mysql"):
        value = exp.cast(value, "TEXT" if is_text else operand.type, dialect=trees.DIALECT)
    return value


def _value(value: exp.Expr, operand: Operand, dialect: str) -> exp.Expr:
    kind = operand.type
    if value.is_number and "e" not in (text := trees.text(value)).lower():
        rounded = float(np.float32(text))
        if rounded == float(text) or not (kind == "FLOAT" or (kind is None and dialect == "postgres" and "." in text)):
            return value
        # PostgreSQL gives a quoted number the type of the column.
        return exp.Literal.string(text) if dialect == "postgres" else exp.Literal.number(repr(rounded))
    if kind is None or type_family(kind) not in ("date", "timestamp"):
        return value
    zoned = kind == "TIMESTAMP WITH TIME ZONE"
    moment = exp.cast(value, kind, dialect=trees.DIALECT) if value.is_string or zoned else value
    if zoned and dialect == "mysql":
        return exp.Literal.number(
            _evaluated(fill("CAST(epoch($m) AS DECIMAL(18, 6))", m=moment)).removesuffix(".000000")
        )
    return exp.Literal.string(_evaluated(moment)) if value.is_string or zoned else value


def _evaluated(constant: exp.Expr) -> str:
    """How DuckDB reads a constant, as text."""
    query = trees.text(fill("SELECT CAST($v AS VARCHAR)", v=constant))
    with duckdb.connect(config={"enable_external_access": False}) as connection:
        try:
            return connection.execute("SET TimeZone = 'UTC'").execute(query).fetchall()[0][0]
        except duckdb.Error as error:
            raise UnsupportedSQLError(
                f"A view compares a time with {trees.text(constant)}: {first_line(error)}"
            ) from None
