"""Comparisons that hold for the same rows in PostgreSQL, MySQL and SQLite as in DuckDB.

Those compare a FLOAT with 0.7 as a DOUBLE, text by a collation, and times in the session's zone or as text.
"""

import re
from decimal import Decimal

import duckdb
import numpy as np
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.errors import UnsupportedSQLError, first_line
from whyview.sql.trees import fill
from whyview.sql.views.lineage import ZONED, ValueType, type_of, typed

_EQUALITIES = (exp.EQ, exp.NEQ, exp.In, exp.NullSafeEQ, exp.NullSafeNEQ)
_COMPARISONS = (*_EQUALITIES, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between)
_NUMBER = r"-?\d+(\.\d+)?(e[-+]?\d+)?"


def compare_alike(select: exp.Select, dialect: str) -> None:
    """Rewrite in place what `select` compares, groups and counts as distinct."""
    for query in list(select.find_all(exp.Select)):
        if (group := query.args.get("group")) and group.args.get("all") and not query.is_star:
            keys = [
                v.unalias().copy() for v in query.selects if v.find(exp.Column) and not v.find(exp.AggFunc, exp.Window)
            ]
            query.set("group", exp.Group(expressions=keys) if keys else None)
    for test in list(select.find_all(*_COMPARISONS)):
        _compare(test, dialect)
    if dialect not in ("postgres", "mysql", "sqlite"):
        return
    for distinct in list(select.find_all(exp.Distinct)):
        for value in list(distinct.expressions) if isinstance(distinct.parent, exp.Count) else []:
            value.replace(exact(value, dialect))
    # PostgreSQL's usual collations call only the same text equal.
    for query in list(select.find_all(exp.Select)) if dialect != "postgres" else []:
        _group_exactly(query, dialect)
    for window in list(select.find_all(exp.Window)) if dialect != "postgres" else []:
        window.set("partition_by", [exact(key, dialect) for key in window.args.get("partition_by") or []])
    for order in list(select.find_all(exp.Ordered)) if dialect == "sqlite" else []:
        order.set("this", _in_seconds(order.this))


def joins_as_source(test: exp.Expr | None) -> bool:
    """Whether it follows a foreign key, for which the source's own rule of equality is the right one."""
    sides = list(test.iter_expressions()) if isinstance(test, exp.EQ) else []
    return all(isinstance(side, exp.Column) for side in sides) and any(type_of(side).respelled for side in sides)


def exact(value: exp.Expr, dialect: str) -> exp.Expr:
    """Text in a form that is equal and ordered by its bytes, as in DuckDB. Any other value as it is."""
    if not type_of(value).is_text:
        return value.copy()
    if dialect == "mysql":
        return exp.Cast(this=in_utf8(value.copy()), to=exp.DataType.build("BINARY"))
    if dialect == "postgres":
        return exp.Collate(this=exp.cast(value, "TEXT"), expression=exp.to_identifier("C", quoted=True))
    return exp.Collate(this=value.copy(), expression=exp.var("BINARY")) if dialect == "sqlite" else value.copy()


def in_utf8(value: exp.Expr) -> exp.Expr:
    return exp.Cast(this=value, to=exp.DataType(this=exp.DataType.Type.CHARACTER_SET, kind=exp.var("utf8mb4")))


def _group_exactly(query: exp.Select, dialect: str) -> None:
    distinct, group = query.args.get("distinct"), query.args.get("group")
    values = [output.unalias() for output in query.selects]
    is_plain = all(isinstance(value, exp.Column) and not value.is_star for value in values)
    if distinct and not distinct.args.get("on") and not group and is_plain and any(type_of(v).is_text for v in values):
        query.set("distinct", None)
        query.group_by(*(value.copy() for value in values), copy=False)
    if group := query.args.get("group"):
        query.group_by(*(exact(key, dialect) for key in group.expressions if type_of(key).is_text), copy=False)


