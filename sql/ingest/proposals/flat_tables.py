"""Proposing the parents that one flat table holds in its own columns, such as the customers of a list of sales."""

import re
from typing import NamedTuple

from whyview.sql import names, trees
from whyview.sql.catalog.schema import TableSpec
from whyview.sql.ingest.derived_tables import count_exceptions
from whyview.sql.ingest.proposals.profile import Profile
from whyview.sql.ingest.schema_file import DistinctDocument
from whyview.sql.trees import fill

FEWEST_ROWS = 50
"""A smaller table has too few rows to learn from, and to show what depends on what."""

_MANY_VALUES = 1000
"""Up to here, a code that nothing depends on says more as a category than as a key, which is no feature."""

# A column depends on a key if that explains all but this share of what its commonest value leaves open.
# Names and descriptions are spelled in several ways, and may have more exceptions.
_EXCEPTIONS, _NAME_EXCEPTIONS = 0.02, 0.1


class Parent(NamedTuple):
    distinct: DistinctDocument
    evidence: str


def parents(profile: Profile, table: str, spec: TableSpec) -> dict[str, Parent]:
    """By name, a table for each identifier that repeats. A column goes to the smallest one that it depends on."""
    sizes = {c: profile.distinct(table, [c]) for c in profile.columns[table] if _may_name_parent(profile, table, c)}
    keys = sorted(
        (c for c, size in sizes.items() if 2 <= size <= profile.facts[table, c].filled / 1.5), key=sizes.__getitem__
    )
    linked = [spec.primary_key, *(key.columns for key in spec.foreign_keys)]
    free = [c for c in profile.columns[table] if (c,) not in linked and profile.family(table, c) != "other"]
    found: dict[str, Parent] = {}
    chosen: list[str] = []
    taken = {table.lower()}
    for key in (key for key in keys if key in free):
        # A second name for the same things depends on the first, and so is no longer free when its turn comes.
        others = [c for c in free if c != key and (c not in keys or c in chosen or sizes[c] <= sizes[key])]
        columns = _dependent(profile, table, spec, key, others, sizes[key])
        if not columns and sizes[key] <= _MANY_VALUES and not names.is_person(key):
            continue
        if spec.time_column and spec.time_column not in columns and set(columns) & set(chosen):
            columns.append(spec.time_column)  # Or its own parents would see rows that do not exist yet.
        chosen.append(key)
        free[:] = [c for c in free if c not in columns or c in chosen or c == spec.time_column]
        evidence = f"{key} has {sizes[key]:,} values in {profile.facts[table, key].filled:,} rows"
        name = trees.unused_name(_plural(names.stem(key) or names.flat(key)), taken)
        found[name] = Parent(DistinctDocument(table=table, key=(key,), columns=tuple(columns)), evidence)
    return found


def _may_name_parent(profile: Profile, table: str, column: str) -> bool:
    family = profile.family(table, column)
    named = (names.may_identify(column) and names.stem(column)) or (family == "text" and names.is_party(column))
    return bool(named) and (family in ("integer", "text") or (family == "real" and profile.is_whole(table, column)))


def _dependent(profile: Profile, table: str, spec: TableSpec, key: str, columns: list[str], size: int) -> list[str]:
    """Those of `columns` in which the rows of one `key` nearly always agree with the first."""
    repeats, found = profile.facts[table, key].filled - size, []
    for column, count in count_exceptions(profile.staging, table, spec, (key,), columns).items():
        if count < _NAME_EXCEPTIONS * repeats:
            variety = _variety(profile, table, key, column)
            is_name = profile.family(table, column) == "text" and variety > 0.9 and not names.may_identify(column)
            found += [column] if count < (_NAME_EXCEPTIONS if is_name else _EXCEPTIONS) * repeats * variety else []
    return found


def _variety(profile: Profile, table: str, key: str, column: str) -> float:
    """The share of the rows with a `key` whose value in `column` is not the commonest."""
    query = "SELECT 1 - max(n) / sum(n) FROM (SELECT count(*) AS n FROM $t AS t WHERE $key IS NOT NULL GROUP BY $c)"
    values = {"key": trees.column(key, "t"), "c": trees.column(column, "t")}
    return profile.staging.fetch(fill(query, t=profile.staging.table(table), **values))[0][0]


def _plural(word: str) -> str:
    if re.search("[^aeiou]y$", word):
        return f"{word[:-1]}ies"
    return word + ("es" if re.search("(s|x|ch|sh)$", word) else "s")
