"""Sampled rows under any shuffling of their columns, reading and encoding only those that are touched."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from whyview.explainers.measuring.donors import Donors
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import ScoreOptions
from whyview.models.engines.engine import Inputs, JoinMasks, Mix, Pass, Prepared
from whyview.models.features.cells import Cells
from whyview.models.recent import Recent
from whyview.models.runner import Runner
from whyview.models.sampler import Neighbourhoods, Nodes
from whyview.sql.graph.cache import Arrays
from whyview.sql.perturbations.shuffle import Shuffle, Traders, shuffles_in, shuffles_of
from whyview.sql.perturbations.steps import Draw, Perturbation

_MIXES_PER_TABLE = 48


class Encoder:
    """What all the batches of one study share."""

    def __init__(self, subject: Subject, runner: Runner, options: ScoreOptions, donors: Donors) -> None:
        self.subject, self.runner, self.engine, self.donors = subject, runner, runner.engine(options.engine), donors
        self.twins_memo: dict[Hashable, Any] = {}
        self.all_hidden = {
            table: tuple(shuffles_of(Traders(table), columns, options.permutation))
            for table, columns in subject.columns_of.items()
        }
        """By table, the shuffles that hide every column which the model reads."""

    def shuffled(self, table: str, steps: Sequence[Shuffle], parts: Sequence[tuple[Nodes, Draw]]) -> Cells:
        """The cells of the distinct rows in `parts`, end to end, after `steps`. Each part has a draw of its own."""
        moved = {column for step in steps for column in step.columns}
        still = {feature.name for feature in self.runner.model.manifest.table(table).features} - moved
        cells = self.runner.store.cells(table, np.concatenate([nodes.distinct[0] for nodes, _ in parts]), still)
        donors = [self.donors.of(steps, draw, n.distinct[0], n.owners % n.copies) for n, draw in parts if steps]
        for step, rows in zip(steps, zip(*donors, strict=True), strict=True):
            cells = cells.replacing(self.runner.store.cells(table, np.concatenate(rows), step.columns).arrays)
        return cells


class _Change(NamedTuple):
    """What a perturbation does to the columns of one table that the model reads."""

    hidden: frozenset[str]
    outside: tuple[Shuffle, ...]


class Batch:
    """Some instances' neighbourhoods in one wiring of the database, ready for any shuffling of its columns."""

    def __init__(
        self,
        encoder: Encoder,
        neighbourhoods: Neighbourhoods,
        known: Recent,
        rewritten: dict[str, Arrays] | None = None,
        posing_as: Arrays | None = None,
    ) -> None:
        """A table shares its encodings with any batch in `known` that has the very same rows and cells of it."""
        self.encoder, self.neighbourhoods = encoder, neighbourhoods
        self.rows = {table: nodes.distinct[0] for table, nodes in neighbourhoods.nodes.items()}
        self._rewritten, self._posing_as = rewritten or {}, posing_as or {}
        self._pass: Pass | None = None
        self._recent = {}
        for table, nodes in neighbourhoods.nodes.items():
            arrays = (self.rows[table], nodes.owners % nodes.copies, *self._rewritten.get(table, {}).values())
            arrays += (self._posing_as[table],) if table in self._posing_as else ()
            identity = (table, *(array.tobytes() for array in arrays))
            self._recent[table] = known.get_or_build(identity, partial(Recent, _MIXES_PER_TABLE))

    def outputs(self, inputs: Inputs, joins: JoinMasks | None = None) -> torch.Tensor:
        if self._pass is None:
            with torch.no_grad():
                self._pass = self.encoder.runner.bind(self.encoder.engine, self.neighbourhoods, self._posing_as)
        return self._pass.outputs(inputs, joins)

    def changes(self, plan: Perturbation) -> dict[str, _Change]:
        hidden, outside = defaultdict(set), defaultdict(list)
        for step in shuffles_in(plan):
            table = step.traders.table
            if table in self.rows and (read := set(step.columns) & set(self.encoder.subject.columns_of[table])):
                hidden[table].update(read) if step.traders.outside is None else outside[table].append(step)
        return {table: _Change(frozenset(hidden[table]), tuple(outside[table])) for table in self.rows}

    def inputs(self, plan: Perturbation, draw: Draw) -> dict[str, Mix]:
        return {table: self._mix(table, change, draw) for table, change in self.changes(plan).items()}

    def own(self, table: str) -> Prepared:
        return self._recent[table].get_or_build("own", lambda: self.prepare(table, self.cells(table)))

    def scrambled(self, table: str, draw: Draw) -> Prepared:
        """The rows with every data column hidden."""
        steps = self.encoder.all_hidden[table]
        return self._recent[table].get_or_build(draw, lambda: self.prepare(table, self.shuffled(table, steps, draw)))

    def adopt(self, table: str, draw: Draw, own: Prepared, scrambled: Prepared) -> tuple[Mix, Mix]:
        """Take what `own` and `scrambled` would work out. Gives the rows with no column hidden, and with all."""
        self._recent[table].get_or_build("own", lambda: own)
        self._recent[table].get_or_build(draw, lambda: scrambled)
        everything = frozenset(self.encoder.subject.columns_of[table])
        return self._mix(table, _Change(frozenset(), ()), draw), self._mix(table, _Change(everything, ()), draw)

    def prepare(self, table: str, cells: Cells) -> Prepared:
        with torch.no_grad():
            return self.encoder.engine.prepare(table, cells)

    def cells(self, table: str) -> Cells:
        return self.encoder.runner.store.cells(table, self.rows[table]).replacing(self._rewritten.get(table, {}))

    def shuffled(self, table: str, steps: Sequence[Shuffle], draw: Draw) -> Cells:
        cells = self.encoder.shuffled(table, steps, [(self.neighbourhoods.nodes[table], draw)])
        return cells.replacing(self._rewritten.get(table, {}))

    def keep(self, table: str, hidden: frozenset[str]) -> torch.Tensor:
        """[features] 0 for the `hidden` ones and 1 for the others."""
        model = self.encoder.runner.model
        return torch.tensor(
            [float(f.name not in hidden) for f in model.manifest.table(table).features], device=model.device
        )

    def _mix(self, table: str, change: _Change, draw: Draw) -> Mix:
        def build() -> Mix:
            if change.outside:
                own = self.prepare(table, self.shuffled(table, change.outside, draw))
            elif change.hidden and change.hidden.issuperset(self.encoder.subject.columns_of[table]):
                # Nothing of the rows' own cells shows, so they need not be encoded.
                own = self.scrambled(table, draw)
            else:
                own = self.own(table)
            return Mix(own, self.scrambled(table, draw), self.keep(table, change.hidden)) if change.hidden else Mix(own)

        return self._recent[table].get_or_build((change, draw if any(change) else None), build)


