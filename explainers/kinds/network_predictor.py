"""A network's predictions on perturbed databases, sampled again for each wiring and timing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import torch

from whyview.explainers.kinds.batches import Batch, Encoder, fetch_ahead
from whyview.explainers.measuring.subject import Predictor, Read, Reading, Side, Tick
from whyview.models.engines.fast import FastEngine
from whyview.models.recent import Recent
from whyview.models.recommending.pairs import Scores, pair_scores
from whyview.models.runner import check_finite, predictions
from whyview.sql.graph.row_cache import RowCache
from whyview.sql.perturbations.retime import time_source
from whyview.sql.perturbations.shuffle import Shuffle, Traders
from whyview.sql.perturbations.steps import UNPERTURBED, Draw, Perturbation, Step, TableStep, Twin, steps_on
from whyview.sql.tasks.instances import Instances

_BATCHES = 12
_KEPT_CHUNKS = 4
_NODES = 4_000_000
"""About how many sampled rows the batches that are held at once may have."""


@dataclass(frozen=True)
class Anonymous(TableStep):
    """The rows of `table` trade their learned vectors. Those are no part of the database, so this has no SQL."""


@dataclass(frozen=True)
class OneTower(Step):
    """Of a recommender's two towers, only that of `side` sees the other steps."""

    side: Side

    resamples = False


class Batches:
    """One batch of instances, in the original wiring and times and in the most recent others.

    A recommender's scores become predictions as they are `read`.
    """

    def __init__(self, encoder: Encoder, instances: Instances, read: Read | None = None) -> None:
        self.encoder, self.instances, self._read = encoder, instances, read
        neighbourhoods, tables = encoder.runner.sample(instances), encoder.runner.tables
        self._tables = {*tables, *(time_source(encoder.subject.catalog, table) for table in tables)}
        self.room = int(np.clip(_NODES // sum(len(n.rows) for n in neighbourhoods.nodes.values()), 2, 4 * _BATCHES))
        self._resampled = Recent(min(_BATCHES, self.room))
        # Perturbations differ in few keys and times, so most tables are sampled alike in all of them.
        self._encoded = Recent(min(_BATCHES, self.room) * len(encoder.runner.tables))
        # A recommender may match an item with the same row in a history, so a row must have one donor.
        self._copies = {} if read else neighbourhoods.copies(encoder.donors.copies_up_to)
        self.original = Batch(encoder, neighbourhoods.unshared(self._copies), self._encoded)

    def batch(self, plan: Perturbation, draw: Draw) -> Batch:
        if not (steps := steps_on(tuple(step for step in plan if step.resamples), self._tables)):
            return self.original
        return self._resampled.get_or_build((steps, draw), lambda: self._sample(steps, draw))

    def predict(self, batch: Batch, plan: Perturbation, draw: Draw) -> np.ndarray:
        """One run at a time: a vectorised sigmoid rounds by position, and equal outputs must stay equal."""
        outputs, count = batch.outputs(batch.inputs(plan, draw)), len(self.instances)
        if self._read is None:
            return predictions(self.encoder.subject.task.kind, outputs).cpu().numpy()
        if batch.neighbourhoods.also is not None and (sides := [s.side for s in plan if isinstance(s, OneTower)]):
            entities, items = (outputs, self._outputs) if sides == ["entity"] else (self._outputs, outputs)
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
        runner, twin = self.encoder.runner, Twin(self.encoder.runner.graph, plan, draw, self.encoder.twins_memo)
        sampled = runner.sample(self.instances, twin, draw.sample if twin.reordered else 0).unshared(self._copies)
        manifest, times, rewritten = runner.model.manifest, sampled.seed_times, {}
        for table, nodes in sampled.nodes.items():
            column, features = runner.graph.catalog.tables[table].time_column, manifest.table(table).columns
            # A time column or a key may be a feature too, and then has to move there as well.
            if times is not None and table in twin.clocks and any(feature.name == column for feature in features):
                moments = np.unique(times, return_inverse=True)[1]
                nodes = sampled.nodes[table] = replace(nodes, variants=moments[nodes.instances])
                donors = twin.clocks[table].donors(nodes.distinct[0], times[nodes.owners])
                rewritten[table] = dict(runner.store.cells(table, donors, [str(column)]).arrays)
            elif table in twin.rewritten and (keys := [f for f in features if f.name in twin.rewritten[table][0]]):
                fetch = partial(runner.store.fetch, table, keys, source=twin.rewritten[table][1]())
                rewritten[table] = RowCache(fetch).get(nodes.distinct[0])
        posing_as = {}
        if (items := manifest.item_table) in sampled.nodes and Anonymous(items) in plan:
            rows, step = sampled.nodes[items].distinct[0], Shuffle(Traders(items), (), ("identity", items))
            (posing_as[items],) = self.encoder.donors.of([step], draw, rows, np.zeros_like(rows))
        return Batch(self.encoder, sampled, self._encoded, rewritten, posing_as)


def _scores(batch: Batch, outputs: torch.Tensor) -> Scores:
    assert batch.neighbourhoods.pairs is not None
    check_finite(outputs.cpu().numpy())
    return Scores(batch.neighbourhoods.pairs.items, pair_scores(batch.neighbourhoods, outputs).cpu().numpy())


class NetworkBackend:
    def __init__(self, encoder: Encoder) -> None:
        self._encoder, self.name = encoder, "fast" if isinstance(encoder.engine, FastEngine) else "plain"

    def predictor(self, instances: Instances, read: Read | None, fetch_first: bool) -> Predictor:
        return NetworkPredictor(self._encoder, instances, fetch_first, read)


class NetworkPredictor(Predictor):
    """Predictions for fixed instances. Many instances go through batch by batch, and are not kept."""

    def __init__(self, encoder: Encoder, instances: Instances, fetch_first: bool, read: Read | None = None) -> None:
        self.encoder, self._fetch_first, self._read = encoder, fetch_first, read
        self._chunks = instances.chunks(encoder.subject.batch_size)
        self._kept: dict[int, Batches] = {}
        # A GPU adds up in any order.
        self.rounding = 0.0 if encoder.runner.model.device.type == "cpu" else 1e-6

    def batches(self, chunk: int = 0) -> Batches:
        batches = self._kept.get(chunk) or Batches(self.encoder, self._chunks[chunk], self._read)
        if len(self._chunks) <= _KEPT_CHUNKS:
            self._kept[chunk] = batches
        return batches

    @torch.no_grad()
    def predict(self, runs: Sequence[tuple[Perturbation, Draw]], tick: Tick) -> np.ndarray:
        parts = []
        for chunk in range(len(self._chunks)):
            batches, outputs = self.batches(chunk), list[np.ndarray]()
            for start in range(0, len(runs), batches.room):
                group = [(batches.batch(plan, draw), plan, draw) for plan, draw in runs[start : start + batches.room]]
                if self._fetch_first:
                    fetch_ahead(self.encoder, [(batch, plan) for batch, plan, _ in group])
                for run in group:
                    tick((chunk + len(outputs) / len(runs)) / len(self._chunks))
                    outputs.append(batches.predict(*run))
            parts.append(np.stack(outputs))
        return check_finite(np.concatenate(parts, axis=1))
