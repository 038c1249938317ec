"""Proposing foreign keys: by name, checked against the values, and by the values alone.

Small whole numbers lie within any table's ids, so inclusion alone counts only where it could
hardly be chance.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from whyview.sql import names
from whyview.sql.catalog.schema import ForeignKeySpec
from whyview.sql.ingest.proposals.profile import KEY_FAMILIES, Facts, Inclusion, Profile

Keys = Mapping[str, tuple[str, ...]]

# The share of rows that must find a parent, for a name that points to the parent and for none.
_NAMED, _UNNAMED = 0.5, 0.95

# A join that has this part of the share it needs is worth a comment.
_NEAR = 0.6

# How unlikely it must be that numbers drawn at random would all hit a key.
_CHANCE = 1e-4


class KeyGuess(NamedTuple):
    """A foreign key that is proposed or, if not `accepted`, one that was rejected narrowly."""

    key: ForeignKeySpec
    evidence: str
    accepted: bool = True
    by_name: bool = False


class _Match(NamedTuple):
    """One possible parent. The greatest wins."""

    strength: int
    is_root: bool
    share: float
    coverage: float
    parent: str
    referred: str
    inclusion: Inclusion


def foreign_keys(profile: Profile, keys: Keys, *, by_values: bool = True) -> dict[str, list[KeyGuess]]:
    """The foreign keys of each table, given all primary `keys`."""
    links: dict[str, list[KeyGuess]] = {table: [] for table in keys}
    # A table whose key is another's only extends that one, and yields to it as a parent.
    extensions = {
        table
        for table, key in keys.items()
        if len(key) == 1 and any(link.accepted for link in _single(profile, keys, table, key[0], False, set()))
    }
    for table in keys:
        for column in profile.columns[table]:
            links[table] += _single(profile, keys, table, column, by_values, extensions)
        links[table] = [_unless_joined(profile, table, link, links[table]) for link in links[table]]
    for parent in sorted((table for table in keys if len(keys[table]) > 1), key=lambda table: len(keys[table])):
        borrowed = {column for link in links[parent] if link.accepted for column in link.key.columns}
        has_own_part = any(names.stem(c) and not names.is_year(c) for c in keys[parent] if c not in borrowed)
        if not has_own_part and any(map(names.is_year, keys[parent])):
            continue  # Yearly figures stand beside each other, not under each other.
        for table in keys:
            if table != parent and not any(link.accepted and link.key.parent == table for link in links[parent]):
                links[table] += _composite(profile, keys, table, parent, has_own_part)
    return links


def _unless_joined(profile: Profile, table: str, link: KeyGuess, others: list[KeyGuess]) -> KeyGuess:
    """A number that merely fits a parent's ids, as a car's may fit the teams', yields to a column named after those."""
    (column,) = link.key.columns
    named = any(other.accepted and other.by_name and other.key.parent == link.key.parent for other in others)
    if link.by_name or not named or profile.family(table, column) == "text" or names.stem(column):
        return link
    return link._replace(evidence=f"{link.evidence}, but another column names that parent", accepted=False)


def _single(
    profile: Profile, keys: Keys, table: str, column: str, by_values: bool, extensions: set[str]
) -> list[KeyGuess]:
    """The column's best parent or, failing one, those that it narrowly misses."""
    if profile.family(table, column) not in (*KEY_FAMILIES, "real"):
        return []
    matches, near = [], []
    for parent, referred in _targets(profile, keys, table, column):
        strength = _name_strength(profile, keys, table, column, parent, referred)
        if not strength and not (by_values and _may_include(profile, keys, table, column, parent, referred)):
            continue
        found = profile.inclusion(table, [column], parent, [referred])
        needed = _NAMED if strength > 1 else 0.9 if strength else _UNNAMED
        plausible = strength or _are_references(found, to_self=parent == table)
        coverage = found.found_values / max(profile.rows[parent], 1)
        match = _Match(strength, parent not in extensions, found.share, coverage, parent, referred, found)
        if (found.share >= needed and plausible) or (strength > 2 and not found.rows):
            matches.append(match)
        elif found.share >= _NEAR * needed and plausible:
            near.append(match)
    if not matches:
        return [_link(keys, column, match)._replace(accepted=False) for match in near]
    best, *others = sorted(matches, key=lambda match: match[:4], reverse=True)
    # Whole numbers that fit two parents equally well prove neither.
    if not best.strength and others and profile.family(table, column) != "text" and others[0][:4] == best[:4]:
        return [
            KeyGuess(_link(keys, column, m).key, "it fits another parent as well", False) for m in (best, others[0])
        ]
    return [_link(keys, column, best)]


