"""Which row donates its values to which: exactly, by SQL, or cheaply, from a pool."""

import zlib
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Protocol

import numpy as np
import pyarrow as pa

from whyview.models.sampler import scramble
from whyview.sql.catalog import rows
from whyview.sql.graph.cache import Arrays
from whyview.sql.graph.graph import Graph, among, place_in
from whyview.sql.graph.row_cache import WANTED, RowCache, select_rows
from whyview.sql.perturbations.shuffle import Shuffle, Traders, places, shuffle, trading_rows
from whyview.sql.perturbations.steps import Draw
from whyview.sql.trees import fill
from whyview.sql.views.predicates import Term, term_tree

POOL_SIZE = 4096


class Donors(Protocol):
    copies_up_to: int
    """A table with fewer distinct rows than this may ask for several donors for each."""

    def of(self, steps: Sequence[Shuffle], draw: Draw, wanted: np.ndarray, copy: np.ndarray) -> list[np.ndarray]:
        """For each of `steps`, which share their traders, the donors of the sorted `wanted`, each in its `copy`.

        A row that do not trade is its own donor.
        """

    def expect(self, steps: Sequence[Shuffle], wanted: np.ndarray) -> np.ndarray:
        """Get ready to answer for `wanted` under any draw, and return the rows that may then donate."""


class SqlDonors:
    """The perturbation's own SQL, run by DuckDB for just the rows asked about and all of `draws` at once."""

    copies_up_to = 0

    def __init__(self, graph: Graph, draws: Sequence[Draw]) -> None:
        self._graph, self._draws = graph, list(draws)
        self._caches: dict[tuple, RowCache] = {}

    def of(self, steps: Sequence[Shuffle], draw: Draw, wanted: np.ndarray, copy: np.ndarray) -> list[np.ndarray]:
        names = [str(self._draws.index(draw) * len(steps) + at) for at in range(len(steps))]
        found = self._cache(steps).get(wanted, names)
        return [found[name] for name in names]

    def expect(self, steps: Sequence[Shuffle], wanted: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self._cache(steps).get(np.unique(wanted)).values()))

    def _cache(self, steps: Sequence[Shuffle]) -> RowCache:
        traders, labels = steps[0].traders, tuple(step.label for step in steps)
        return self._caches.setdefault((traders, labels), RowCache(partial(self._fetch, traders, labels)))

    def _fetch(self, traders: Traders, labels: tuple[tuple[str, ...], ...], wanted: np.ndarray) -> Arrays:
        graph, keys = self._graph, [draw.keys(*label) for draw in self._draws for label in labels]
        if traders.groups:
            query = shuffle(graph.catalog, traders, graph.horizon, keys, WANTED)
            found = graph.database.query(query, **{WANTED.name: pa.table({"r": wanted})})
            picked = found["donor"].to_numpy()
        else:
            # One group is numbered by the list of its rows, which spares DuckDB a window over the table.
            members = self._members(traders)
            asked = wanted[among(members, wanted)]
            numbers = {"i": place_in(members, asked), "n": len(members), "grp": members[:1].sum()}
            source = pa.table({"r": asked} | {k: np.broadcast_to(np.int64(v), len(asked)) for k, v in numbers.items()})
            found = graph.database.query(places(WANTED, keys), **{WANTED.name: source})
            picked = members[found["j"].to_numpy()]
        donors = np.tile(wanted, (len(keys), 1))
        donors[found["draw"].to_numpy(), np.searchsorted(wanted, found["r"].to_numpy())] = picked
        return {str(at): row for at, row in enumerate(donors)}

    def _members(self, traders: Traders) -> np.ndarray:
        if traders.outside is None:
            return self._graph.existing(traders.table)
        query = fill(
            "SELECT CAST(r AS INTEGER) AS r FROM $s AS s",
            s=trading_rows(self._graph.catalog, traders, self._graph.horizon),
        )
        return np.sort(self._graph.database.query(query)["r"].to_numpy(), kind="stable")


class PoolDonors:
    """Donors drawn from a fixed sample of each table. Each row sees the same distribution as under a permutation."""

    copies_up_to = 600

    def __init__(self, graph: Graph, seed: int) -> None:
        self._graph, self._seed = graph, seed
        self._pools: dict[str, np.ndarray] = {}
        self._truths: dict[tuple[str, Term], tuple[RowCache, str]] = {}

    def pool(self, table: str) -> np.ndarray:
        """Sorted rows within the horizon."""
        if table not in self._pools:
            existing = self._graph.existing(table)
            random = np.random.default_rng([self._seed, zlib.crc32(table.encode())])
            picks = random.choice(len(existing), min(len(existing), POOL_SIZE), replace=False)
            self._pools[table] = existing[np.sort(picks)].astype(np.int64)
        return self._pools[table]

    def of(self, steps: Sequence[Shuffle], draw: Draw, wanted: np.ndarray, copy: np.ndarray) -> list[np.ndarray]:
        traders = steps[0].traders
        pool = self.pool(traders.table)
        stays = np.zeros(len(wanted), dtype=bool)
        if traders.outside is not None:
            pool = pool[~self.truths(traders.table, traders.outside.terms, pool).any(axis=1)]
            stays |= self.truths(traders.table, traders.outside.terms, wanted).any(axis=1)
        if not len(pool):
            return [wanted for _ in steps]
        picks = (scramble(draw.keys(*step.label)[0], wanted, copy) % len(pool) for step in steps)
        return [np.where(stays, wanted, pool[pick]) for pick in picks]

    def expect(self, steps: Sequence[Shuffle], wanted: np.ndarray) -> np.ndarray:
        return self.pool(steps[0].traders.table)

    def truths(self, table: str, terms: Iterable[Term], wanted: np.ndarray) -> np.ndarray:
        """[rows, terms] whether each term is true of each row, as DuckDB sees it."""
        if not (terms := list(terms)):
            return np.zeros((len(wanted), 0), dtype=bool)
        if new := [term for term in terms if (table, term) not in self._truths]:
            namer = partial(rows.slot, self._graph.catalog.tables[table])
            tests = {str(at): fill("coalesce($test, FALSE)", test=term_tree(t, namer)) for at, t in enumerate(new)}

            def fetch(missing: np.ndarray) -> Arrays:
                found = select_rows(self._graph, table, tests, missing)
                return {name: values.to_numpy(zero_copy_only=False) for name, values in found.items()}

            cache = RowCache(fetch)
            self._truths.update({(table, term): (cache, name) for name, term in zip(tests, new, strict=True)})
        sources = [self._truths[table, term] for term in terms]
        found = {cache: cache.get(wanted, {n for c, n in sources if c is cache}) for cache in {c for c, _ in sources}}
        return np.array([found[cache][name] for cache, name in sources], dtype=bool).T
