"""Columns that hold moments, whatever their type, in any of the forms that `load` reads times in."""

from collections.abc import Sequence
from typing import Literal

from sqlglot import exp

from whyview.sql import names, trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Table
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.schema import TimeUnit
from whyview.sql.ingest.proposals.time_columns import plausible_unit
from whyview.sql.trees import fill

Encoding = TimeUnit | Literal["date", "text", "digits", "spreadsheet"]

_DECADE = 10 * 365 * 86_400

_AS_DATE: dict[Encoding, str] = {
    "date": "$v",
    "text": "TRY_CAST($v AS TIMESTAMP)",
    "digits": "try_strptime(CAST(TRY_CAST($v AS BIGINT) AS VARCHAR), '%Y%m%d')",
    "spreadsheet": "DATE '1899-12-30' + TRY_CAST($v AS INTEGER)",
    "year": "CASE WHEN $v BETWEEN 1500 AND 2200 THEN make_date(CAST($v AS INTEGER), 1, 1) END",
}


def earliest_second(value: exp.Expr, encoding: Encoding) -> exp.Expr:
    """The Unix second at which what `value` names begins."""
    if encoding in ("s", "ms", "us", "ns"):
        return rows.seconds(value, encoding)
    return rows.seconds(fill(_AS_DATE[encoding], v=value))


def time_encodings(database: Reader, table: Table, columns: Sequence[str], around: int) -> dict[str, Encoding]:
    """Those of `columns` that hold moments. Numbers need a telling name, or to be Unix times `around` this one."""
    found: dict[str, Encoding] = {c: "date" for c in columns if table.family(c) in ("date", "timestamp")}
    typical = {
        "text": "count(TRY_CAST($v AS TIMESTAMP)) / nullif(count($v), 0)",
        **dict.fromkeys(("integer", "real"), "median(CAST($v AS DOUBLE)) FILTER (WHERE $v > 0)"),
    }
    others = [column for column in columns if table.family(column) in typical and table.columns[column] != "UUID"]
    if not others:
        return found
    query = fill(
        "SELECT $values FROM (SELECT * FROM $table USING SAMPLE reservoir(20000 ROWS) REPEATABLE (0))",
        values=[fill(typical[table.family(column)], v=trees.column(column)) for column in others],
        table=trees.table(table.name, "main"),
    )
    for column, value in zip(others, database.row(query), strict=True):
        if value is not None and table.family(column) == "text":
            found |= {column: "text"} if value >= 0.9 else {}
        elif value is not None and (encoding := _of_number(column, value, around)):
            found[column] = encoding
    return found


def _of_number(column: str, typical: float, around: int) -> Encoding | None:
    unit, named = plausible_unit(typical, typical), names.is_time(column) or names.is_other_event(column)
    if unit == "year":
        return unit if "year" in column.lower() or names.is_year(column) or names.is_date(column) else None
    if unit is not None:
        return unit if named or abs(typical / rows.PER_SECOND[unit] - around) < _DECADE else None
    if names.is_date(column):
        return (
            "digits" if 19_000_101 <= typical <= 21_001_231 else "spreadsheet" if 20_000 <= typical <= 60_000 else None
        )
    return None
