"""Temporal neighbour sampling, with the meaning of PyG's `NeighborLoader` and no per-node loop.

Each instance gets a subgraph of its own, in which a row appears once. Edges point from the sampled
neighbour to the node that was expanded. A row is visible if its time is at most the instance's.
Random choices are a hash of the seed, the instance and the row expanded, so they depend neither on
the rest of the batch nor on parts of the database that the instance does not reach.
"""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from whyview.models.bundles.manifest import Sampling
from whyview.sql.catalog.catalog import ForeignKey
from whyview.sql.catalog.paths import Relation, relations
from whyview.sql.graph.graph import Clock, Shape, ranges

CONTENDERS = 16
"""Under a timing perturbation, this many children for each place, evenly spread, compete to be a parent's last."""


@dataclass(frozen=True)
class Nodes:
    """The sampled nodes of one table, nearest hop first.

    Attributes:
        rows: [n] row ids.
        instances: [n] the instance whose subgraph each node is in.
        times: [n] Unix seconds, or None.
        ends: all nodes within h hops are among the first `ends[h]`.
        copies: instances fall into this many groups, and a row counts as distinct once in each.
        variants: [n] small numbers, if a row's cells differ between nodes. It counts as distinct once for each.
    """

    rows: np.ndarray
    instances: np.ndarray
    times: np.ndarray | None
    ends: tuple[int, ...]
    copies: int = 1
    variants: np.ndarray | None = None

    def within(self, hops: int) -> int:
        return self.ends[min(hops, len(self.ends) - 1)]

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows in order, and each node's place among them."""
        groups = self.instances % self.copies + (0 if self.variants is None else self.variants * self.copies)
        codes, places = np.unique(self.rows << 32 | groups, return_inverse=True)
        return codes >> 32, places

    @cached_property
    def owners(self) -> np.ndarray:
        """For each distinct row, an instance that has it."""
        found = np.empty(len(self.distinct[0]), dtype=np.int64)
        found[self.distinct[1]] = self.instances
        return found


class Seeds(NamedTuple):
    """Rows of a table to sample around, each as of its time."""

    table: str
    rows: np.ndarray
    times: np.ndarray | None


class Pairs(NamedTuple):
    """[instances, items] the rows of the items that are scored, ascending and then -1, and their outputs' places."""

    items: np.ndarray
    places: np.ndarray


