"""A recommender's scores for all the items, and each instance's best."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np
import torch

from whyview.models.recent import Recent
from whyview.models.recommending.pairs import Scores, pair_scores
from whyview.models.runner import Runner, check_finite
from whyview.sql.graph.graph import Graph
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks.instances import Instances, shared_moments
from whyview.sql.tasks.items import Items

_MOST_PAIRS = 2**21
"""How many scores are held at once."""

_KEPT_VECTORS = 2**21


class Ranker(ABC):
    def __init__(self, graph: Graph, items: Items, batch_size: int) -> None:
        self.graph, self.items, self.batch_size = graph, items, batch_size

    @abstractmethod
    def scores(self, instances: Instances) -> Scores:
        """For a few instances, all the items that the model scores, in ascending order."""

    def chunks(self, instances: Instances, progress: Progress = silent) -> Iterator[tuple[np.ndarray, Scores]]:
        """The places of a few instances at a time, earliest first, and their scores."""
        order = np.arange(len(instances)) if instances.times is None else np.argsort(instances.times, kind="stable")
        size = int(np.clip(_MOST_PAIRS // len(self.items), 1, self.batch_size))
        for start in range(0, len(order), size):
            progress("Predicting", start / len(order))
            yield order[start : start + size], self.scores(instances.take(order[start : start + size]))

    def best(self, instances: Instances, count: int, progress: Progress = silent) -> Scores:
        count = min(count, len(self.items))
        found = Scores(np.full((len(instances), count), -1), np.full((len(instances), count), -np.inf, np.float32))
        for places, scores in self.chunks(instances, progress):
            found.items[places], found.values[places] = scores.best(count)
        return found

    def visible(self, instances: Instances, rows: np.ndarray | None = None) -> np.ndarray:
        """[instances, items] the `rows`, or all items, less those that do not exist yet at each instance's time."""
        rows = np.broadcast_to(self.items.rows, (len(instances), len(self.items))) if rows is None else rows
        times, cutoffs = self.graph.times(self.items.table), instances.cutoffs
        if times is None or cutoffs is None:
            return rows.copy()
        found = np.where((rows >= 0) & (times[rows] <= cutoffs[:, None]), rows, -1)
        return np.take_along_axis(found, np.argsort(found < 0, axis=1, kind="stable"), 1)


class NetworkRanker(Ranker):
    """Two towers embed every item anew for each time. If `rough`, instances that are close in time share one."""

    def __init__(self, runner: Runner, engine: str = "fast", rough: bool = False) -> None:
        super().__init__(runner.graph, runner.items, runner.batch_size)
        self._runner, self._engine, self._rough = runner, runner.engine(engine), rough
        self._vectors = Recent(max(_KEPT_VECTORS // len(self.items), 1))

    @torch.no_grad()
    def scores(self, instances: Instances) -> Scores:
        runner, times = self._runner, instances.cutoffs
        if runner.model.manifest.read_table is not None:
            found = runner.sample(instances)
            assert found.pairs is not None
            outputs = runner.forward(self._engine, found)
            check_finite(outputs.cpu().numpy())
            return Scores(found.pairs.items, pair_scores(found, outputs).cpu().numpy())
        entities = self._tower(runner.task.entity_table, instances.rows, times)
        if times is not None and self._rough:
            times = shared_moments(times)
        values = np.empty((len(instances), len(self.items)), np.float32)
        for time in [None] if times is None else np.unique(times):
            ours = slice(None) if times is None else times == time
            values[ours] = entities[ours] @ self._vectors.get_or_build(time, partial(self._items_at, time)).T
        items = self.visible(instances)
        values = np.take_along_axis(check_finite(values), np.searchsorted(self.items.rows, items), 1)
        return Scores(items, np.where(items < 0, -np.inf, values))

    def _items_at(self, time: float | None) -> np.ndarray:
        parts = np.array_split(self.items.rows, len(self.items) // (4 * self.batch_size) + 1)
        table = self.items.table
        return np.concatenate([self._tower(table, p, None if time is None else np.full(len(p), time)) for p in parts])

    def _tower(self, table: str, rows: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        return self._runner.forward(self._engine, self._runner.around(table, rows, times)).cpu().numpy()


def average_precisions(listed: np.ndarray, wanted: list[np.ndarray], k: int) -> np.ndarray:
    """[instances] AP@k of the items `listed`, best first. Its mean is MAP@k, as RelBench has it."""
    hits = np.array([np.isin(ours[:k], theirs) & (ours[:k] >= 0) for ours, theirs in zip(listed, wanted, strict=True)])
    precisions = hits.cumsum(axis=1) / np.arange(1, hits.shape[1] + 1)
    return (precisions * hits).sum(axis=1) / np.minimum([len(items) for items in wanted], k)


def precisions_of(ranker: Ranker, instances: Instances, k: int) -> np.ndarray:
    """AP@k of the ranker's lists for `instances`, which all have labels."""
    return average_precisions(ranker.best(instances, k).items, ranker.items.labelled(np.asarray(instances.labels)), k)
