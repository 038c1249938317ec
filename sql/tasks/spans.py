"""Lengths of time such as `30 days`, and the stretch of time that a table's rows cover."""

import calendar
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

import numpy as np
from sqlglot import exp

from whyview.sql.catalog import rows
from whyview.sql.catalog.connection import Reader
from whyview.sql.errors import WhyviewError
from whyview.sql.trees import fill

DAY = 86400

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": DAY, "week": 7 * DAY}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_EPOCH = datetime(1970, 1, 1)
_EDGE = 0.01
"""At most this share of a table's rows, at either end, can be strays."""


@dataclass(frozen=True)
class Span:
    """Months are kept apart, since they differ in length."""

    months: int = 0
    seconds: int = 0

    @classmethod
    def parse(cls, text: str) -> Self:
        """
        >>> Span.parse("2 Weeks"), str(Span.parse("24 months"))
        (Span(months=0, seconds=1209600), '2 years')
        """
        match = re.fullmatch(rf"(\d{{1,7}}) *({'|'.join([*_SECONDS, *_MONTHS])})s?", text.strip().lower())
        if match is None or not int(match[1]):
            raise ValueError(f"{text!r} is no span of time. Write a whole number and a unit, as in 30 days or 1 year")
        return cls(int(match[1]) * _MONTHS.get(match[2], 0), int(match[1]) * _SECONDS.get(match[2], 0))

    def __add__(self, other: "Span") -> "Span":
        return Span(self.months + other.months, self.seconds + other.seconds)

    def __mul__(self, factor: int) -> "Span":
        return Span(self.months * factor, self.seconds * factor)

    def __str__(self) -> str:
        count, unit = self._counted
        return f"{count} {unit}{'s' * (count != 1)}"

    @property
    def _counted(self) -> tuple[int, str]:
        if not self.seconds:
            return (self.months, "month") if self.months % 12 else (self.months // 12, "year")
        unit = next(unit for unit in ("day", "hour", "minute", "second") if not self.length % _SECONDS[unit])
        return self.length // _SECONDS[unit], unit

    @property
    def length(self) -> int:
        """In seconds, with months of 30 days."""
        return self.months * 30 * DAY + self.seconds

    @property
    def interval(self) -> exp.Expr:
        count, unit = self._counted
        return exp.Interval(this=exp.Literal.number(count), unit=exp.var(unit.upper()))

    def after(self, start: datetime) -> datetime:
        """As DuckDB adds an interval: a month after 31 January is the last of February."""
        year, month = divmod(start.year * 12 + start.month - 1 + self.months, 12)
        try:
            day = min(start.day, calendar.monthrange(year, month + 1)[1])
            return start.replace(year=year, month=month + 1, day=day) + timedelta(seconds=self.seconds)
        except (ValueError, OverflowError):
            return datetime.max if self.length > 0 else datetime.min

    def floor(self, time: datetime) -> datetime:
        """The start of the month, day, hour or minute in which `time` lies, whichever this span is counted in."""
        if self.months:
            return datetime(time.year, time.month, 1)
        return time - (time - _EPOCH) % timedelta(seconds=_SECONDS[self._counted[1]])


def at_second(seconds: int) -> datetime:
    return Span(seconds=int(seconds)).after(_EPOCH)


def written(time: datetime, yearly: bool = False) -> str:
    """As a task file spells it."""
    return str(time.year) if yearly else time.isoformat(" ").removesuffix(" 00:00:00")


@dataclass(frozen=True)
class Coverage:
    """The times of a table's first and last rows. A few `strays`, far from all others, do not count."""

    first: datetime
    last: datetime
    strays: int


def coverage(database: Reader, table: str) -> Coverage:
    """One order dated 2099 does not mean that the orders until then are known."""
    days = fill(
        "SELECT min(t), max(t), count(*) FROM $rows AS r WHERE t IS NOT NULL GROUP BY floor(t / $day) ORDER BY 1",
        rows=rows.rows(database.catalog, table),
        day=DAY,
    )
    firsts, lasts, counts = (column.to_numpy() for column in database.query(days).columns)
    if not len(counts):
        raise WhyviewError(f"No row of {table} has a time.")
    edge = max(_EDGE * counts.sum(), 1 if len(counts) > 10 else 0)
    low = int(np.searchsorted(np.cumsum(counts), edge, "right"))
    high = len(counts) - 1 - int(np.searchsorted(np.cumsum(counts[::-1]), edge, "right"))
    gaps = np.diff(firsts)
    breaks = np.flatnonzero(gaps > 3 * gaps[low:high].max(initial=7 * DAY)) if low < high else np.empty(0, int)
    first, last = breaks[breaks < low].max(initial=-1) + 1, breaks[breaks >= high].min(initial=len(counts) - 1)
    strays = counts.sum() - counts[first : last + 1].sum()
    return Coverage(at_second(firsts[first]), at_second(lasts[last]), int(strays))
