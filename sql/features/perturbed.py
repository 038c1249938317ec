"""Some rows and columns of a perturbed table, worked out without rewriting the table.

They are those that `perturbed_table` gives.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog, ColumnRef, ForeignKey
from whyview.sql.catalog.paths import Path, Relation
from whyview.sql.graph.graph import Graph, Link, among, place_in, ranges
from whyview.sql.graph.row_cache import WANTED, select_rows
from whyview.sql.perturbations.bijection import permute
from whyview.sql.perturbations.retime import Retime
from whyview.sql.perturbations.rewire import Rewire, rewire
from whyview.sql.perturbations.rewiring import Rewiring
from whyview.sql.perturbations.shuffle import Shuffle, shuffle
from whyview.sql.perturbations.steps import Draw, Perturbation, Rewrite, Step, Twin
from whyview.sql.trees import fill

_MOST_CELLS = 30_000_000
"""What is read of a larger table stays in DuckDB, and is fetched by row id."""

_MOST_REMEMBERED = 256


def causes(catalog: Catalog, plan: Perturbation) -> tuple[dict[ColumnRef, Step], Perturbation]:
    """For each column that `plan` changes, as little of it as decides the new values. Then its other steps."""
    cause_of: dict[ColumnRef, Step] = {}
    others: list[Step] = []
    for step in plan:
        if isinstance(step, Shuffle):
            moved = (ColumnRef(step.traders.table, column) for column in step.columns)
            cause_of |= dict.fromkeys(moved, replace(step, columns=()))
        elif isinstance(step, Retime):
            cause_of[ColumnRef(step.table, str(catalog.tables[step.table].time_column))] = step
        elif isinstance(step, Rewiring):
            for each in step.rewires:
                own = step if any(_feeds(other, each) for other in step.rewires) else Rewiring((each,))
                cause_of |= {ColumnRef(each.key.table, column): own for column in each.written}
        else:
            others.append(step)
    return cause_of, tuple(others)


def _feeds(first: Rewire, second: Rewire) -> bool:
    return first is not second and any((first.key.table, column) in _sides(second.key) for column in first.written)


def _sides(key: ForeignKey) -> list[ColumnRef]:
    return [*(ColumnRef(key.table, c) for c in key.columns), *(ColumnRef(key.parent, c) for c in key.parent_columns)]


def as_table(rewrite: Rewrite, source: str, columns: Iterable[str], steps: Perturbation) -> exp.Select | None:
    """A query that makes a table of what `PerturbedRows.cells` gave as `source`. None unless `steps` just pick rows."""
    table, unchanged = rewrite.table, rewrite.source
    order = rewrite.order
    for step in steps:
        step.write(rewrite)
    read = {column.name for part in (*rewrite.tests, rewrite.order) for column in part.find_all(exp.Column)}
    if rewrite.donations or rewrite.source is not unchanged or any(slot.name in read for slot in rows.slots(table)):
        return None
    outputs: list[exp.Expr] = []
    for column in sorted(columns):
        value: exp.Expr = rows.slot(table, column, "kept")
        if table.columns[column].startswith(("ENUM", "UUID", "HUGEINT", "UHUGEINT", "JSON")):  # Arrow has none.
            value = exp.cast(value, table.columns[column], dialect=trees.DIALECT)
        outputs.append(trees.alias(value, column))
    query = (
        exp.select(*outputs or [trees.column("r", "kept")]).from_(trees.table(source).as_("kept")).where(*rewrite.tests)
    )
    return query if rewrite.order is order else query.order_by(rewrite.order)


class PerturbedRows:
    """`columns` are all that will be asked for."""

    def __init__(self, graph: Graph, columns: Collection[ColumnRef]) -> None:
        self._graph, self._catalog = graph, graph.catalog
        self._timeless = Graph(graph.database, None, temporal=False)
        self._columns = {
            *columns,
            *(ColumnRef(k.parent, c) for k in graph.catalog.foreign_keys for c in k.parent_columns),
        }
        self._held: dict[str, tuple[np.ndarray, pa.Table] | None] = {}
        self._memo: dict[Hashable, Any] = {}

    @property
    def nbytes(self) -> int:
        return self._timeless.nbytes + sum(held[1].nbytes for held in self._held.values() if held)

    def everything(self, table: str) -> np.ndarray:
        return self._timeless.existing(table)

    def reached(
        self, start: np.ndarray, paths: Iterable[Path], cause_of: Mapping[ColumnRef, Step], draw: Draw
    ) -> np.ndarray:
        """The sorted rows at the end of `paths` from the rows `start`, whatever their times."""
        ends = []
        for path in paths:
            current = start
            for hop in path:
                current = self._follow(hop, current, [cause_of[c] for c in _sides(hop.key) if c in cause_of], draw)
                current = np.unique(current[current >= 0])
            ends.append(current)
        return np.unique(np.concatenate(ends))

    def _follow(self, hop: Relation, start: np.ndarray, steps: list[Step], draw: Draw) -> np.ndarray:
        """`steps` change the key's columns."""
        key, to_parent = hop
        rewirings = [step for step in steps if isinstance(step, Rewiring)]
        if not steps:
            return _hop(self._full(key).link(key), start, to_parent)
        if len(rewirings) < len(steps):  # A time that is part of the key has moved, and no index follows that.
            return self.everything(hop.target)
        twin = self._twin(max(rewirings, key=lambda step: len(step.rewires)), draw)
        return np.concatenate([_hop(twin.link(key), start, to_parent), self._unlinked(key, start, to_parent)])

    def _full(self, key: ForeignKey) -> Graph:
        """An index with all the key's rows. The task's own lacks those beyond its horizon."""
        whole = all(len(self._graph.existing(name)) == self._graph.size(name) for name in (key.table, key.parent))
        return self._graph if whole else self._timeless

    def _unlinked(self, key: ForeignKey, start: np.ndarray, to_parent: bool) -> np.ndarray:
        """The hop along the links that are beyond the horizon, which no rewiring touches."""
        known, full = self._graph.link(key), self._full(key).link(key)
        if to_parent:
            return full.parents_of(start[known.parents_of(start) < 0])
        children = _hop(full, start, False)
        return children[known.parents_of(children) < 0]

    def cells(
        self, name: str, wanted: np.ndarray, cause_of: Mapping[str, Step | None], draw: Draw, moment: int, timed: bool
    ) -> pa.Table:
        """The rows `wanted` with `r`, the neutral names of the columns in `cause_of` and, if `timed`, `t`."""
        by_cause: dict[Step | None, list[str]] = {}
        for column, cause in cause_of.items():
            by_cause.setdefault(cause, []).append(_slot(self._catalog, name, column))
        found = {"r": pa.array(wanted)} | self._take(name, ["t"] * timed, wanted)
        for cause, slots in by_cause.items():
            if isinstance(cause, Rewiring):
                found |= self._rewired(name, slots, wanted, cause, draw)
            else:
                found |= self._take(name, slots, self._donors(name, wanted, cause, draw, moment))
        return pa.table(found)

    def _donors(self, name: str, wanted: np.ndarray, cause: Step | None, draw: Draw, moment: int) -> np.ndarray:
        if cause is None:
            return wanted
        if not isinstance(cause, Shuffle):
            return self._twin(cause, draw).clocks[name].donors(wanted, np.full(len(wanted), moment))
        graph, keys, donors = self._graph, draw.keys(*cause.label), wanted.astype(np.int64)
        if cause.traders.outside is None:
            members = graph.existing(name)
            moving = among(members, wanted)
            donors[moving] = members[permute(place_in(members, wanted[moving]), len(members), members[:1].sum(), keys)]
        else:
            query = shuffle(self._catalog, cause.traders, graph.horizon, [keys], WANTED)
            pairs = graph.database.query(query, **{WANTED.name: pa.table({"r": wanted})})
            donors[np.searchsorted(wanted, pairs["r"].to_numpy())] = pairs["donor"].to_numpy()
        return donors

    def _rewired(
        self, name: str, slots: list[str], wanted: np.ndarray, step: Rewiring, draw: Draw
    ) -> dict[str, pa.Array]:
        key, table = step.rewires[0].key, self._catalog.tables[name]
        if len(step.rewires) > 1 or table.time_column in step.rewires[0].written:
            source = rewire(self._catalog, name, step.rewires, self._graph.horizon, draw)
            return select_rows(self._graph, name, {slot: trees.column(slot) for slot in slots}, wanted, source)
        parents, found = self._twin(step, draw).link(key).parents_of(wanted), self._take(name, slots, wanted)
        linked = parents >= 0
        for ours, theirs in zip(key.columns, key.parent_columns, strict=True):
            if (slot := _slot(self._catalog, name, ours)) in slots and linked.any():
                theirs = _slot(self._catalog, key.parent, theirs)
                new = self._take(key.parent, [theirs], np.where(linked, parents, parents.max()))[theirs]
                found[slot] = pc.if_else(linked, new.cast(found[slot].type), found[slot])
        return found

    def _twin(self, step: Step, draw: Draw) -> Twin:
        if len(self._memo) > _MOST_REMEMBERED:
            self._memo = {}
        return Twin(self._graph, (step,), draw, self._memo)

    def _take(self, name: str, slots: list[str], wanted: np.ndarray) -> dict[str, pa.Array]:
        """Cells as they are stored, for rows in any order."""
        if not slots:
            return {}
        if name not in self._held:
            self._held[name] = self._whole(name)
        if (held := self._held[name]) is None:
            ids = np.unique(wanted)
            held = ids, pa.table(select_rows(self._graph, name, {slot: trees.column(slot) for slot in slots}, ids))
        taken = held[1].select(slots).take(place_in(held[0], wanted))
        return {slot: taken[slot].combine_chunks() for slot in slots}

    def _whole(self, name: str) -> tuple[np.ndarray, pa.Table] | None:
        slot = partial(rows.slot, self._catalog.tables[name])
        slots = [slot(column) for table, column in sorted(self._columns) if table == name]
        if self._graph.size(name) * (2 + len(slots)) > _MOST_CELLS:
            return None
        query = fill("SELECT r, t, $slots FROM $rows AS s", slots=slots, rows=rows.rows(self._catalog, name))
        found = self._graph.database.query(query)
        found = (found.sort_by("r") if self._catalog.tables[name].time_from else found).combine_chunks()
        return found["r"].to_numpy(), found


def _slot(catalog: Catalog, table: str, column: str) -> str:
    return f"c{list(catalog.tables[table].columns).index(column)}"


def _hop(link: Link, start: np.ndarray, to_parent: bool) -> np.ndarray:
    if to_parent:
        return link.parents_of(start)
    children, first, last = link.children_of(start)
    return children[ranges(first, last - first)[0]].astype(np.int64)