@dataclass(frozen=True)
class Neighbourhoods:
    """The subgraphs of a batch of instances, which are the first nodes of the table `entity`.

    `nodes` has the tables that were reached. `edges` gives (sources, targets) as places among the
    nodes of their tables, sorted by target.

    For a recommender, items may be instances too, numbered after the others and the first nodes of the table `also`.
    Or the model has an output for every node of the table `read`.
    """

    entity: str
    seed_times: np.ndarray | None
    nodes: dict[str, Nodes]
    edges: dict[Relation, tuple[np.ndarray, np.ndarray]]
    also: str | None = None
    read: str | None = None
    pairs: Pairs | None = None

    def __len__(self) -> int:
        return sum(self.seeds.values())

    @property
    def seeds(self) -> dict[str, int]:
        """How many of each table's first nodes are instances."""
        return {table: self.nodes[table].ends[0] for table in (self.entity, self.also) if table is not None}

    @property
    def outputs(self) -> dict[str, int]:
        """How many of each table's first nodes have an output."""
        if self.read is None:
            return self.seeds
        return {self.read: len(self.nodes[self.read].rows)} if self.read in self.nodes else {}

    def copies(self, rows: int) -> dict[str, int]:
        """For each table with few distinct rows, how many copies of them make about `rows`.

        Each copy can get a donor of its own, so that one lucky draw does not speak for many instances.
        """
        shared = {table: nodes for table, nodes in self.nodes.items() if len(nodes.distinct[0]) < len(nodes.rows)}
        copies = {table: min(rows // len(nodes.distinct[0]), len(self)) for table, nodes in shared.items()}
        return {table: count for table, count in copies.items() if count > 1}

    def unshared(self, copies: Mapping[str, int]) -> "Neighbourhoods":
        """The same subgraphs, with so many `copies` of these tables' rows."""
        copied = {table: replace(nodes, copies=copies[table]) for table, nodes in self.nodes.items() if table in copies}
        return replace(self, nodes=self.nodes | copied)


def scramble(*parts: np.ndarray | int) -> np.ndarray:
    """A 63-bit hash of integers, element by element (the SplitMix64 finaliser, chained)."""
    state = np.zeros(1, dtype=np.uint64)
    for part in parts:
        state = state + np.asarray(part, dtype=np.int64).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return (state >> np.uint64(1)).astype(np.int64)


def sample(
    shape: Shape,
    keys: Sequence[ForeignKey],
    sampling: Sampling,
    entity: str,
    rows: np.ndarray,
    times: np.ndarray | None,
    seed: int = 0,
    also: Seeds | None = None,
) -> Neighbourhoods:
    """Sample around the `rows` of `entity`, each as of its time in `times`, along `keys`."""
    count = len(rows)
    if also is not None:
        rows = np.concatenate([rows, also.rows])
        times = None if times is None or also.times is None else np.concatenate([times, also.times])
    clocks, exact_times, times = shape.clocks, times, None if times is None else _whole(times)
    identities = scramble(seed, rows, 0 if times is None else times)
    # A node's code has its instance in the high half and its row in the low half.
    codes = {entity: np.arange(len(rows)) << 32 | rows}
    if also is not None and also.table != entity:
        codes = dict(zip((entity, also.table), np.split(codes[entity], [count]), strict=True))
    ends = {table: [len(seeds)] for table, seeds in codes.items()}
    edges: dict[Relation, list[np.ndarray]] = {}
    for hop, limit in enumerate(sampling.neighbors):
        found: dict[str, list[tuple[Relation, np.ndarray, np.ndarray]]] = {}
        for relation in relations(keys):
            first = ends[relation.target][hop - 1] if hop and relation.target in ends else 0
            frontier = codes.get(relation.target, rows[:0])[first:]
            if not len(frontier) or not limit:
                continue
            instances, expanded = frontier >> 32, frontier & 0xFFFFFFFF
            cutoffs = None if exact_times is None else exact_times[instances]
            if relation.to_parent:
                salts = identities[instances] ^ zlib.crc32(str(relation.key).encode())
                runs = _visible_children(shape, relation.key, expanded, cutoffs)
                if runs.times is not None and cutoffs is not None and sampling.strategy == "last" and limit > 0:
                    if clock := clocks.get(relation.source):
                        runs = _reordered(runs, clock, _whole(cutoffs), CONTENDERS * limit)
                    runs = _last(runs, limit, sampling.ties == "seeded" or relation.source in shape.reordered)
                picked, owners = _pick(runs, limit, scramble(salts, expanded))
            else:
                picked, owners = _parents(shape, relation.key, expanded, cutoffs)
            if len(picked):
                found.setdefault(relation.source, []).append(
                    (relation, instances[owners] << 32 | picked, first + owners)
                )
        for table, parts in found.items():
            codes[table], places = _add_nodes(codes.get(table, rows[:0]), [part[1] for part in parts])
            for (relation, _, targets), sources in zip(parts, places, strict=True):
                edges.setdefault(relation, []).append(np.stack([sources, targets]))
        for table, known in codes.items():
            ends.setdefault(table, [0] * (hop + 1)).append(len(known))
    nodes = {}
    for table, known in codes.items():
        row_times, node_rows = None if times is None else shape.times(table), known & 0xFFFFFFFF
        node_times = None if row_times is None else row_times[node_rows]
        if table in clocks and times is not None:
            node_times = clocks[table](node_rows, times[known >> 32])
        nodes[table] = Nodes(
            node_rows, known >> 32, None if node_times is None else _whole(node_times), tuple(ends[table])
        )
    joined = {relation: np.concatenate(parts, axis=1) for relation, parts in edges.items()}
    found_edges = {relation: (both[0], both[1]) for relation, both in joined.items()}
    directed = Neighbourhoods(entity, times, nodes, found_edges, also.table if also else None)
    return _both_ways(directed, keys) if sampling.subgraph == "bidirectional" else directed


def _both_ways(found: Neighbourhoods, keys: Sequence[ForeignKey]) -> Neighbourhoods:
    """Each edge once in either direction."""
    edges, none = {}, (np.zeros(0, np.int64),) * 2
    for relation in relations(keys):
        sources, targets = found.edges.get(relation, none)
        back_targets, back_sources = found.edges.get(Relation(relation.key, not relation.to_parent), none)
        if len(pairs := np.union1d(targets << 32 | sources, back_targets << 32 | back_sources)):
            edges[relation] = (pairs & 0xFFFFFFFF, pairs >> 32)
    # Any node that was expanded may have led back to an instance, and is now its neighbour.
    nodes = {
        table: replace(n, ends=(n.ends[0], n.within(max(len(n.ends) - 2, 1)), n.ends[-1]))
        for table, n in found.nodes.items()
    }
    return replace(found, nodes=nodes, edges=edges)


def _whole(times: np.ndarray) -> np.ndarray:
    """Fractions of a second decide what is visible, and nothing else."""
    return np.floor(times).astype(np.int64) if times.dtype.kind == "f" else times


def _add_nodes(known: np.ndarray, arrivals: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """`known` with the new codes behind it, and the place of each arriving code."""
    distinct, inverse = np.unique(np.concatenate([known, *arrivals]), return_inverse=True)
    places = np.full(len(distinct), -1)
    places[inverse[: len(known)]] = np.arange(len(known))
    new = places < 0
    places[new] = np.arange(len(known), len(distinct))
    cuts = np.cumsum([len(part) for part in arrivals[:-1]], dtype=np.int64)
    return np.concatenate([known, distinct[new]]), np.split(places[inverse[len(known) :]], cuts)


def _parents(
    shape: Shape, key: ForeignKey, rows: np.ndarray, cutoffs: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    parents = shape.link(key).parents_of(rows)
    owners = np.flatnonzero(parents >= 0)
    if cutoffs is not None and (times := shape.times(key.parent)) is not None:
        ages = cutoffs[owners] - times[parents[owners]]
        owners = owners[(ages >= 0) & (ages < shape.spans.get(key.parent, np.inf))]
    return parents[owners], owners


class _Runs(NamedTuple):
    """The children of parent i are `rows[start[i]:end[i]]`, oldest first. Its last `sure[i]` are always sampled.

    `times` gives the times at positions in `rows`, if the table and the task have any.
    """

    rows: np.ndarray
    start: np.ndarray
    end: np.ndarray
    times: Callable[[np.ndarray], np.ndarray] | None = None
    sure: np.ndarray | int = 0

    def after(self, cutoffs: np.ndarray) -> np.ndarray:
        """Binary search in every run at once, for the first child that is later than its cutoff."""
        assert self.times is not None
        low, high = self.start.copy(), self.end.copy()
        open_runs = np.flatnonzero(low < high)
        while len(open_runs):
            middle = (low[open_runs] + high[open_runs]) >> 1
            visible = self.times(middle) <= cutoffs[open_runs]
            low[open_runs[visible]] = middle[visible] + 1
            high[open_runs[~visible]] = middle[~visible]
            open_runs = open_runs[low[open_runs] < high[open_runs]]
        return low


def _visible_children(shape: Shape, key: ForeignKey, parents: np.ndarray, cutoffs: np.ndarray | None) -> _Runs:
    children, start, end = shape.link(key).children_of(parents)
    if cutoffs is None or (times := shape.times(key.table)) is None:
        return _Runs(children, start, end)
    runs = _Runs(children, start, end, lambda positions: times[children[positions]])
    if key.table in shape.spans:
        runs = runs._replace(start=runs.after(cutoffs - shape.spans[key.table]))
    return runs._replace(end=runs.after(cutoffs))


def _reordered(runs: _Runs, clock: Clock, cutoffs: np.ndarray, most: int) -> _Runs:
    """Up to `most` children of each run, in the order of their times on `clock`."""
    sizes = runs.end - runs.start
    counts = np.minimum(sizes, most)
    steps, owners = ranges(np.zeros_like(counts), counts)
    rows = runs.rows[runs.start[owners] + steps * sizes[owners] // counts[owners]]
    times = clock(rows, cutoffs[owners])
    order, ends = np.lexsort((rows, times, owners)), np.cumsum(counts)
    return _Runs(rows[order], ends - counts, ends, times[order].take)


def _last(runs: _Runs, limit: int, seeded: bool) -> _Runs:
    """The last `limit` of each run. With `seeded` ties, also those that are as late as the first of them."""
    first = np.maximum(runs.start, runs.end - limit)
    cut = np.flatnonzero(first > runs.start)
    if not seeded or runs.times is None or not len(cut):
        return runs._replace(start=first)
    crowded, edge, sure = runs._replace(start=runs.start[cut], end=runs.end[cut]), runs.times(first[cut]), 0 * first
    first[cut], sure[cut] = crowded.after(np.nextafter(edge, -np.inf)), crowded.end - crowded.after(edge)
    return runs._replace(start=first, sure=sure)


def _pick(runs: _Runs, limit: int, salts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most `limit` children of each run, and the run that each is from."""
    sizes = runs.end - runs.start
    counts = sizes if limit < 0 else np.minimum(sizes, limit)
    positions, owners = ranges(runs.end - counts, counts)
    if (crowded := sizes > counts).any():
        open_places = (counts - runs.sure)[crowded]
        chosen = runs.start[crowded, None] + _choose((sizes - runs.sure)[crowded], open_places, limit, salts[crowded])
        is_open, theirs = np.arange(limit) < open_places[:, None], crowded[owners]
        positions[theirs] = np.where(is_open.ravel(), chosen.ravel(), positions[theirs])
    return runs.rows[positions].astype(np.int64), owners


def _choose(sizes: np.ndarray, counts: np.ndarray, width: int, salts: np.ndarray) -> np.ndarray:
    """[n, width] whose first `counts` are distinct numbers below `sizes`. By Floyd's method, the size costs nothing."""
    tops = (sizes - counts)[:, None] + np.arange(width)
    chosen = scramble(salts[:, None], np.arange(width)) % (tops + 1)
    for step in range(1, counts.max()):
        taken = (chosen[:, :step] == chosen[:, step, None]).any(axis=1)
        chosen[taken, step] = tops[taken, step]
    return chosen
