"""Replacing foreign keys, as a step and as a shape that needs no new graph.

The result is that of the SQL in `rewire`. A frequency-preserving replacement is worked
out only for the rows that the sampler asks about, by running the same bijections forwards (from a
child to its new parent) or backwards (from a parent to its new children).
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from sqlglot import exp

from whyview.sql.catalog.catalog import ForeignKey
from whyview.sql.graph.cache import Arrays
from whyview.sql.graph.graph import Graph, Link, Shape, StoredLink, among, link_arrays, place_in, ranges
from whyview.sql.graph.row_cache import RowCache
from whyview.sql.perturbations.bijection import MAX_SIZE, permute
from whyview.sql.perturbations.rewire import Rewire, needed_steps, rewire, written
from whyview.sql.perturbations.steps import Draw, Perturbation, Rewrite, Step, Twin


class _Numbering:
    """`rows`, numbered within their groups as `whyview.sql.perturbations.shuffle.numbered` numbers them."""

    def __init__(self, rows: np.ndarray, groups: np.ndarray | None) -> None:
        self._rows, self._groups = rows, groups
        if groups is not None:
            self._order = np.argsort(groups, kind="stable")
            self._rank = np.argsort(self._order)
            self._sorted_groups = groups[self._order]

    def bounds(self, groups: np.ndarray) -> tuple[Any, Any]:
        """Where each of `groups` starts, and its size."""
        if self._groups is None:
            return 0, len(self._rows)
        start = np.searchsorted(self._sorted_groups, groups, "left")
        return start, np.searchsorted(self._sorted_groups, groups, "right") - start

    def at(self, positions: Any) -> np.ndarray:
        return self._rows[positions if self._groups is None else self._order[positions]].astype(np.int64)

    def move(self, rows: np.ndarray, keys: list[int]) -> np.ndarray:
        """The rows at the places that the bijection sends `rows` to."""
        if not len(rows):
            return rows
        place = place_in(self._rows, rows)
        start, size = self.bounds(place if self._groups is None else self._groups[place])
        number = place if self._groups is None else self._rank[place] - start
        return self.at(start + permute(number, size, self.at(start), keys))


class _FrequencyLink:
    """Row c gets the parent relabel(parent(donor(c))). Answers are remembered."""

    def __init__(self, graph: Graph, step: Rewire, draw: Draw, children: _Numbering, parents: _Numbering) -> None:
        self._old, self._times = graph.link(step.key), graph.times(step.key.table)
        self._candidates = graph.candidates(step.key, step.pinned_parent_columns)["rows"]
        self._children, self._parents = children, parents
        self._row_keys, self._parent_keys = step.row_keys(draw), step.parent_keys(draw)
        # By row asked for: an array as long as the table would cost more to page in than the answers do.
        self._new_parents, self._runs = RowCache(self._find_parents), RowCache(self._find_children)
        self._rows = np.zeros(0, dtype=np.int32)

    def parents_of(self, children: np.ndarray) -> np.ndarray:
        return self._new_parents.get(children)["parent"]

    def children_of(self, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        runs = self._runs.get(parents)
        return self._rows, runs["start"], runs["end"]

    def _find_parents(self, children: np.ndarray) -> Arrays:
        linked, parents = self._old.parents_of(children) >= 0, np.full(len(children), -1, dtype=np.int64)
        donors = self._children.move(children[linked], self._row_keys)
        parents[linked] = self._parents.move(self._old.parents_of(donors), self._parent_keys)
        return {"parent": parents}

    def _find_children(self, parents: np.ndarray) -> Arrays:
        """Put their children behind `_rows`, and give where each one's run starts and ends."""
        eligible, counts = among(self._candidates, parents), np.zeros(len(parents), dtype=np.int64)
        old_rows, start, end = self._old.children_of(self._parents.move(parents[eligible], self._parent_keys[::-1]))
        counts[eligible] = end - start
        positions, owners = ranges(start, end - start)
        rows = self._children.move(old_rows[positions].astype(np.int64), self._row_keys[::-1])
        ends = len(self._rows) + np.cumsum(counts)
        self._rows = np.concatenate([self._rows, rows[_by_age(rows, owners, self._times)].astype(np.int32)])
        return {"start": ends - counts, "end": ends}


