"""The search for the core: the fewest joins and columns that leave the predictions nearly as they are.

Each part is scrambled by itself, which ranks them. The core is the shortest run from the top that is enough, less the
weak parts that it can do without. All this is measured on the search's rounds, which no reported figure uses.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cache, partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
import torch

from whyview.explainers.drivers.factors import Join, Scrambler
from whyview.explainers.drivers.groups import Likeness
from whyview.explainers.measuring.halving import below, noticed
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.paths import shortest_paths

Part = ColumnRef | Join

_NOTICEABLE, _STRONG = 0.007, 0.2
"""How far scrambling a part must move the predictions for it to be ranked, and to be needed beyond doubt."""

_JOIN_RANK = 0.5
"""A join brings another view, so it ranks with a column that moves this part as much."""

_REDUNDANT = 1.5
"""A table's columns make up for each other if together they move so many times the sum of what each does."""

_ROUNDS = 3
_SLACK = 0.01
"""What the core may lose for having fewer parts, even if it then leaves more than `_allowed`."""

_LEEWAY = 1.5
"""Another seed may find a deviation larger or smaller by this factor."""


def _allowed(size: int) -> float:
    """The part of the whole that a core of so many parts may leave. A long one gains little from each further part."""
    return float(np.clip(0.006 * size, 0.1, 0.14))


class Needed(NamedTuple):
    """Every list has the strongest first.

    Attributes:
        moves: how far scrambling each noticeable part moves the predictions, in parts of the whole.
        close_calls: the parts, in the core or not, that another seed may decide the other way.
        stand_ins: by column of the core, the others that are like it and that do as well in its place.
    """

    parts: list[Part]
    moves: dict[Part, float]
    close_calls: list[Part]
    stand_ins: dict[ColumnRef, list[ColumnRef]]

    @property
    def columns(self) -> list[ColumnRef]:
        return [part for part in self.parts if isinstance(part, ColumnRef)]

    @property
    def joins(self) -> list[Join]:
        return [part for part in self.parts if isinstance(part, Join)]


def tables_of(part: Part) -> tuple[str, ...]:
    """Those that need a view for it. A join that merely shares columns with another needs none."""
    return (part.table,) if isinstance(part, ColumnRef) else (part.keys[0].table, part.keys[0].parent)


def connected(subject: Subject, parts: Sequence[Part], joins: Sequence[Join]) -> list[Part]:
    """`parts`, and those of `joins` that it takes to reach their tables, as early in that list as they can be."""
    join_of = {key: join for join in joins for key in join.keys}
    keys = [key for key, join in join_of.items() if join in parts]
    reached = shortest_paths(subject.roots, keys)
    missing = [table for part in parts for table in tables_of(part) if table not in reached]
    for join in joins:
        if all(table in reached for table in missing):
            break
        keys += join.keys
        reached = shortest_paths(subject.roots, keys)
    return list(dict.fromkeys([*parts, *(join_of[hop.key] for table in missing for hop in reached.get(table, ()))]))


