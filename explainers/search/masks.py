"""Where the masks of each language act in the network."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor

from whyview.explainers.kinds.batches import Batch
from whyview.explainers.search.rounds import Rounds
from whyview.explainers.search.row_space import RowSpace
from whyview.explainers.search.spaces import ColumnSpace, JoinSpace, Space
from whyview.models.engines.engine import Blend, Mix
from whyview.sql.perturbations.steps import Draw


class Masking(ABC):
    """One mask in [0, 1] for each item of a space, in its order."""

    def __init__(self, rounds: Rounds, space: Space) -> None:
        self.rounds, self.space, self.model = rounds, space, rounds.meter(0).predictor.batches().encoder.runner.model
        self.device = self.model.device

    @abstractmethod
    def outputs(self, batch: Batch, draw: Draw, masks: Tensor, settled: np.ndarray) -> Tensor:
        """[instances, outputs]. The `settled` masks are 0 for good, and need no gradient."""

    def price(self, masks: Tensor) -> Tensor | float:
        """The relaxation of `Space.price`."""
        return 0.0

    def start(self, level: float) -> Tensor:
        return torch.full((len(self.space.items),), level, device=self.device)


class ColumnMasking(Masking):
    """A column's encoding is mixed with that of a donor row."""

    def __init__(self, rounds: Rounds, space: ColumnSpace) -> None:
        super().__init__(rounds, space)
        self._nothing = rounds.plan(space.explanation(frozenset()))
        subject, places = space.subject, {item: at for at, item in enumerate(space.items)}
        # Behind the masks stand a 0 for excluded columns and a 1 for features that never move.
        self._tail, self._places, self._own = torch.tensor([0.0, 1.0], device=self.device), {}, {}
        for table, columns in subject.columns_of.items():
            features = self.model.manifest.table(table).features
            found = [places.get((table, f.name), len(places) + (f.name not in columns)) for f in features]
            self._places[table] = torch.tensor(found, device=self.device)
            self._own[table] = [at for at in found if at < len(places)]

    def outputs(self, batch: Batch, draw: Draw, masks: Tensor, settled: np.ndarray) -> Tensor:
        inputs, padded = batch.inputs(self._nothing, draw), torch.cat([masks, self._tail])
        for table, hidden in inputs.items():
            if not settled[self._own[table]].all():
                inputs[table] = Mix(batch.own(table), hidden.donor, padded[self._places[table]])
        return batch.outputs(inputs)


class JoinMasking(Masking):
    """A foreign key's aggregated messages are scaled, in both directions and at every layer."""

    def __init__(self, rounds: Rounds, space: JoinSpace) -> None:
        super().__init__(rounds, space)
        self._plan = rounds.plan(space.inner)
        self._excluded = {
            key: torch.zeros((), device=self.device) for key in space.subject.keys if key not in space.items
        }

    def outputs(self, batch: Batch, draw: Draw, masks: Tensor, settled: np.ndarray) -> Tensor:
        joins = dict(zip(self.space.items, masks.unbind(), strict=True))
        return batch.outputs(batch.inputs(self._plan, draw), joins | self._excluded)


class RowMasking(Masking):
    """A row's embedding is mixed with what it would be with a donor's values.

    Its weight is the Łukasiewicz disjunction of the masks of the predicates that it satisfies: their
    sum, up to 1. With `filtered_donors`, a row donates as often as it is hidden, as in the real shuffle.
    """

    def __init__(self, rounds: Rounds, space: RowSpace, filtered_donors: bool) -> None:
        super().__init__(rounds, space)
        self._rows, self._plan, self._filtered_donors = space, rounds.plan(space.inner), filtered_donors
        self._random = np.random.default_rng([rounds.study.options.seed, 2])
        self._pool_truths = {table: self._tensor(truths) for table, truths in space.pool_truths.items()}

    def _tensor(self, truths: np.ndarray) -> Tensor:
        return torch.from_numpy(truths.astype(np.float32)).to(self.device)

    def _by_table(self, masks: Tensor) -> dict[str, Tensor]:
        atoms = self._rows.atoms
        return dict(zip(atoms, masks.split([len(found) for found in atoms.values()]), strict=True))

    def outputs(self, batch: Batch, draw: Draw, masks: Tensor, settled: np.ndarray) -> Tensor:
        inputs: dict[str, Mix | Blend] = {**batch.inputs(self._plan, draw)}
        for table, own in self._by_table(masks).items():
            inside, pool = inputs.get(table), self.rounds.study.pools.pool(table)
            if not isinstance(inside, Mix):
                continue
            chances = np.ones(len(pool))
            if self._filtered_donors:
                chances = 1.001 - (self._pool_truths[table] @ own.detach()).clamp(max=1).double().cpu().numpy()
            donors = self._random.choice(pool, len(batch.rows[table]), p=chances / chances.sum())
            values = batch.encoder.runner.store.cells(table, donors, self.space.subject.columns_of[table])
            outside = Mix(batch.prepare(table, batch.cells(table).replacing(values.arrays)), inside.donor, inside.keep)
            weight = (self._tensor(self._rows.truths(table, batch.rows[table])) @ own).clamp(max=1)
            inputs[table] = Blend(inside, outside, weight)
        return batch.outputs(inputs)

    def price(self, masks: Tensor) -> Tensor | float:
        shares = {t: (self._pool_truths[t] @ own).clamp(max=1).mean() for t, own in self._by_table(masks).items()}
        return sum(self._rows.prices[table] * share.nan_to_num() ** 2 for table, share in shares.items())

    def start(self, level: float) -> Tensor:
        """A row satisfies one atom of each column, and their sum must start below 1 to have a gradient."""
        atoms = self._rows.atoms.values()
        levels = [level / len({other.column for other in found}) for found in atoms for _ in found]
        return torch.tensor(levels, device=self.device)


def masking_for(rounds: Rounds, space: Space, published: bool) -> Masking:
    if isinstance(space, RowSpace):
        return RowMasking(rounds, space, filtered_donors=not published)
    if isinstance(space, JoinSpace):
        return JoinMasking(rounds, space)
    assert isinstance(space, ColumnSpace)
    return ColumnMasking(rounds, space)