def fetch_ahead(encoder: Encoder, wanted: Sequence[tuple[Batch, Perturbation]]) -> None:
    """One query per shuffle and one scan per table for all that these batches are about to ask for."""
    shuffled: dict[tuple[Shuffle, ...], dict[Batch, np.ndarray]] = defaultdict(dict)
    needed: dict[str, dict[object, np.ndarray]] = defaultdict(dict)
    for batch, plan in wanted:
        for table, change in batch.changes(plan).items():
            needed[table][batch] = batch.rows[table]
            for steps in filter(None, (encoder.all_hidden[table] if change.hidden else (), change.outside)):
                shuffled[steps][batch] = batch.rows[table]
    for steps, parts in shuffled.items():
        needed[steps[0].traders.table][steps] = encoder.donors.expect(steps, np.concatenate(list(parts.values())))
    for table, rows in needed.items():
        encoder.runner.store.prefetch(table, np.concatenate(list(rows.values())))


@torch.no_grad()
def prepare_ahead(wanted: Sequence[tuple[Batch, Draw]]) -> None:
    """Encode the own and the scrambled rows of several batches in the original wiring, all together for each table."""
    encoder = wanted[0][0].encoder
    for table, steps in encoder.all_hidden.items():
        if not steps or not (parts := [(batch, draw) for batch, draw in wanted if table in batch.rows]):
            continue
        cells = encoder.runner.store.cells(table, np.concatenate([batch.rows[table] for batch, _ in parts]))
        hidden = encoder.shuffled(table, steps, [(batch.neighbourhoods.nodes[table], draw) for batch, draw in parts])
        own, scrambled, end = parts[0][0].prepare(table, cells), parts[0][0].prepare(table, hidden), 0
        mixes = []
        for batch, draw in parts:
            start, end = end, end + len(batch.rows[table])
            mixes.append(batch.adopt(table, draw, own[start:end], scrambled[start:end]))
        for prepared, wholes in zip((own, scrambled), zip(*mixes, strict=True), strict=True):
            encoder.engine.encode_ahead(table, prepared, wholes)