def _link(keys: Keys, column: str, match: _Match) -> KeyGuess:
    referred = () if keys[match.parent] == (match.referred,) else (match.referred,)
    key = ForeignKeySpec(columns=(column,), parent=match.parent, parent_columns=referred)
    if match.strength:
        return KeyGuess(key, f"by name; {match.inclusion}", by_name=True)
    return KeyGuess(key, f"by inclusion only; {match.inclusion}, using {match.coverage:.0%} of the keys")


def _targets(profile: Profile, keys: Keys, table: str, column: str) -> Iterator[tuple[str, str]]:
    """Primary keys, and other unique columns whose name `column` shares, that its type allows."""
    family, empty = profile.family(table, column), not profile.facts[table, column].filled
    for parent, key in keys.items():
        for referred in profile.columns[parent]:
            theirs = profile.family(parent, referred)
            comparable = family == theirs or {family, theirs} in ({"integer", "text"}, {"integer", "real"}) or empty
            if (parent, referred) == (table, column) or theirs not in KEY_FAMILIES or not comparable:
                continue
            if key == (referred,):
                yield parent, referred
            elif parent != table and names.stem(referred) is not None and keys[table] != (column,):
                spelled = {form + names.flat(referred) for form in names.forms(parent)}
                if names.names_table(referred, parent) or names.stem(referred) in ("sku", "isbn"):
                    spelled.add(names.flat(referred))
                if names.flat(column) in spelled and profile.is_key(parent, [referred]):
                    yield parent, referred


def _name_strength(profile: Profile, keys: Keys, table: str, column: str, parent: str, referred: str) -> int:
    """From 0, if the names have nothing in common, to 4."""
    ours, theirs = names.flat(column), names.flat(referred)
    same = ours == theirs and names.stem(referred) != "" and theirs not in ("name", "title", "index", "column1")
    if keys[table] == (column,):
        # Of two tables with the same key, the one that it is named after, or else the fuller, is the parent.
        if table == parent or names.names_table(column, table):
            return 0
        if names.names_table(column, parent):
            return 4
        return 2 if same and _claim(profile, parent, column) > _claim(profile, table, column) else 0
    if parent == table:
        role = names.is_self_reference(column) and not names.is_measure(column)
        return 1 if role or (names.stem(column) and ours != theirs and ours.endswith(theirs) and len(theirs) > 4) else 0
    if names.names_table(column, parent) or ours in {form + theirs for form in names.forms(parent)}:
        return 4 if names.stem(column) is not None or same else 1
    if same:
        return 3 if names.stem(column) is not None else 1
    if names.stem(referred) and (names.stem(column) == names.stem(referred) or theirs in ours):
        return 2
    like = names.stem(column) is not None and (names.ends_in_table(column, parent) or _short(column, parent))
    return int(like or names.is_role_in(column, parent))


def _claim(profile: Profile, table: str, key: str) -> tuple:
    size = (profile.rows[table], len(profile.columns[table]))
    return names.abbreviates(key, table), not names.is_label_table(table), size, table


def _short(column: str, parent: str) -> bool:
    return names.abbreviates(column, parent) and names.flat(parent).startswith(names.stem(column) or "")


