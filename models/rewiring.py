"""The `Shape` of a database whose foreign keys have been replaced, without rebuilding its graph.

The result is that of the SQL in `whyview.sql.rewire`. A frequency-preserving replacement is worked
out only for the rows that the sampler asks about, by running the same bijections forwards (from a
child to its new parent) or backwards (from a parent to its new children).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from whyview.models.graph import Graph, Link, StoredLink, link_arrays, place_in, ranges
from whyview.sql.bijection import MAX_SIZE, permute
from whyview.sql.catalog import ForeignKey
from whyview.sql.perturbation import Draw, Perturbation, Rewire
from whyview.sql.rewire import needed_steps, rewire


class _Numbering:
    """`rows`, numbered within their groups as `whyview.sql.shuffle.numbered` numbers them."""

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
        # Zero stands for "not yet known"; memory that is never written costs nothing.
        self._parent_plus_2 = np.zeros(graph.size(step.key.table), dtype=np.int32)
        self._bounds_plus_1 = np.zeros((graph.size(step.key.parent), 2), dtype=np.int32)
        self._rows = np.zeros(0, dtype=np.int32)

    def parents_of(self, children: np.ndarray) -> np.ndarray:
        new = np.unique(children[self._parent_plus_2[children] == 0])
        self._parent_plus_2[new] = 1
        new = new[self._old.parents_of(new) >= 0]
        donors = self._children.move(new, self._row_keys)
        self._parent_plus_2[new] = self._parents.move(self._old.parents_of(donors), self._parent_keys) + 2
        return self._parent_plus_2[children].astype(np.int64) - 2

    def children_of(self, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        new = np.unique(parents[self._bounds_plus_1[parents, 0] == 0])
        self._bounds_plus_1[new] = 1
        if len(new) and len(self._candidates):
            self._learn(new[self._candidates.take(place_in(self._candidates, new), mode="clip") == new])
        start, end = self._bounds_plus_1[parents].astype(np.int64).T - 1
        return self._rows, start, end

    def _learn(self, parents: np.ndarray) -> None:
        old_rows, start, end = self._old.children_of(self._parents.move(parents, self._parent_keys[::-1]))
        positions, owners = ranges(start, end - start)
        rows = self._children.move(old_rows[positions].astype(np.int64), self._row_keys[::-1])
        ends = len(self._rows) + np.cumsum(end - start)
        self._bounds_plus_1[parents] = np.stack([ends - (end - start), ends], axis=1) + 1
        self._rows = np.concatenate([self._rows, rows[_by_age(rows, owners, self._times)].astype(np.int32)])


def _by_age(rows: np.ndarray, owners: np.ndarray, times: np.ndarray | None) -> np.ndarray:
    return np.lexsort((rows, owners) if times is None else (rows, times[rows], owners))


class Rewirer:
    """Makes rewired views of one `Graph`, which share whatever they have in common."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._known: dict[tuple, Any] = {}

    def rewired(self, plan: Perturbation, draw: Draw) -> "Rewired":
        return Rewired(self, plan, draw)

    def remember(self, key: tuple, build: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = build()
        return self._known[key]

    def replaced(self, step: Rewire, draw: Draw) -> Link:
        """The link after `step`, where no other step touches its columns."""
        graph, old = self.graph, self.graph.link(step.key)
        groups, children, parents = self.remember((step,), lambda: self._numberings(step))
        if step.replacement == "frequency":
            return _FrequencyLink(graph, step, draw, children, parents)
        rows = old.linked.astype(np.int64)
        start, size = parents.bounds(rows if groups is None else groups)
        new = parents.at(start + permute(rows, MAX_SIZE, 0, step.row_keys(draw)) % np.maximum(size, 1))
        order = _by_age(rows, new, graph.times(step.key.table))
        return StoredLink(**link_arrays(rows[order], new[order], len(old.parent_of), len(old.starts) - 1))

    def _numberings(self, step: Rewire) -> tuple[np.ndarray | None, _Numbering, _Numbering]:
        old, found = self.graph.link(step.key), self.graph.candidates(step.key, step.pinned_parent_columns)
        if not step.pinned_parent_columns:
            return None, _Numbering(old.linked, None), _Numbering(found["rows"], None)
        groups = found["groups"][place_in(found["rows"], old.parent_of[old.linked])]
        return groups, _Numbering(old.linked, groups), _Numbering(found["rows"], found["groups"])


class Rewired:
    """The `Shape` of one perturbed database."""

    def __init__(self, rewirer: Rewirer, plan: Perturbation, draw: Draw) -> None:
        self._rewirer, self._graph, self._plan, self._draw = rewirer, rewirer.graph, plan, draw

    def times(self, table: str) -> np.ndarray | None:
        if not self._graph.temporal or not self._time_moves(table):
            return self._graph.times(table)
        key = ("times", table, self._plan.rewires, self._draw)
        return self._rewirer.remember(key, lambda: self._graph.read_table(table, self._rows(table))["times"])

    def link(self, key: ForeignKey) -> Link:
        ours = [s for s in self._plan.rewires if s.key.table == key.table and set(s.written) & set(key.columns)]
        parent_moves = self._plan.written(key.parent) & set(key.parent_columns)
        if not (parent_moves or self._time_moves(key.table) or self._time_moves(key.parent)):
            if not ours:
                return self._graph.link(key)
            if [step.key for step in ours] == [key]:
                return self._rewirer.remember(
                    (ours[0], self._draw), lambda: self._rewirer.replaced(ours[0], self._draw)
                )
        # Keys that overlap depend on each other's new values, so DuckDB works this link out in full.
        steps = (needed_steps(self._plan, key.table), needed_steps(self._plan, key.parent))
        return self._rewirer.remember(
            (key, steps, self._draw),
            lambda: StoredLink(**self._graph.read_link(key, self._rows(key.table), self._rows(key.parent))),
        )

    def _time_moves(self, table: str) -> bool:
        return self._graph.catalog.tables[table].time_column in self._plan.written(table)

    def _rows(self, table: str) -> Any:
        return rewire(self._graph.catalog, table, self._plan, self._graph.horizon, self._draw)
