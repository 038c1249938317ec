"""Learning which items to list for each instance."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from whyview.models.recommending.pairs import pair_scores
from whyview.models.recommending.ranking import NetworkRanker, precisions_of
from whyview.models.runner import NotFiniteError, Runner
from whyview.models.training.loop import Trainer
from whyview.models.training.options import FitOptions
from whyview.sql.tasks.instances import Instances

MAX_VALIDATION = 1000

_RIVALS = 256
"""How many random items two towers set against an instance's own in one step."""


class ListTrainer(Trainer):
    def __init__(self, runner: Runner, train: Instances, validation: Instances, options: FitOptions) -> None:
        for name, weight in runner.model.network.named_parameters():
            if name.startswith("embedding_dict."):
                # An item's own vector should hold what is learned about it, and no noise.
                torch.nn.init.zeros_(weight)
        super().__init__(runner, train, validation, options, MAX_VALIDATION)
        self._wanted = [rows[rows >= 0] for rows in runner.items.labelled(np.asarray(train.labels))]
        self._towers = runner.model.manifest.architecture.scorer == "two-tower"

    def batches(self) -> list[np.ndarray]:
        """Two towers embed the items once for a step, so its instances are close in time."""
        order, times = self._random.permutation(len(self._train)), self._train.times
        runs = [order]
        if self._towers and times is not None:
            runs = [order[np.argsort(times[order], kind="stable")]]
            if len(np.unique(times)) * self._options.batch_size <= 8 * len(order):
                runs = np.split(runs[0], np.flatnonzero(np.diff(times[runs[0]])) + 1)
        found = [part for run in runs for part in np.array_split(run, math.ceil(len(run) / self._options.batch_size))]
        return [found[at] for at in self._random.permutation(len(found))]

    def _loss(self, batch: np.ndarray, step: int) -> Tensor:
        if self._towers:
            return self._softmax_loss(batch, step)
        runner = self._runner
        found = runner.sample(self._train.take(batch), seed=step)
        assert found.pairs is not None
        scores = pair_scores(found, runner.forward(runner.engine(), found))
        scored, hits = scores.isfinite(), self._hits(batch, found.pairs.items)
        return functional.binary_cross_entropy_with_logits(scores[scored], hits[scored].float()).nan_to_num()

    def _softmax_loss(self, batch: np.ndarray, step: int) -> Tensor:
        """Each instance's rivals are drawn evenly, and are no other instance's items, or popularity would be lost."""
        runner, random, instances = self._runner, self._random, self._train.take(batch)
        items, times, engine = runner.items, instances.cutoffs, runner.engine()
        rivals = random.choice(items.rows, min(_RIVALS, len(items)), replace=False)
        own = np.array([random.choice(self._wanted[at]) if len(self._wanted[at]) else rivals[0] for at in batch])
        pool = np.union1d(rivals, own)
        entities = runner.forward(engine, runner.around(runner.task.entity_table, instances.rows, times, step))
        moments = None if times is None else np.full(len(pool), times.min())
        scores = entities @ runner.forward(engine, runner.around(items.table, pool, moments, step)).T
        allowed = torch.from_numpy(np.isin(pool, rivals) | (pool == own[:, None])).to(scores.device)
        hits = self._hits(batch, np.broadcast_to(pool, allowed.shape)) & allowed
        return functional.cross_entropy(scores.masked_fill(~allowed, -1e4), hits / hits.sum(1, keepdim=True).clamp(1))

    def _hits(self, batch: np.ndarray, items: np.ndarray) -> Tensor:
        found = np.array([np.isin(ours, self._wanted[at]) for at, ours in zip(batch, items, strict=True)])
        return torch.from_numpy(found).to(self._model.device)

    def _validate(self) -> tuple[float, float]:
        try:
            found = precisions_of(NetworkRanker(self._runner, rough=True), self._validation, self._runner.task.k or 1)
        except NotFiniteError:
            return math.nan, -math.inf
        return float(found.mean()), float(found.mean())
