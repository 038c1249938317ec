"""Which columns of a table are one driver: those that carry one signal, and the weak ones."""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations

import numpy as np

from whyview.explainers.drivers.factors import Group
from whyview.explainers.measuring.study import Study
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.graph.row_cache import select_rows
from whyview.sql.trees import fill

_CORRELATED, _DETERMINED, _FEWEST_ROWS = 0.45, 0.9, 20
_RANK = "CASE WHEN $value IS NULL THEN 0 ELSE dense_rank() OVER (ORDER BY $value) END"
_WEAK = 0.05
"""Columns that move the predictions by less than this part of the whole are named together."""


class Likeness:
    """How alike some `columns` are, on a sample of the rows in which both have a value."""

    def __init__(self, study: Study, columns: Sequence[ColumnRef]) -> None:
        self._subject, self._ranks = study.subject, dict[ColumnRef, np.ndarray]()
        for name in dict.fromkeys(column.table for column in columns):
            table, ours = study.subject.catalog.tables[name], [c.column for c in columns if c.table == name]
            if len(ours) > 1:
                values = {column: fill(_RANK, value=rows.slot(table, column)) for column in ours}
                ranks = select_rows(study.subject.graph, name, values, study.pools.pool(name))
                self._ranks |= {ColumnRef(name, column): ranks[column].to_numpy() for column in ours}

    def of(self, first: ColumnRef, second: ColumnRef) -> float:
        """For numbers, their rank correlation without its sign. For categories, 1 if each tells the other."""
        if first.table != second.table or self._is_ordered(first) != self._is_ordered(second):
            return 0.0
        both = np.stack([self._ranks[first], self._ranks[second]])
        both = both[:, both.all(axis=0)]
        if (fewest := min(len(np.unique(ranks)) for ranks in both)) < 2 or both.shape[1] < _FEWEST_ROWS:
            return 0.0
        if self._is_ordered(first):
            return abs(float(np.corrcoef(both)[0, 1]))
        return float(fewest >= _DETERMINED * np.unique(both, axis=1).shape[1])

    def alike(self, first: ColumnRef, second: ColumnRef) -> bool:
        return self.of(first, second) >= _CORRELATED

    def _is_ordered(self, column: ColumnRef) -> bool:
        family = self._subject.catalog.tables[column.table].family(column.column)
        return family in ("integer", "real", "date", "timestamp") and not self._subject.is_categorical(column)


def grouped(moves: Mapping[ColumnRef, float], likeness: Likeness, apart: Collection[ColumnRef]) -> list[Group]:
    """The columns of `moves`, which has the strongest first. Those that must stay `apart` get a group each."""
    order = list(moves)
    signals = [[column] for column in order if column not in apart]
    between = {frozenset(pair): likeness.of(*pair) for pair in combinations(order, 2)}

    def mean_likeness(pair: tuple[list[ColumnRef], list[ColumnRef]]) -> float:
        return float(np.mean([between[frozenset([ours, theirs])] for ours in pair[0] for theirs in pair[1]]))

    while (
        len(signals) > 1 and mean_likeness(closest := max(combinations(signals, 2), key=mean_likeness)) >= _CORRELATED
    ):
        signals.remove(closest[1])
        closest[0].extend(closest[1])
    weak = [signal for signal in signals if sum(map(moves.__getitem__, signal)) < _WEAK]
    groups = [(signal, True) for signal in signals if signal not in weak] + [([column], True) for column in apart]
    for table in dict.fromkeys(signal[0].table for signal in weak):
        ours = [signal for signal in weak if signal[0].table == table]
        groups.append(([column for signal in ours for column in signal], len(ours) == 1))
    return [Group(tuple(sorted(columns, key=order.index)), one_signal) for columns, one_signal in groups]