def _compare(test: exp.Expr, dialect: str) -> None:
    sides = [side.unnest() for side in test.iter_expressions()]
    values = [side for side in sides if side.find(exp.Column)]
    constants = [side for side in sides if not side.find(exp.Column, exp.Null, exp.Boolean)]
    if not values or joins_as_source(test) or any(isinstance(side, exp.Query) for side in sides):
        return
    known = next((type_of(value) for value in values if type_of(value).name), None) or _guess(constants, dialect)
    for value in (value for value in values if not type_of(value).name):
        typed(value, known)
    if known.spelled and isinstance(test, exp.EQ | exp.In) and constants and all(c.is_string for c in constants):
        spellings = dict.fromkeys(spelling for constant in constants for spelling in _spellings(constant.name))
        test.replace(exact(values[0], dialect).isin(*spellings))
    elif known.is_text:
        _compare_texts(test, values, dialect)
    elif known.is_time or (not known.name and len(values) > 1):
        _compare_times(test, values, constants, dialect)
    else:
        for constant in constants:
            constant.replace(_number(constant, known, dialect))


def _guess(constants: list[exp.Expr], dialect: str) -> ValueType:
    """The type of a column, from what it is compared with."""
    if dialect == "sqlite" and (times := [type_of(c) for c in constants if type_of(c).is_time]):
        return times[0]
    words = any(c.is_string and not re.fullmatch(r"[-+]?\d[-+\d.:eTZ ]*", c.name) for c in constants)
    return ValueType("VARCHAR" if words and dialect != "postgres" else "")


def _spellings(text: str) -> list[str]:
    """How any system may write the value that DuckDB writes as `text`.

    >>> _spellings("17.0"), _spellings("true")
    (['17.0', '17', '17.0'], ['true', '1'])
    """
    if re.fullmatch(_NUMBER, text):
        return [text, f"{Decimal(text).normalize():f}", re.sub(r"e\+?(-?)0*", r"e\1", text)]
    return [text, *{"true": ["1"], "false": ["0"]}.get(text, [])]


def _compare_texts(test: exp.Expr, values: list[exp.Expr], dialect: str) -> None:
    is_join, plain = isinstance(test, exp.EQ) and len(values) == 2, test.copy()
    # A second test would make PostgreSQL expect too few rows of a join. Its usual collations need none.
    if is_join and dialect == "postgres" and isinstance(test.find_ancestor(exp.Join, exp.Select), exp.Join):
        return
    for value in values:
        value.replace(exact(value, dialect))
    if is_join and dialect == "mysql":
        # The plain join finds the rows by an index.
        test.replace(exp.paren(exp.and_(plain, test.copy())))


def _compare_times(test: exp.Expr, values: list[exp.Expr], constants: list[exp.Expr], dialect: str) -> None:
    names = [type_of(value).name for value in values]
    if isinstance(test, _EQUALITIES) and not constants and len(set(names)) == 1:
        return
    zoned = ZONED in names
    by_seconds = {"sqlite": True, "mysql": zoned, "postgres": zoned and len(set(names)) > 1}.get(dialect)
    for value in values if by_seconds else []:
        value.replace(_in_seconds(value))
    for constant in constants if by_seconds is not None else []:
        is_cast = constant.is_string or zoned
        moment = exp.cast(constant, names[0], dialect=trees.DIALECT) if is_cast else constant
        if by_seconds:
            seconds = _evaluated(fill("CAST(epoch_us($m) * 0.000001 AS DECIMAL(18, 6))", m=moment))
            constant.replace(exp.Literal.number(seconds.removesuffix(".000000")))
        elif is_cast:
            constant.replace(exp.Literal.string(_evaluated(moment)))


def _in_seconds(value: exp.Expr) -> exp.Expr:
    """A time in Unix seconds. Only SQLite needs this for a value of unknown type, and can ask for it."""
    if type_of(value).name or not isinstance(value, exp.Column):
        return fill("epoch($v)", v=value) if type_of(value).is_time else value.copy()
    return fill("CASE WHEN typeof($v) = 'text' THEN coalesce(epoch($v), $v) ELSE $v END", v=value)


def _number(constant: exp.Expr, known: ValueType, dialect: str) -> exp.Expr:
    """DuckDB gives a decimal or a quoted number the type of the column. PostgreSQL does so for a quoted one."""
    if constant.is_string and known.family == "real" and re.fullmatch(_NUMBER, constant.name):
        text = constant.name
    elif not constant.is_number or "e" in (text := trees.text(constant)).lower():
        return constant
    is_single = known.name == "FLOAT" or (not known.name and dialect == "postgres" and "." in text)
    if not is_single or (single := float(np.float32(text))) == float(text):
        return exp.Literal.number(text)
    if dialect == "postgres":
        return exp.Literal.string(text)
    return exp.Literal.number(repr(single) if dialect in ("mysql", "sqlite") else text)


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
