"""Comparing times in SQL that a person can read and other systems can run, whatever the session's time zone."""

from typing import Literal, NamedTuple

from sqlglot import exp

from whyview.sql.catalog.rows import PER_SECOND
from whyview.sql.catalog.schema import TimeUnit
from whyview.sql.trees import fill

Unit = Literal["day", "year"]

FIRST_DAY, LAST_DAY = "0001-01-01", "9999-12-31"


class Time(NamedTuple):
    """A time in SQL. Times of one `encoding` can be compared as they are."""

    value: exp.Expr
    encoding: TimeUnit | Literal["plain", "zoned"]
    may_be_infinite: bool = False

    @classmethod
    def of(cls, value: exp.Expr, duckdb_type: str, unit: TimeUnit | None = None) -> "Time":
        return cls(value, unit or ("zoned" if "TIME ZONE" in duckdb_type else "plain"))

    @property
    def seconds(self) -> exp.Expr:
        """Unix seconds. A year stands for its last day, as it does for the model."""
        if self.encoding == "year":
            return fill("epoch(make_date(CAST($t AS INTEGER), 12, 31))", t=self.value)
        if self.encoding in PER_SECOND:
            return fill("$t / $ticks", t=self.value, ticks=PER_SECOND[self.encoding])
        return fill("epoch($t)", t=self.value)

    @property
    def bounded(self) -> "Time":
        """With 'infinity' and '-infinity' as the `LAST_DAY` and the `FIRST_DAY`. They have no Unix seconds."""
        bounds = "CASE CAST($t AS VARCHAR) WHEN 'infinity' THEN 253402214400 WHEN '-infinity' THEN -62135596800"
        return Time(fill(f"{bounds} ELSE $seconds END", t=self.value, seconds=self.seconds), "s")

    @property
    def year(self) -> exp.Expr:
        """The year with its fraction, by the mean length of a year."""
        return fill("1970 + $seconds / 31556952", seconds=self.seconds)


def day(value: exp.Expr) -> exp.Expr:
    """The date of a time, from the `FIRST_DAY` to the `LAST_DAY`."""
    bounded = f"least(greatest(CAST($t AS DATE), DATE '{FIRST_DAY}'), DATE '{LAST_DAY}')"
    return fill(f"CASE WHEN $t IS NOT NULL THEN {bounded} END", t=value)


def visible(time: Time, moment: Time | None, horizon: int | None) -> exp.Expr:
    """Whether `time` is after neither. With a horizon, whole seconds are compared, as they are for the model."""
    if moment is None or horizon is not None:
        limit = fill("least($t, $h)" if moment else "$h", t=moment.seconds if moment else 0, h=horizon or 0)
        # As a difference, DuckDB tests it after the join, and not on every row of the table.
        return fill("$time - $limit < 1", time=time.seconds, limit=limit)
    # An infinite time has no seconds, so its row is left out, as it is for the model.
    if time.encoding == moment.encoding and not time.may_be_infinite:
        return fill("$time <= $moment", time=time.value, moment=moment.value)
    return fill("$time <= $moment", time=time.seconds, moment=moment.seconds)


def unit_between(time: Time, moment: Time) -> Unit:
    return "year" if time.encoding == moment.encoding == "year" else "day"


def age(time: Time, moment: Time) -> exp.Expr:
    """How long before `moment`, in `unit_between`."""
    if unit_between(time, moment) == "year":
        return fill("$moment - $time", time=time.value, moment=moment.value)
    return fill("($moment - $time) / 86400", time=time.seconds, moment=moment.seconds)
