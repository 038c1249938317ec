"""Temporal neighbour sampling, with the meaning of PyG's `NeighborLoader` and no per-node loop.

Each instance gets a subgraph of its own, in which a row appears once. Edges point from the sampled
neighbour to the node that was expanded. A row is visible if its time is at most the instance's.
Random choices are a hash of the seed, the instance and the row expanded, so they depend neither on
the rest of the batch nor on parts of the database that the instance does not reach.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from whyview.models.graph import Shape, ranges
from whyview.models.manifest import Sampling
from whyview.sql.catalog import ForeignKey
from whyview.sql.paths import Relation, relations


@dataclass(frozen=True)
class Nodes:
    """The sampled nodes of one table, nearest hop first.

    Attributes:
        rows: [n] row ids.
        instances: [n] the instance whose subgraph each node is in.
        times: [n] Unix seconds, or None.
        ends: `ends[h]` nodes lie within h hops.
        copies: instances fall into this many groups, and a row counts as distinct once in each.
    """

    rows: np.ndarray
    instances: np.ndarray
    times: np.ndarray | None
    ends: tuple[int, ...]
    copies: int = 1

    def within(self, hops: int) -> int:
        return self.ends[min(hops, len(self.ends) - 1)]

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows in order, and each node's place among them."""
        codes, places = np.unique(self.rows * self.copies + self.instances % self.copies, return_inverse=True)
        return codes // self.copies, places


@dataclass(frozen=True)
class Neighbourhoods:
    """The subgraphs of a batch of instances, which are the first nodes of the table `entity`.

    `nodes` has the tables that were reached. `edges` gives (sources, targets) as places among the
    nodes of their tables, sorted by target.
    """

    entity: str
    seed_times: np.ndarray | None
    nodes: dict[str, Nodes]
    edges: dict[Relation, tuple[np.ndarray, np.ndarray]]

    def __len__(self) -> int:
        return self.nodes[self.entity].ends[0]

    def unshared(self, rows: int) -> "Neighbourhoods":
        """The same subgraphs, in which a table with few distinct rows has copies of them, up to about `rows`.

        Each copy can then get a donor of its own, so one lucky draw does not speak for many instances.
        """
        shared = {table: nodes for table, nodes in self.nodes.items() if len(nodes.distinct[0]) < len(nodes.rows)}
        copies = {table: min(rows // len(nodes.distinct[0]), len(self)) for table, nodes in shared.items()}
        return replace(self, nodes=self.nodes | {t: replace(shared[t], copies=n) for t, n in copies.items() if n > 1})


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
) -> Neighbourhoods:
    """Sample around the `rows` of `entity`, each as of its time in `times`, along `keys`."""
    identities = scramble(seed, rows, 0 if times is None else times)
    # A node's code has its instance in the high half and its row in the low half.
    codes = {entity: np.arange(len(rows)) << 32 | rows}
    ends = {entity: [len(rows)]}
    edges: dict[Relation, list[np.ndarray]] = {}
    for hop, limit in enumerate(sampling.neighbors):
        found: dict[str, list[tuple[Relation, np.ndarray, np.ndarray]]] = {}
        for relation in relations(keys):
            first = ends[relation.target][hop - 1] if hop and relation.target in ends else 0
            frontier = codes.get(relation.target, rows[:0])[first:]
            if not len(frontier) or not limit:
                continue
            instances, expanded = frontier >> 32, frontier & 0xFFFFFFFF
            cutoffs = None if times is None else times[instances]
            if relation.to_parent:
                salts = identities[instances] ^ zlib.crc32(str(relation.key).encode())
                picked, owners = _children(shape, relation.key, expanded, cutoffs, limit, sampling.strategy, salts)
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
        nodes[table] = Nodes(
            node_rows, known >> 32, None if row_times is None else row_times[node_rows], tuple(ends[table])
        )
    joined = {relation: np.concatenate(parts, axis=1) for relation, parts in edges.items()}
    return Neighbourhoods(entity, times, nodes, {relation: (both[0], both[1]) for relation, both in joined.items()})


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
        owners = owners[times[parents[owners]] <= cutoffs[owners]]
    return parents[owners], owners


def _children(
    shape: Shape,
    key: ForeignKey,
    rows: np.ndarray,
    cutoffs: np.ndarray | None,
    limit: int,
    strategy: str,
    salts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    children, start, end = shape.link(key).children_of(rows)
    if cutoffs is not None and (times := shape.times(key.table)) is not None:
        end = _visible_end(children, times, start, end, cutoffs)
        if strategy == "last" and limit > 0:
            start = np.maximum(start, end - limit)
    count = end - start if limit < 0 else np.minimum(end - start, limit)
    positions, owners = ranges(start, count)
    crowded = end - start > count
    if crowded.any():
        chosen = _choose((end - start)[crowded], limit, scramble(salts[crowded], rows[crowded]))
        positions[crowded[owners]] = (start[crowded, None] + chosen).ravel()
    return children[positions].astype(np.int64), owners


def _visible_end(
    children: np.ndarray, times: np.ndarray, start: np.ndarray, end: np.ndarray, cutoffs: np.ndarray
) -> np.ndarray:
    """Binary search in every run of children at once, for the first that is later than its cutoff."""
    low, high = start.copy(), end.copy()
    open_runs = np.flatnonzero(low < high)
    while len(open_runs):
        middle = (low[open_runs] + high[open_runs]) >> 1
        visible = times[children[middle]] <= cutoffs[open_runs]
        low[open_runs[visible]] = middle[visible] + 1
        high[open_runs[~visible]] = middle[~visible]
        open_runs = open_runs[low[open_runs] < high[open_runs]]
    return low


def _choose(sizes: np.ndarray, count: int, salts: np.ndarray) -> np.ndarray:
    """[n, count] distinct numbers below each of `sizes`, by Floyd's method: the cost ignores the size."""
    tops = sizes[:, None] - count + np.arange(count)
    chosen = scramble(salts[:, None], np.arange(count)) % (tops + 1)
    for step in range(1, count):
        taken = (chosen[:, :step] == chosen[:, step, None]).any(axis=1)
        chosen[taken, step] = tops[taken, step]
    return chosen