def _may_include(profile: Profile, keys: Keys, table: str, column: str, parent: str, referred: str) -> bool:
    """Whether inclusion is possible by type and range, and would be evidence."""
    ours, theirs = profile.facts[table, column], profile.facts[parent, referred]
    family = profile.family(table, column)
    if keys[table] == (column,) or family == "date" or family != profile.family(parent, referred):
        return False
    if not ours.filled or not theirs.filled or names.is_measure(column) or names.is_year(column):
        return False
    if family == "text":
        return theirs.low <= ours.low <= theirs.high or theirs.low <= ours.high <= theirs.high
    if parent == table:
        return False
    if ours.low < theirs.low or ours.high > theirs.high:
        # A few ids may have lost their parent. Numbers that are not named like ids get no such allowance.
        if not (names.stem(column) and names.is_id(column)):
            return False
        filled, ours = ours.filled, profile.between(table, column, theirs.low, theirs.high)
        if ours.filled < _UNNAMED * filled:
            return False
    return _no_chance(profile, table, column, ours, parent, referred)


def _are_references(found: Inclusion, to_self: bool) -> bool:
    # A second identifier that mostly equals the first is no reference to it.
    twin = to_self and found.values > 0.9 * found.rows
    return found.found_values >= max(2, min(0.9 * found.values, 10)) and not twin


def _no_chance(profile: Profile, table: str, column: str, ours: Facts, parent: str, referred: str) -> bool:
    """Whether whole numbers could hardly lie among the parent's keys by accident."""
    theirs, size = profile.facts[parent, referred], profile.rows[parent]
    values, span = profile.distinct(table, [column]), theirs.high - theirs.low + 1
    if values < 4:
        return False
    if theirs.low > max(10 * size, 2999) or (theirs.low > size and values >= 0.5 * size):
        return True
    if size < 0.5 * span:
        density = profile.between(parent, referred, ours.low, ours.high).filled / (ours.high - ours.low + 1)
        return density < 0.5 and density**values < _CHANCE
    # Ids 1, 2, 3, ...: the values must reach both ends of the range and use much of it.
    slack = max(0.03 * span, 3 * span / values if names.stem(column) else 1)
    if ours.low - theirs.low > slack or theirs.high - ours.high > slack:
        return False
    if names.stem(column):
        return values >= max(10, 0.1 * size)
    much = values >= min(max(15, 0.6 * size), 100) or values == size >= 10
    return much and values < ours.filled and not names.is_ordinal(column)


def _composite(profile: Profile, keys: Keys, table: str, parent: str, has_own_part: bool) -> list[KeyGuess]:
    """References to a key of several columns. Without a part of its own, the parent may be a mere sibling."""
    key = keys[parent]
    options = [[c for c in profile.columns[table] if _same_part(profile, table, c, parent, part)] for part in key]
    links = []
    for columns in itertools.islice(itertools.product(*options), 8):
        if len(set(columns)) < len(key):
            continue
        found = profile.inclusion(table, columns, parent, key)
        same_grain = found.values == found.rows and found.values > 0.5 * profile.rows[parent]
        # Readings by place and time have gaps, and are a parent all the same.
        has_gaps = found.share < 1 and not any(profile.family(parent, part) in ("date", "timestamp") for part in key)
        sibling = not has_own_part and (has_gaps or same_grain or set(columns) == set(keys[table]))
        if found.share >= _NEAR * 0.9 and not sibling:
            links.append(
                KeyGuess(ForeignKeySpec(columns=columns, parent=parent), f"by name; {found}", found.share >= 0.9)
            )
    return links


def _same_part(profile: Profile, table: str, column: str, parent: str, part: str) -> bool:
    if profile.family(table, column) != profile.family(parent, part):
        return False
    ours, theirs = names.flat(column), names.flat(part)
    if ours == theirs or ours in {form + theirs for form in names.forms(parent)}:
        return True
    return bool(names.stem(part)) and (names.stem(column) == names.stem(part) or theirs in ours)