def _by_age(rows: np.ndarray, owners: np.ndarray, times: np.ndarray | None) -> np.ndarray:
    return np.lexsort((rows, owners) if times is None else (rows, times[rows], owners))


class Rewired(Shape):
    """The links and times of `twin.graph` after `rewires`."""

    def __init__(self, twin: Twin, rewires: tuple[Rewire, ...]) -> None:
        self._graph, self._draw, self._remember, self._rewires = twin.graph, twin.draw, twin.remember, rewires
        self.written = {step.key.table: written(rewires, step.key.table) for step in rewires}

    def times(self, table: str) -> np.ndarray | None:
        if not self._graph.temporal or not self._time_moves(table):
            return self._graph.times(table)
        key = ("times", table, self._rewires, self._draw)
        return self._remember(key, lambda: self._graph.read_table(table, self.rows(table))["times"])

    def link(self, key: ForeignKey) -> Link:
        ours = [s for s in self._rewires if s.key.table == key.table and set(s.written) & set(key.columns)]
        parent_moves = self.written.get(key.parent, set()) & set(key.parent_columns)
        if not (parent_moves or self._time_moves(key.table) or self._time_moves(key.parent)):
            if not ours:
                return self._graph.link(key)
            if [step.key for step in ours] == [key]:
                return self._remember((ours[0], self._draw), lambda: self._replaced(ours[0]))
        # Keys that overlap depend on each other's new values, so DuckDB works this link out in full.
        return self._remember(
            (key, needed_steps(self._rewires, (key.table, key.parent)), self._draw),
            lambda: StoredLink(**self._graph.read_link(key, self.rows(key.table), self.rows(key.parent))),
        )

    def rows(self, table: str) -> exp.Expr:
        return rewire(self._graph.catalog, table, self._rewires, self._graph.horizon, self._draw)

    def _time_moves(self, table: str) -> bool:
        return self._graph.catalog.tables[table].time_column in self.written.get(table, ())

    def _replaced(self, step: Rewire) -> Link:
        """The link after `step`, where no other step touches its columns."""
        graph, old = self._graph, self._graph.link(step.key)
        groups, children, parents = self._remember(step, lambda: self._numberings(step))
        if step.replacement == "frequency":
            return _FrequencyLink(graph, step, self._draw, children, parents)
        rows = old.linked.astype(np.int64)
        start, size = parents.bounds(rows if groups is None else groups)
        new = parents.at(start + permute(rows, MAX_SIZE, 0, step.row_keys(self._draw)) % np.maximum(size, 1))
        order = _by_age(rows, new, graph.times(step.key.table))
        return StoredLink(**link_arrays(rows[order], new[order], len(old.parent_of), len(old.starts) - 1))

    def _numberings(self, step: Rewire) -> tuple[np.ndarray | None, _Numbering, _Numbering]:
        old, eligible = self._graph.link(step.key), self._graph.candidates(step.key, step.pinned_parent_columns)
        if not step.pinned_parent_columns:
            return None, _Numbering(old.linked, None), _Numbering(eligible["rows"], None)
        groups = eligible["groups"][place_in(eligible["rows"], old.parent_of[old.linked])]
        return groups, _Numbering(old.linked, groups), _Numbering(eligible["rows"], eligible["groups"])


@dataclass(frozen=True)
class Rewiring(Step):
    """All the `rewires` of a perturbation, in the order in which they apply. One may read what another wrote."""

    rewires: tuple[Rewire, ...]

    noun = "joins"

    def on(self, tables: Collection[str]) -> Self | None:
        needed = needed_steps(self.rewires, tables)
        return type(self)(needed) if needed else None

    def write(self, rewrite: Rewrite) -> None:
        rewrite.source = rewire(rewrite.catalog, rewrite.table.name, self.rewires, rewrite.horizon, rewrite.draw)

    def imitate(self, twin: Twin) -> None:
        twin.shape = shape = Rewired(twin, self.rewires)
        twin.rewritten |= {table: (columns, partial(shape.rows, table)) for table, columns in shape.written.items()}


def rewiring(rewires: Sequence[Rewire]) -> Perturbation:
    return (Rewiring(tuple(rewires)),) if rewires else ()
