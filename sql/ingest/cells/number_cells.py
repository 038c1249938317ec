"""Text into numbers, whatever their decimal mark, grouping and sign."""

import logging
import re
from collections.abc import Iterable

from sqlglot import exp

from whyview.sql.errors import WhyviewError
from whyview.sql.ingest.cells.survey import CURRENCY, NUMBER_SHAPES, CellGroup, Survey
from whyview.sql.ingest.staging import call, cast
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)

_MARKS = {"point": ".", "comma": ","}


def marks_in_use(surveys: Iterable[Survey]) -> set[str]:
    """The decimal marks that the number columns of one file prove to be in use."""
    numeric = (survey for survey in surveys if survey.shapes <= NUMBER_SHAPES)
    return {_MARKS[shape] for survey in numeric for shape in survey.shapes if shape in _MARKS}


def misfit(survey: Survey, marks: set[str], *, codes: bool = False) -> CellGroup | None:
    """The first cells that keep the column from being numbers. With `codes`, 007 counts as 7."""
    mark: str | None = survey.origin.options.decimal
    if mark is None and "." in marks and survey.origin.delimiter == ",":
        mark = "."  # There, "1,2" is a list.
    by_size = [group.unit for group in sorted(survey.groups, key=lambda group: -group.cells)] or [""]
    currency = next((unit for unit in by_size if re.fullmatch(CURRENCY, unit)), None)
    unit = currency or by_size[0]
    for group in survey.groups:
        if group.shape not in NUMBER_SHAPES and not (codes and group.shape == "code"):
            return group
        mark = mark or _MARKS.get(group.shape)
        # An amount needs no currency sign in every cell, but 5 among percentages may be 5% or 500%.
        bare = not group.unit and (group.example == "0" or currency is not None)
        if _MARKS.get(group.shape, mark) != mark or (group.unit != unit and not bare):
            return group
    return None


def number_text(survey: Survey, marks: set[str]) -> exp.Expr:
    """The column's numbers as DuckDB spells them."""
    mark = _decimal_mark(survey, marks)
    value = survey.value
    if mark == "." and not any(group.extra for group in survey.groups):
        return value
    if with_unit := next((group for group in survey.groups if group.unit), None):
        logger.warning("%s is read as a number, without its unit %r.", survey.about(*with_unit), with_unit.unit)
    ungrouped = call("regexp_replace", value, "[ '\u2019\u202f\u2009" + ("," if mark == "." else ".") + "]", "", "g")
    digits = call("regexp_extract", call("replace", ungrouped, ",", "."), r"[\d.]+(?:[eE][-+]?\d+)?|(?i:inf)")
    negative = call("regexp_matches", value, "^\\D*[-\u2212(]|-$")
    return fill("CASE WHEN $negative THEN '-' ELSE '' END || $digits", negative=negative, digits=digits)


def first_fraction(survey: Survey, text: exp.Expr) -> tuple[int, str] | None:
    """The first cell that is no whole number, or too large to tell."""
    if survey.shapes <= {"integer", "long"}:
        return None
    return survey.first(fill("$x <> floor($x) OR abs($x) > 9e18", x=cast(text, "DOUBLE", safe=True)))


def _decimal_mark(survey: Survey, marks: set[str]) -> str:
    origin = survey.origin
    if origin.options.decimal is not None:
        return origin.options.decimal
    proof = next((group for group in survey.groups if group.shape in _MARKS), None)
    if proof is not None:
        if proof.shape == "comma" and origin.delimiter == ",":
            logger.warning(
                "%s is read with a decimal comma. If it is a list, give it the type VARCHAR in the schema file.",
                survey.about(*proof),
            )
        return _MARKS[proof.shape]
    doubts = [group for group in survey.groups if group.shape.endswith("?")]
    if len(marks) == 1 and doubts:
        return next(iter(marks))
    # Semicolons are how spreadsheets save in the countries that write 1.234 for 1234.
    doubt = next((group for group in doubts if group.shape == "comma?" or origin.delimiter == ";"), None)
    if doubt is not None:
        raise WhyviewError(
            f"{survey.about(*doubt)} may have a decimal mark or a thousands separator. Name the decimal mark "
            'in the schema file: `read: {decimal: "."}` or `read: {decimal: ","}`.'
        )
    return "."