class CoreSearch:
    """Among `joins` and all columns. Other joins are never scrambled."""

    def __init__(self, study: Study, scrambler: Scrambler, joins: Sequence[Join]) -> None:
        self._study, self._plan, self._joins = study, cache(scrambler.plan), list(joins)
        self._parts: list[Part] = list(dict.fromkeys([*joins, *study.read_columns, *study.subject.columns]))
        self._tables = [list(columns) for _, columns in groupby(study.read_columns, lambda column: column.table)]
        self._gaps: dict[tuple[frozenset[Part], frozenset[Part], int], float] = {}
        self._whole = study.whole(lambda: self._gap(frozenset(), frozenset(self._parts), 0))

    def run(self) -> Needed:
        if not self._whole:
            return Needed([], {}, [], {})
        moves = self._moves()
        ranks = dict.fromkeys(self._parts, 0.0) | self._ranks(moves)
        order = sorted(self._parts, key=lambda part: (moves.get(part, 0) < _STRONG, -ranks[part]))
        self._joins.sort(key=order.index)
        strong = sum(move >= _STRONG for move in moves.values())
        size = self._shortest(order, strong, len(moves))
        if not self._enough(order[:size]):
            # Parts that make up for each other go unnoticed, and are somewhere among the rest.
            size = self._shortest(order, size, len(order))
        kept, limit = order[:size], _allowed(size)
        if weak := order[strong:size]:
            kept = self._trimmed(kept, weak, limit := max(limit, self._deviation(kept) + _SLACK))
        kept = sorted(self._connected(kept), key=order.index)
        least, most = self._shortest(order, strong, size, _LEEWAY), self._shortest(order, size, len(moves), 1 / _LEEWAY)
        doubtful = [ranks[part] for part in order[least:most]] or [np.nan]
        close = {part for part in order[strong:] if doubtful[-1] / _LEEWAY <= ranks[part] <= doubtful[0] * _LEEWAY}
        close = (close | set(weak).difference(kept)) & {*moves, *kept}
        close_calls = [part for part in order if part in close]
        return Needed(kept, moves, close_calls, self._stand_ins(kept, close_calls, limit))

    def _deviation(self, kept: Sequence[Part], rounds: int = _ROUNDS) -> float:
        """With all but these scrambled, in parts of the whole."""
        return self._moved(set(self._parts).difference(self._connected(kept)), rounds)

    def _connected(self, parts: Sequence[Part]) -> list[Part]:
        return connected(self._study.subject, parts, self._joins)

    def _moved(self, parts: Collection[Part], rounds: int = 1, beside: Collection[Part] = ()) -> float:
        """How far scrambling `parts` moves the predictions, if those `beside` them are scrambled already."""
        before, after = frozenset(beside).difference(parts), frozenset([*beside, *parts])
        return float(np.mean([self._gap(before, after, number) for number in range(rounds)])) / self._whole

    def _gap(self, before: frozenset[Part], after: frozenset[Part], number: int) -> float:
        if (before, after, number) not in self._gaps:
            study, meter = self._study, self._study.search_meter(number)
            study.progress("Finding the core", len(self._gaps) / (len(self._gaps) + 50))
            gaps = study.outcome.gap(*map(torch.from_numpy, meter.predictions([*map(self._plan, (before, after))])))
            self._gaps[before, after, number] = float(gaps.numpy().mean(axis=0) @ meter.balanced.weights)
        return self._gaps[before, after, number]

    def _moves(self) -> dict[Part, float]:
        """One round finds the parts that are noticeable. A join is tried once something noticeable leads to it."""
        moves = {column: move for columns in self._tables for column, move in self._column_moves(columns).items()}
        reached = list(dict.fromkeys([*self._study.subject.roots, *(tables_of(column)[0] for column in moves)]))
        untried = list(self._joins)
        for table in reached:
            for join in [join for join in untried if table in tables_of(join)]:
                untried.remove(join)
                if self._moved([join]) * _JOIN_RANK >= _NOTICEABLE:
                    moves[join] = self._move(join)
                    reached += [end for end in tables_of(join) if end not in reached]
        return moves

    def _column_moves(self, table: list[ColumnRef]) -> dict[Part, float]:
        """Columns that make up for each other look idle one by one. They show once the rest of their table is gone."""

        def moves(beside: list[ColumnRef]) -> dict[Part, float]:
            columns = noticed(table, lambda some: self._moved(some, 1, beside) >= _NOTICEABLE)
            return {c: self._move(c, beside) for c in columns if self._moved([c], 1, beside) >= _NOTICEABLE / 2}

        alone = moves([])
        if self._moved(table) < max(_REDUNDANT * sum(alone.values()), _NOTICEABLE):
            return alone
        return alone | {column: max(move, alone.get(column, 0)) for column, move in moves(table).items()}

    def _move(self, part: Part, beside: Collection[Part] = ()) -> float:
        """The order of the weak parts matters, so they get more rounds."""
        return self._moved([part], 1 if self._moved([part], 1, beside) >= _STRONG else _ROUNDS, beside)

    def _ranks(self, moves: dict[Part, float]) -> dict[Part, float]:
        """A table's columns share what they move together, which is more than their sum if they pull the same way."""
        ranks: dict[Part, float] = {join: moves[join] * _JOIN_RANK for join in self._joins if join in moves}
        for table in self._tables:
            if ours := {column: moves[column] for column in table if column in moves}:
                gain = self._moved(table, _ROUNDS) / (sum(ours.values()) or 1) if len(ours) > 1 else 1
                ranks |= {column: move * gain for column, move in ours.items()}
        return ranks

    def _enough(self, kept: Sequence[Part], limit: float | None = None) -> bool:
        return below(partial(self._deviation, kept), limit or _allowed(len(kept)), _ROUNDS)

    def _shortest(self, order: list[Part], low: int, high: int, leeway: float = 1) -> int:
        """How many of `order`, from `low` to `high`, are enough."""

        def enough(size: int) -> bool:
            return self._enough(order[:size], leeway * _allowed(size))

        return low if high <= low or enough(low) else bisect_left(range(high), True, low + 1, key=enough)

    def _trimmed(self, kept: list[Part], weak: list[Part], limit: float) -> list[Part]:
        """`kept`, less what it can spare of `weak`. The weaker half has the first turn."""
        if self._enough(fewer := [part for part in kept if part not in weak], limit) or not weak:
            return fewer
        for half in (weak[len(weak) // 2 :], weak[: len(weak) // 2]) if len(weak) > 1 else ():
            kept = self._trimmed(kept, half, limit)
        return kept

    def _stand_ins(self, kept: list[Part], close_calls: list[Part], limit: float) -> dict[ColumnRef, list[ColumnRef]]:
        columns = [part for part in close_calls if isinstance(part, ColumnRef)]
        likeness, stand_ins = Likeness(self._study, columns), defaultdict(list)
        for other in (column for column in columns if column not in kept):
            alike = [column for column in columns if column in kept and likeness.alike(column, other)]
            if alike and self._enough([other if part == alike[-1] else part for part in kept], limit):
                stand_ins[alike[-1]].append(other)
        return dict(stand_ins)
