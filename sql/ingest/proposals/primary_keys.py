"""Proposing a table's primary key.

A key's columns are never features and never part of an explanation, so a column that is unique
by accident is worse than no key: only those that look like identifiers are tried.
"""

import itertools
import logging
import math

from whyview.sql import names
from whyview.sql.ingest.proposals.profile import KEY_FAMILIES, Profile

logger = logging.getLogger(__name__)

_MOST_PARTS = 5

# In fewer rows, a label and a time may be unique by chance.
_FEWEST_READINGS = 30

# Up to this share of rows, or one row, repeats are duplicates and no sign that the key has another part.
_DUPLICATES = 0.01

NOTHING_FITS = "no columns that look like a key are filled and unique"


def primary_key(profile: Profile, table: str) -> tuple[tuple[str, ...], str]:
    """The proposed key, which may be empty, and the evidence."""
    rows = profile.rows[table]
    columns = [column for column in profile.columns[table] if _may_identify(profile, table, column)]
    own = [column for column in columns if _is_own(profile, table, column)]
    unique = [column for column in own if profile.is_key(table, [column])]
    everywhere = f"filled and unique in all {rows:,} rows"
    if unique:
        best = max(unique, key=lambda column: _strength(profile, table, column))
        return (best,), f"named like a key; {everywhere}"
    for column in own:
        distinct = profile.distinct(table, [column])
        if distinct >= 0.8 * rows and (names.flat(column) == "id" or names.names_table(column, table)):
            return (), f"{column} is named like the key, but {rows - distinct:,} row(s) repeat it or leave it empty"
    if not rows:
        return (), "the table is empty"
    links = [column for column in columns if _names_other(profile, table, column)]
    for position, column in enumerate(columns):
        leads = position == 0 and column == next(iter(profile.columns[table]))
        shared = names.stem(column) is not None and column not in links and _uses(profile, table, column)
        # One of several links is unique only by chance.
        plausible = (leads and not (column in links and len(links) > 1)) or shared
        if plausible and not names.is_measure(column) and profile.is_key(table, [column]):
            return (column,), f"{'the first column' if leads else 'other tables have the name'}; {everywhere}"
    parts = _composite(profile, table, links) or _place_and_time(profile, table)
    return (parts, f"together {everywhere}") if parts else ((), NOTHING_FITS)


def _may_identify(profile: Profile, table: str, column: str) -> bool:
    return profile.family(table, column) in KEY_FAMILIES and not names.is_self_reference(column)


def _is_own(profile: Profile, table: str, column: str) -> bool:
    """Whether the name says that the column identifies rows of this very table."""
    if names.stem(column) is None:
        return False
    if names.stem(column) == "":
        return names.flat(column) not in ("number", "num", "no", "nr") or column == next(iter(profile.columns[table]))
    if names.names_table(column, table):
        return True
    if _names_other(profile, table, column):
        return False
    return names.abbreviates(column, table) or _uses(profile, table, column) > 1


def _names_other(profile: Profile, table: str, column: str) -> bool:
    others = (other for other in profile.columns if other != table)
    return not names.names_table(column, table) and any(names.names_table(column, other) for other in others)


def _uses(profile: Profile, table: str, column: str) -> int:
    """The number of other tables with a column of this name."""
    others = (columns for other, columns in profile.columns.items() if other != table)
    return sum(names.flat(column) in map(names.flat, columns) for columns in others)


def _strength(profile: Profile, table: str, column: str) -> tuple[int, bool, bool]:
    """The key that other tables use comes first, then the one called id or named after the table."""
    if names.stem(column):
        uses = _uses(profile, table, column)
    else:
        others = (columns for other, columns in profile.columns.items() if other != table)
        referring = (
            name for columns in others for name in columns if names.stem(name) and names.names_table(name, table)
        )
        uses = sum(names.flat(name) not in map(names.flat, profile.columns[table]) for name in referring)
    plain = not names.stem(column) or names.names_table(column, table)
    return uses, plain and names.flat(column).endswith("id"), plain


def _composite(profile: Profile, table: str, links: list[str]) -> tuple[str, ...]:
    """Start from all columns that could be part of a key, and drop those not needed, the least likely first."""
    likelihood = {}
    for column in profile.columns[table]:
        family = profile.family(table, column)
        if not profile.is_filled(table, column) or family not in (*KEY_FAMILIES, "timestamp"):
            continue
        if column in links or names.is_year(column):
            likelihood[column] = 2
        elif names.stem(column) is not None or names.is_ordinal(column):
            likelihood[column] = 1
        elif family in ("date", "timestamp") and not names.is_other_event(column):
            likelihood[column] = 0
    parts = list(likelihood)
    if not profile.is_key(table, parts):
        return ()
    for column in sorted(parts, key=lambda column: (likelihood[column], -list(likelihood).index(column))):
        rest = [part for part in parts if part != column]
        # A short history makes the year look needless.
        leading_year = names.is_year(column) and column in list(profile.columns[table])[:3]
        if not leading_year and (len(rest) > 1 or column not in links) and profile.is_key(table, rest):
            parts = rest
        elif likelihood[column] == 1 and rest and _only_parts_duplicates(profile, table, column, rest):
            return ()
    return tuple(parts) if 1 < len(parts) <= _MOST_PARTS else ()


def _only_parts_duplicates(profile: Profile, table: str, column: str, rest: list[str]) -> bool:
    """Whether `column` is a number that a model should read, and `rest` lacks it only for a few duplicates."""
    if profile.family(table, column) != "integer" or names.is_id(column) or names.is_counter(column):
        return False
    repeats = profile.rows[table] - profile.distinct(table, rest)
    if profile.rows[table] < _FEWEST_READINGS or repeats > max(1, _DUPLICATES * profile.rows[table]):
        return False
    logger.warning(
        "%s: %s would be the key, but %d row(s) repeat it, such as (%s). %s tells them apart, but is left out of the "
        "key, where no model would read it. Mend those rows, or give `primary_key` in the schema file.",
        *(table, "+".join(rest), repeats, ", ".join(profile.first_repeat(table, rest)), column),
    )
    return True


def _place_and_time(profile: Profile, table: str) -> tuple[str, ...]:
    """A label and a time that fill much of their grid once each, as hourly readings of stations do."""
    filled = [column for column in profile.columns[table] if profile.is_filled(table, column)]
    places = [column for column in filled if profile.family(table, column) == "text"]
    times = [column for column in filled if profile.family(table, column) in ("date", "timestamp")]
    for pair in itertools.product(places, times):
        sizes = [profile.distinct(table, [column]) for column in pair]
        is_grid = min(sizes) > 1 and max(sizes) < profile.rows[table] and math.prod(sizes) <= 4 * profile.rows[table]
        if is_grid and profile.rows[table] >= _FEWEST_READINGS and profile.is_key(table, pair):
            return pair
    return ()
