"""Proposing when each row came to be: from a column of its own, or from a parent."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from sqlglot import exp

from whyview.sql import names, trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import find_name
from whyview.sql.catalog.integrity import time_slack
from whyview.sql.catalog.rows import PER_SECOND
from whyview.sql.catalog.schema import TableSpec, TimeUnit
from whyview.sql.ingest.proposals.profile import Profile
from whyview.sql.trees import fill

# A task with time never sees a row without one, so a time column must be nearly full.
_FULL = 0.9

# Counts since 1970 are believed between 1990 and 2100.
_EPOCH_RANGE = (631_152_000, 4_102_444_800)


class OwnTime(NamedTuple):
    column: str | None
    unit: TimeUnit | None
    evidence: str


def own_time(profile: Profile, table: str, spec: TableSpec, is_entity: bool, refuted: Mapping[str, str]) -> OwnTime:
    """The column that dates a row. Of several, the one that is named so wins, then the earliest.

    A table that is only referred to (`is_entity`) lists things, not events, so its dates need a telling name.
    `refuted` has the columns that other tables speak against, with the reason.
    """
    candidates, passed_over = {}, []
    is_product = any(map(names.is_make, profile.columns[table]))
    for column in profile.columns[table]:
        unit = number_unit(profile, table, column)
        dated = profile.family(table, column) in ("date", "timestamp")
        if not dated and not (unit and (names.is_year(column) if unit == "year" else names.is_time(column))):
            continue
        if column in refuted:
            passed_over.append(refuted[column])
        elif unit == "year" and column not in spec.primary_key and is_entity and is_product:
            passed_over.append(f"{column} seems to be the year of manufacture")
        elif names.is_other_event(column) and not _is_about(table, column):
            passed_over.append(f"{column} dates another event")
        elif profile.facts[table, column].filled < _FULL * profile.rows[table]:
            passed_over.append(f"{column} is often empty")
        elif is_entity and not (unit or names.is_time(column) or names.is_creation(column) or names.is_joining(column)):
            passed_over.append(f"{column} is not named like a row's time")
        else:
            candidates[column] = unit
    if not candidates:
        return OwnTime(None, None, "; ".join(passed_over[:3]) or "no column holds dates or years")

    def rank(column: str) -> tuple:
        named = names.is_creation(column) or names.is_joining(column) or _is_about(table, column)
        is_year = candidates[column] == "year"
        # A row that is keyed by its year sums that year up, whatever dates it holds.
        summary = is_year and column in spec.primary_key and not any(map(names.is_creation, candidates))
        return not summary, is_year, not named, _mean_time(profile, table, column, candidates[column])

    best = min(candidates, key=rank)
    facts = profile.facts[table, best]
    what = f"years from {facts.low} to {facts.high}" if candidates[best] == "year" else "dates"
    others = ", ".join(column for column in candidates if column != best)
    evidence = f"{what} in {facts.filled:,} of {profile.rows[table]:,} rows"
    notes = [evidence, *([f"also possible: {others}"] if others else []), *passed_over[:3]]
    return OwnTime(best, candidates[best], "; ".join(notes))


def refutation(profile: Profile, specs: Mapping[str, TableSpec], table: str) -> str | None:
    """Why the time column of `table` cannot be when its rows came to be, by the times of their children."""
    spec = specs[table]
    column = spec.time_column or ""
    for child, key in ((name, key) for name, found in specs.items() for key in found.foreign_keys):
        theirs = find_name(specs[child].time_column or "", profile.columns[child])
        if key.parent != table or child == table or theirs is None or column in spec.primary_key:
            continue
        if specs[child].time_unit is None and profile.family(child, theirs) not in ("date", "timestamp"):
            continue
        pairs = zip(key.columns, key.parent_columns or spec.primary_key, strict=True)
        query = fill(
            "SELECT avg(CAST(gap > $slack AS INTEGER)), avg(CAST(gap < -$slack AS INTEGER)) "
            "FROM (SELECT $ours - $theirs AS gap FROM $child AS c JOIN $parent AS p ON $linked)",
            slack=time_slack(spec.time_unit),
            ours=rows.seconds(trees.column(column, "p"), spec.time_unit),
            theirs=rows.seconds(trees.column(theirs, "c"), specs[child].time_unit),
            child=profile.staging.table(child),
            parent=profile.staging.table(table),
            linked=trees.all_of(profile.same(child, ours, table, referred) for ours, referred in pairs),
        )
        later, earlier = (share or 0.0 for share in profile.staging.fetch(query)[0])
        # A flight may well be later than its bookings. A creation stamp may not.
        if later > 0.5 and names.is_stamp(column):
            return f"{column} is later than {child}.{theirs} in {later:.0%} of its rows, so it does not date the row"
        if later + earlier > 0.5 and spec.time_unit == "year":
            return f"{column} is not the year of {child}.{theirs}, so it does not date the row"
    return None


def number_unit(profile: Profile, table: str, column: str) -> TimeUnit | None:
    """The unit in which a column of numbers would hold plausible times."""
    facts = profile.facts[table, column]
    if profile.family(table, column) not in ("integer", "real") or not facts.filled:
        return None
    if facts.low in (0, -1) and (unit := plausible_unit(facts.high, facts.high)) not in (None, "year"):
        # Exports write 0 or -1 for an unknown Unix time.
        known = profile.between(table, column, 1, math.ceil(facts.high))
        return unit if known.filled >= _FULL * facts.filled and plausible_unit(known.low, known.high) else None
    return plausible_unit(facts.low, facts.high)


def plausible_unit(low: float, high: float) -> TimeUnit | None:
    if low >= 1500 and high <= 2200:
        return "year"
    units: tuple[TimeUnit, ...] = ("s", "ms", "us", "ns")
    first, last = _EPOCH_RANGE
    return next((u for u in units if first * PER_SECOND[u] <= low <= high <= last * PER_SECOND[u]), None)


def inherited_times(
    profile: Profile, specs: Mapping[str, TableSpec], open_tables: list[str]
) -> dict[str, tuple[tuple[str, ...], str]]:
    """For tables without time, the foreign key to the parent whose rows come latest, and the evidence."""
    means = {}
    for table, spec in specs.items():
        column = find_name(spec.time_column or "", profile.columns[table])
        # When a customer joined says nothing of when the rows about that customer were written.
        if column is not None and not names.is_joining(column):
            means[table] = _mean_time(profile, table, column, spec.time_unit)
    found: dict[str, tuple[tuple[str, ...], str]] = {}
    while True:
        step = {}
        for table in (table for table in open_tables if table not in found):
            keys = [key for key in specs[table].foreign_keys if key.parent in means]
            for key in sorted(keys, key=lambda key: -means[key.parent]):
                referred = key.parent_columns or specs[key.parent].primary_key
                linked = profile.inclusion(table, key.columns, key.parent, referred).found_rows
                only = sum(other.columns == key.columns for other in specs[table].foreign_keys) == 1
                if only and linked >= _FULL * profile.rows[table]:
                    step[table] = key
                    break
        if not step:
            return found
        for table, key in step.items():
            means[table] = means[key.parent]
            found[table] = (key.columns, f"no time column of its own, and each row belongs to a row of {key.parent}")


def _is_about(table: str, column: str) -> bool:
    """return_date is a later event for an order, but the very time of a row of returns."""
    return any(len(form) > 3 and names.flat(column).startswith(form[:6]) for form in names.forms(table)) and not (
        names.is_other_event(names.flat(column)[len(min(names.forms(table), key=len)) :])
    )


def _mean_time(profile: Profile, table: str, column: str, unit: TimeUnit | None) -> float:
    if unit is None and profile.family(table, column) not in ("date", "timestamp"):
        return 0.0
    seconds: exp.Expr = rows.seconds(trees.column(column, "t"), unit)
    query = fill("SELECT sum($t), count($t) FROM $table AS t", t=seconds, table=profile.staging.table(table))
    ((total, count),) = profile.staging.fetch(query)
    return total / count if count else 0.0
