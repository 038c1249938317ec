"""The times that the timing perturbation gives, for just the rows asked about and for each at its own moment."""

import numpy as np

from whyview.models.sampling.graph import Graph
from whyview.sql.perturbations.bijection import permute
from whyview.sql.perturbations.plan import Draw, Perturbation, Retime
from whyview.sql.perturbations.retime import time_source


class Retimed:
    """The rows of `table` after `step`, which moves the table's own times or those that it takes from a parent."""

    def __init__(self, graph: Graph, table: str, step: Retime, draw: Draw) -> None:
        self._graph, self._table, self._step, self._keys = graph, table, step, step.keys(draw)

    def donors(self, rows: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """[n] the rows of the step's table whose times these visible `rows` have at their `moments`."""
        table = self._graph.catalog.tables[self._table]
        while table.time_from is not None:
            rows = self._graph.link(table.time_from).parents_of(rows)
            table = self._graph.catalog.tables[table.time_from.parent]
        ordered = self._graph.by_time(table.name)
        places, sizes = ordered["places"][rows], np.searchsorted(ordered["times"], moments - self._step.lag, "right")
        moving, donors = places < sizes, rows.astype(np.int64)
        donors[moving] = ordered["rows"][permute(places[moving], sizes[moving], 0, self._keys)]
        return donors

    def __call__(self, rows: np.ndarray, moments: np.ndarray) -> np.ndarray:
        times = self._graph.times(self._step.table)
        assert times is not None, "only a task with time has a timing perturbation"
        return times[self.donors(rows, moments)]


def retimed(graph: Graph, tables: list[str], plan: Perturbation, draw: Draw) -> dict[str, Retimed]:
    """For each of `tables` whose times `plan` moves."""
    steps = {step.table: step for step in plan.retimes}
    sources = {table: time_source(graph.catalog, table) for table in tables}
    return {table: Retimed(graph, table, steps[source], draw) for table, source in sources.items() if source in steps}
