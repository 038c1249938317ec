"""Text into dates and timestamps, without ever guessing between day and month."""

from collections.abc import Iterable

import duckdb
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.ingest.cells.survey import CLOCK, DATE_SHAPES, WEEKDAY, Survey
from whyview.sql.ingest.staging import call, cast
from whyview.sql.trees import fill

# These read a date whose punctuation has become single spaces.
_CLEAR = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_DAY_FIRST, _MONTH_FIRST = "%d %m %Y", "%m %d %Y"


def orders_in_use(surveys: Iterable[Survey]) -> set[str]:
    """The orders of day and month that the date columns of one file prove to be in use."""
    dated = (survey for survey in surveys if "open date" in survey.shapes and survey.shapes <= DATE_SHAPES)
    return {order for survey in dated for order in _proven_orders(survey)}


def stated_timestamps(survey: Survey) -> exp.Expr | None:
    """The column read with the schema file's `date_format`, or None if that fits none of its cells."""
    formats = survey.origin.options.date_format
    if not formats:
        return None
    whole, by_part = _parse(survey.value, formats), _with_clock(survey, _parse(_day_part(survey), formats))
    # %Y also reads 24, as the year 24.
    reading = fill("CASE WHEN year($t) >= 100 THEN $t END", t=call("coalesce", cast(whole, "TIMESTAMP"), by_part))
    try:
        return reading if survey.first(exp.paren(reading).is_(exp.null()).not_()) else None
    except duckdb.Error as error:
        raise WhyviewError(f"The date_format in the schema file cannot be used: {first_line(error)}") from None


def timestamps(survey: Survey, orders: set[str]) -> exp.Expr:
    """The column as timestamps in UTC, with NULL for a cell that is none."""
    if short := next((group for group in survey.groups if group.shape == "short date"), None):
        raise WhyviewError(
            f"{survey.about(*short)} looks like a date with a two-digit year. Give its format in the schema file, "
            'as in `read: {date_format: "%d/%m/%y"}`, or give the column the type VARCHAR.'
        )
    day = _day_part(survey)
    if survey.shapes & DATE_SHAPES <= {"iso date"}:
        is_iso = call("regexp_full_match", day, r"\d{4}-\d\d?-\d\d?")
        return _with_clock(survey, fill("CASE WHEN $iso THEN TRY_CAST($day AS DATE) END", iso=is_iso, day=day))
    bare = call("regexp_replace", day, rf"^{WEEKDAY}|(\d)(?:st|nd|rd|th)|(?i:(sep)t\b)", r"\1\2", "g")
    words = call("regexp_replace", bare, "[-/., ]+", " ", "g")
    date = fill(
        "CASE WHEN $year_first THEN $iso WHEN $dotted THEN $european WHEN $year_last THEN $other END",
        year_first=call("regexp_matches", day, r"^\d{4}"),
        iso=_parse(words, ["%Y %m %d"]),
        dotted=call("regexp_full_match", day, r"\d+\.\d+\.\d{4}"),
        european=_parse(words, [_DAY_FIRST]),
        year_last=call("regexp_matches", day, r"\d{4}$"),
        other=_parse(words, [_order(survey, orders), *_CLEAR]),
    )
    return _with_clock(survey, date)


def serial_timestamps(number: exp.Expr) -> exp.Expr:
    """Spreadsheet serial numbers: days since the end of 1899."""
    return call("make_timestamp", fill("CAST(round(($days - 25569) * 86400) AS BIGINT) * 1000000", days=number))


def compact_dates(survey: Survey) -> exp.Expr:
    """Dates written as 20240131."""
    fits = call("regexp_full_match", survey.value, r"(?:1[89]|2[01])\d{6}")
    return fill("CASE WHEN $fits THEN $date END", fits=fits, date=_parse(survey.value, ["%Y%m%d"]))


def _parse(text: exp.Expr, formats: Iterable[str]) -> exp.Expr:
    return call("try_strptime", text, exp.Array(expressions=[trees.string(format) for format in formats]))


def _has_clock(survey: Survey) -> bool:
    return any(group.extra == "clock" or group.shape == "text" for group in survey.groups)


def _day_part(survey: Survey) -> exp.Expr:
    return call("regexp_replace", survey.value, f"{CLOCK}$", "") if _has_clock(survey) else survey.value


def _with_clock(survey: Survey, date: exp.Expr) -> exp.Expr:
    if not _has_clock(survey):
        return cast(date, "TIMESTAMP")
    clock, zone = (call("regexp_extract", survey.value, f"{CLOCK}$", exp.Literal.number(n)) for n in (1, 2))
    twelve_hours = _parse(call("replace", clock, " ", ""), ["%I:%M%p", "%I:%M:%S%p", "%I:%M:%S.%f%p"])
    text = fill(
        "CAST(CAST($date AS DATE) AS VARCHAR) || CASE WHEN $clock = '' THEN '' WHEN lower($clock) LIKE '%m' "
        "THEN ' ' || CAST(CAST($twelve AS TIME) AS VARCHAR) ELSE ' ' || replace($clock, ',', '.') END "
        "|| CASE WHEN $zone IN ('Z', 'UTC', 'GMT') THEN '' ELSE $zone END",
        date=date,
        clock=clock,
        twelve=twelve_hours,
        zone=zone,
    )
    general = cast(cast(text, "TIMESTAMPTZ", safe=True), "TIMESTAMP")
    usual = call("regexp_full_match", survey.value, r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d+)?Z?")
    quick = cast(survey.value, "TIMESTAMP", safe=True)
    return fill("CASE WHEN $usual THEN $quick ELSE $general END", usual=usual, quick=quick, general=general)


def _proven_orders(survey: Survey) -> dict[str, tuple[int, str]]:
    """Each order that some cell needs, with the first such cell."""
    over_twelve = "(?:1[3-9]|[23]\\d)"
    patterns = {
        _DAY_FIRST: rf"^{over_twelve}[/-]\d\d?[/-]\d{{4}}",
        _MONTH_FIRST: rf"^\d\d?[/-]{over_twelve}[/-]\d{{4}}",
    }
    found = {order: survey.first(call("regexp_matches", survey.cell, pattern)) for order, pattern in patterns.items()}
    return {order: cell for order, cell in found.items() if cell is not None}


def _order(survey: Survey, orders: set[str]) -> str:
    doubt = next((group for group in survey.groups if group.shape == "open date"), None)
    if doubt is None:
        return _DAY_FIRST
    proven = _proven_orders(survey)
    if len(proven) > 1:
        raise WhyviewError(
            f"{survey.about(*proven[_MONTH_FIRST])} has the month first, but {proven[_DAY_FIRST][1]!r} has the day "
            "first. Write the dates one way, or give the column the type VARCHAR in the schema file."
        )
    if len(proven or orders) != 1:
        mark = "/" if "/" in doubt.example else "-"
        raise WhyviewError(
            f"{survey.about(*doubt)} may have the day or the month first, and no other date settles it. Say which in "
            f'the schema file: `read: {{date_format: "%d{mark}%m{mark}%Y"}}` or "%m{mark}%d{mark}%Y".'
        )
    return next(iter(proven or orders))
