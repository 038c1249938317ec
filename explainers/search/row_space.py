"""What a selection picks from: predicates on some columns of the tables that it drills into."""

import numpy as np

from whyview.explainers import languages
from whyview.explainers.options import Language
from whyview.explainers.search.atoms import Atom, atoms_of, merged_terms
from whyview.explainers.search.rounds import Rounds
from whyview.explainers.search.spaces import Choice, Space
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.predicates import Filter

TABLE_PRICE = 30
"""Keeping all of a table's rows costs as much as this many predicates, or half of what it gains if that is less."""

COVERED = 0.95
"""Predicates that keep this share of a table have all but covered it, and are no answer."""


class RowSpace(Space):
    """Each of `tables` keeps the rows that match any chosen atom, so with none chosen it keeps no row.

    Rows have a price, which grows with the square of the share that is kept: a few rows are almost
    free, and predicates that add up to most of the table are not worth their while.
    """

    noun = "predicates"
    items_merge = True
    spares = 9

    def __init__(
        self, rounds: Rounds, inner: Explanation, on: list[ColumnRef], language: Language, penalty: float
    ) -> None:
        subject, self._pools, self.inner = rounds.study.subject, rounds.study.pools, inner
        self.atoms: dict[str, list[Atom]] = {}
        for table in dict.fromkeys(column.table for column in on):
            seen = rounds.touched(table)
            self.atoms[table] = [
                atom
                for column in on
                if column.table == table
                for atom in atoms_of(subject.graph, column, subject.is_categorical(column), seen)
            ]
            # One query answers for every atom on all the rows that the search will ask about.
            self.truths(table, np.union1d(seen, self._pools.pool(table)))
        super().__init__(subject, language, (atom for atoms in self.atoms.values() for atom in atoms))
        self.pool_truths = {table: self.truths(table, self._pools.pool(table)) for table in self.atoms}
        self.prices: dict[str, float] = {}
        for table in self.atoms:
            without = languages.filtering(subject, inner, [Filter(table, frozenset())])
            gain = rounds.deviation(without) - rounds.deviation(inner)
            self.prices[table] = float(np.clip(gain / 2, 0, TABLE_PRICE * penalty))

    def truths(self, table: str, wanted: np.ndarray) -> np.ndarray:
        """[rows, the table's atoms]."""
        return self._pools.truths(table, (atom.term for atom in self.atoms[table]), wanted)

    def share(self, table: str, choice: Choice) -> float:
        """About how much of the table the choice keeps."""
        kept = self.pool_truths[table][:, [atom in choice for atom in self.atoms[table]]].any(axis=1)
        return np.count_nonzero(kept) / max(kept.size, 1)

    def build(self, choice: Choice) -> Explanation:
        filters = [Filter(t, frozenset(a.term for a in atoms if a in choice)) for t, atoms in self.atoms.items()]
        return languages.filtering(self.subject, self.inner, filters)

    def answer(self, choice: Choice) -> Explanation:
        filters = [Filter(t, merged_terms([a for a in atoms if a in choice])) for t, atoms in self.atoms.items()]
        return languages.filtering(self.subject, self.inner, filters)

    def price(self, choice: Choice) -> float:
        return sum(price * self.share(table, choice) ** 2 for table, price in self.prices.items())

    def allowed(self, choice: Choice) -> bool:
        return all(self.share(table, choice) < COVERED for table in self.atoms)
