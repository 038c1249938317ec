"""Dividing a task's instances into train, val and test, the same way on every run."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.rows import PER_SECOND
from whyview.sql.catalog.schema import TimeUnit
from whyview.sql.errors import WhyviewError
from whyview.sql.trees import fill
from whyview.sql.yaml_files import ANY_CASE, Document

DEFAULT_SHARE = 0.15

_MILLION = 10**6


class SplitDocument(Document):
    """`val` and `test` are shares below 1 or, in a split by time, the moments at which they begin."""

    by: Annotated[Literal["time", "random"] | None, ANY_CASE] = None
    val: str | None = None
    test: str | None = None
    seed: int = 0
    column: str | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.column is not None and (self.by or self.val or self.test):
            raise ValueError("a split by `column` takes no `by`, `val` or `test`")
        given = [share(value) for value in (self.val, self.test) if value is not None]
        if None in given and self.by == "random":
            raise ValueError("in a random split, `val` and `test` are shares below 1, such as 0.15")
        if None in given and any(given):
            raise ValueError("give `val` and `test` both as shares or both as dates")
        if None not in given and sum(self.shares) >= 1:
            raise ValueError("the shares of `val` and `test` must add up to less than 1")
        return self

    @property
    def shares(self) -> tuple[float, float]:
        val, test = (DEFAULT_SHARE if value is None else share(value) or 0.0 for value in (self.val, self.test))
        return val, test

    @property
    def has_moments(self) -> bool:
        return any(value is not None and share(value) is None for value in (self.val, self.test))


def split_shorthand(value: Any) -> Any:
    """`split: time` stands for `split: {by: time}`."""
    if isinstance(value, dict):  # YAML readers other than ours hand over dates as objects.
        return {key: item.isoformat() if hasattr(item, "isoformat") else item for key, item in value.items()}
    return {"by": value} if isinstance(value, str) else value


def share(value: str) -> float | None:
    try:
        return float(value) if 0 <= float(value) < 1 else None
    except ValueError:
        return None


def moment(value: str, unit: TimeUnit | None, *, last: bool = False) -> int:
    """The first second of a year, a date or a timestamp, or its `last`. Other numbers count in `unit`.

    >>> moment("1970-01-02", None), moment("1970", "year", last=True)
    (86400, 31535999)
    """
    text = value.strip()
    try:
        if unit is not None and unit != "year" and re.fullmatch(r"-?\d+", text):
            return int(text) // PER_SECOND[unit]
        if re.fullmatch(r"\d{4}", text):
            return int(datetime(int(text) + last, 1, 1, tzinfo=UTC).timestamp()) - last
        found = datetime.fromisoformat(text)
        if last and len(text) <= len("2024-01-31"):
            found += timedelta(days=1, seconds=-1)
    except (ValueError, OverflowError):
        raise WhyviewError(f"{value!r} is no date. Write 2024-01-31, 2024-01-31 18:00:00 or a year.") from None
    return int(found.replace(tzinfo=found.tzinfo or UTC).timestamp())


def at_random(split: SplitDocument, keys: list[exp.Expr], source: exp.Expr) -> exp.Expr:
    """`source` with a column `part`. Entities are ranked by MD5, which no DuckDB version can change."""
    val, test = (round(part * _MILLION) for part in split.shares)
    return fill(
        "SELECT *, CASE WHEN (place - 1) * $whole < $val * max(place) OVER () THEN 'val' "
        "WHEN (place - 1) * $whole < $held * max(place) OVER () THEN 'test' ELSE 'train' END AS part "
        "FROM (SELECT *, dense_rank() OVER (ORDER BY md5(concat_ws('|', $texts))) AS place FROM $source AS s) AS r",
        whole=_MILLION,
        val=val,
        held=val + test,
        texts=[trees.string(str(split.seed)), *(fill("CAST($key AS VARCHAR)", key=key) for key in keys)],
        source=source,
    )


def by_time(starts: tuple[int | None, int | None], seconds: exp.Expr, source: exp.Expr) -> exp.Expr:
    """`source` with a column `part`, given the seconds at which val and test begin."""
    val, test = (exp.null() if start is None else start for start in starts)
    return fill(
        "SELECT *, CASE WHEN $t >= $test THEN 'test' WHEN $t >= $val THEN 'val' ELSE 'train' END AS part "
        "FROM $source AS s",
        t=seconds,
        val=val,
        test=test,
        source=source,
    )


def time_starts(
    split: SplitDocument, unit: TimeUnit | None, times: np.ndarray, counts: np.ndarray
) -> tuple[int | None, int | None]:
    """When val and test begin, for the ascending distinct `times` with `counts` instances each."""
    if split.has_moments:
        if split.val is None or share(split.val) is not None:
            raise WhyviewError("A split by dates needs `val`, the date at which validation begins.")
        val = moment(split.val, unit)
        test = None if split.test is None or share(split.test) == 0 else moment(split.test, unit)
        if test is not None and test <= val:
            raise WhyviewError(f"The test split must begin after val, but {split.test} is not after {split.val}.")
        if not ((times >= val) & (test is None or times < test)).any():
            first, final = (np.datetime64(int(time), "s").astype("datetime64[D]") for time in times[[0, -1]])
            raise WhyviewError(f"No instance falls into val. Their times run from {first} to {final}.")
        return val, test
    if len(times) < 2:
        raise WhyviewError("All instances have the same time, so time cannot split them. Write `split: random`.")
    val_share, test_share = split.shares
    before = (np.cumsum(counts) - counts) / counts.sum()

    def nearest(wanted: float, lowest: int, highest: int) -> int:
        return int(np.clip(np.abs(before - wanted).argmin(), lowest, highest))

    has_test = test_share > 0 and len(times) > 2
    val_at = nearest(1 - val_share - test_share, 1, len(times) - 1 - has_test)
    test_at = nearest(1 - test_share, val_at + (val_share > 0), len(times) - 1)
    return int(times[val_at]) if val_share else None, int(times[test_at]) if has_test else None


def by_column(column: exp.Expr, source: exp.Expr) -> exp.Expr:
    """`source` with a column `part`, read from `column` in its usual spellings."""
    return fill(
        "SELECT *, CASE WHEN $word IN ('train', 'training') THEN 'train' WHEN $word IN ('test', 'testing') THEN 'test' "
        "WHEN $word IN ('val', 'valid', 'validation', 'dev') THEN 'val' END AS part FROM $source AS s",
        word=fill("lower(trim(CAST($column AS VARCHAR)))", column=column),
        source=source,
    )
