"""A network's predictions on perturbed databases, sampled again for each wiring and timing."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import torch

from whyview.explainers.measuring.batches import Backend, Batch, fetch_ahead
from whyview.explainers.measuring.readings import Read, Reading
from whyview.models.features.store import RowCache
from whyview.models.recent import Recent
from whyview.models.recommending.pairs import Scores, pair_scores
from whyview.models.runner import check_finite, predictions
from whyview.models.sampling.dropping import Without
from whyview.models.sampling.retiming import retimed
from whyview.sql.perturbations.plan import UNPERTURBED, Draw, Perturbation, Scope, Shuffle
from whyview.sql.perturbations.rewire import rewire
from whyview.sql.tasks.instances import Instances

_BATCHES = 12
_KEPT_CHUNKS = 4
_NODES = 4_000_000
"""About how many sampled rows the batches that are held at once may have."""


class Batches:
    """One batch of instances, in the original wiring and times and in the most recent others.

    A recommender's scores become predictions as they are `read`.
    """

    def __init__(self, backend: Backend, instances: Instances, read: Read | None = None) -> None:
        self.backend, self.instances, self._read = backend, instances, read
        neighbourhoods = backend.runner.sample(instances)
        self.room = int(np.clip(_NODES // sum(len(n.rows) for n in neighbourhoods.nodes.values()), 2, 4 * _BATCHES))
        self._resampled = Recent(min(_BATCHES, self.room))
        # Perturbations differ in few keys and times, so most tables are sampled alike in all of them.
        self._encoded = Recent(min(_BATCHES, self.room) * len(backend.runner.tables))
        # A recommender may match an item with the same row in a history, so a row must have one donor.
        self._copies = {} if read else neighbourhoods.copies(backend.donors.copies_up_to)
        self.original = Batch(backend, neighbourhoods.unshared(self._copies), self._encoded)

    def batch(self, plan: Perturbation, draw: Draw) -> Batch:
        rewires = (step for step in plan.rewires if step.key.table in self.backend.runner.tables)
        if not (steps := (*rewires, *plan.retimes, *plan.reordered, *filter(None, (plan.anonymous, plan.dropped)))):
            return self.original
        return self._resampled.get_or_build((steps, draw), lambda: self._sample(plan, draw))

    def predict(self, batch: Batch, plan: Perturbation, draw: Draw) -> np.ndarray:
        """One job at a time: a vectorised sigmoid rounds by position, and equal outputs must stay equal."""
        outputs, count = batch.outputs(batch.inputs(plan, draw)), len(self.instances)
        if self._read is None:
            return predictions(self.backend.subject.task.kind, outputs).cpu().numpy()
        if plan.only is not None and batch.neighbourhoods.also is not None:
            entities, items = (outputs, self._outputs) if plan.only == "entity" else (self._outputs, outputs)
            outputs = torch.cat([entities[:count], items[count:]])
        return self._reading.outputs(_scores(batch, outputs))

    def logits(self, outputs: torch.Tensor | None = None) -> torch.Tensor:
        """What masks follow, for `outputs` in the original wiring, or for those on the database as it is."""
        outputs = self._outputs if outputs is None else outputs
        return self._reading.logits(pair_scores(self.original.neighbourhoods, outputs)) if self._read else outputs

    @cached_property
    def _outputs(self) -> torch.Tensor:
        with torch.no_grad():
            return self.original.outputs(self.original.inputs(UNPERTURBED, Draw(0)))

    @cached_property
    def _reading(self) -> Reading:
        assert self._read is not None
        return self._read(_scores(self.original, self._outputs))

    def _sample(self, plan: Perturbation, draw: Draw) -> Batch:
        runner, shape = self.backend.runner, self.backend.rewirer.rewired(plan, draw)
        graph, manifest, clocks = runner.graph, runner.model.manifest, retimed(runner.graph, runner.tables, plan, draw)
        found = runner.sample(
            self.instances,
            shape if plan.dropped is None else Without(shape, *plan.dropped),
            seed=draw.sample if plan.reordered else 0,
            clocks=clocks,
            reordered=plan.reordered,
        ).unshared(self._copies)
        times = found.seed_times
        rewritten = {}
        # A time column may be a feature too, and then has to move there as well.
        for table, nodes in found.nodes.items():
            column = graph.catalog.tables[table].time_column
            if times is not None and table in clocks and any(f.name == column for f in manifest.table(table).columns):
                moments = np.unique(times, return_inverse=True)[1]
                nodes = found.nodes[table] = replace(nodes, variants=moments[nodes.instances])
                donors = clocks[table].donors(nodes.distinct[0], times[nodes.owners])
                rewritten[table] = dict(runner.store.cells(table, donors, [str(column)]).arrays)
            elif features := [f for f in manifest.table(table).columns if f.name in plan.written(table)]:
                source = rewire(graph.catalog, table, plan, graph.horizon, draw)
                rewritten[table] = RowCache(partial(runner.store.fetch, table, features, source=source)).get(
                    nodes.distinct[0]
                )
        posing_as = {}
        if plan.anonymous and (items := manifest.item_table) in found.nodes:
            rows, step = found.nodes[items].distinct[0], Shuffle(Scope(items), (), ("identity", items))
            (posing_as[items],) = self.backend.donors.of([step], draw, rows, np.zeros_like(rows))
        return Batch(self.backend, found, self._encoded, rewritten, posing_as)


def _scores(batch: Batch, outputs: torch.Tensor) -> Scores:
    assert batch.neighbourhoods.pairs is not None
    check_finite(outputs.cpu().numpy())
    return Scores(batch.neighbourhoods.pairs.items, pair_scores(batch.neighbourhoods, outputs).cpu().numpy())


class NetworkPredictor:
    """Predictions for fixed instances. Many instances go through batch by batch, and are not kept."""

    def __init__(self, backend: Backend, instances: Instances, fetch_first: bool, read: Read | None = None) -> None:
        self.backend, self._fetch_first, self._read = backend, fetch_first, read
        self._chunks = instances.chunks(backend.subject.batch_size)
        self._kept: dict[int, Batches] = {}
        # A GPU adds up in any order.
        self.rounding = 0.0 if backend.runner.model.device.type == "cpu" else 1e-6

    def batches(self, chunk: int = 0) -> Batches:
        found = self._kept.get(chunk) or Batches(self.backend, self._chunks[chunk], self._read)
        if len(self._chunks) <= _KEPT_CHUNKS:
            self._kept[chunk] = found
        return found

    @torch.no_grad()
    def predict(self, jobs: Sequence[tuple[Perturbation, Draw]], tick: Callable[[float], None]) -> np.ndarray:
        parts = []
        for chunk in range(len(self._chunks)):
            batches, outputs = self.batches(chunk), list[np.ndarray]()
            for start in range(0, len(jobs), batches.room):
                group = [(batches.batch(plan, draw), plan, draw) for plan, draw in jobs[start : start + batches.room]]
                if self._fetch_first:
                    fetch_ahead(self.backend, [(batch, plan) for batch, plan, _ in group])
                for job in group:
                    tick((chunk + len(outputs) / len(jobs)) / len(self._chunks))
                    outputs.append(batches.predict(*job))
            parts.append(np.stack(outputs))
        return check_finite(np.concatenate(parts, axis=1))
