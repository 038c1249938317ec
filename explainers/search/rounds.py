"""The search's estimate of deviation, in rounds, so that a hopeless candidate can be given up early."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from torch import Tensor

from whyview.explainers import languages
from whyview.explainers.kinds.batches import Batch, fetch_ahead, prepare_ahead
from whyview.explainers.measuring.deviation import Meter
from whyview.explainers.measuring.study import Study
from whyview.explainers.outcomes.outcome import Outcome
from whyview.sql.perturbations.steps import Perturbation
from whyview.sql.views.explanation import Explanation

ROUNDS = 5
MOST_ROUNDS = 10
_CAREFUL_FIELD = 8

_REGRET = 0.03
"""The part of a reported standard error that giving up a candidate may be expected to cost."""

_NORMAL = NormalDist()


def expected_gain(lag: float, noise: float) -> float:
    """The mean lead of a candidate that trails by `lag`, give or take `noise`, where being behind counts as 0."""
    return noise * _NORMAL.pdf(lag / noise) - lag * _NORMAL.cdf(-lag / noise) if noise else 0.0


class Rounds:
    """Each round is one batch of instances under one perturbation seed, the same for every candidate.

    Rounds beyond `count` go through the same batches again under new seeds, and so need no sampling or reading.
    If `scaled`, distances are absolute and in parts of the spread, so the target's unit and origin play no part.
    """

    def __init__(self, study: Study, scaled: bool = False) -> None:
        self.study, self.count, self._scaled = study, ROUNDS, scaled
        self.stage, self.done = "Searching", 0.0
        self._meters: dict[int, Meter] = {}
        self._weights: dict[int, np.ndarray] = {}
        self._plans: dict[Explanation, Perturbation] = {}
        self._values: dict[Explanation, list[np.ndarray]] = {}
        self._deviations: dict[tuple[Explanation, int], float] = {}

    def distance(self, before: Tensor, after: Tensor, outcome: Outcome | None = None) -> Tensor:
        outcome = outcome or self.study.outcome
        if self._scaled:
            return outcome.gap(before, after) / (self.study.population.spread or 1.0)
        return outcome.distance(before, after)

    def announce(self, stage: str, done: float) -> None:
        self.stage, self.done = stage, done
        self.study.progress(stage, done)

    def meter(self, number: int) -> Meter:
        if number not in self._meters and number < self.count:
            self._meters[number] = self.study.search_meter(number)
        elif number not in self._meters:
            first = self.meter(number % self.count)
            self._meters[number] = first.redrawn(self.study.search_draws(number, first.balanced))
        return self._meters[number]

    def batch(self, number: int) -> Batch | None:
        """The round's neighbourhoods in the original database, if the model offers masks."""
        batches = self.meter(number).predictor.batches()
        return batches and batches.original

    def _batches(self, count: int) -> list[Batch]:
        """Those of the first `count` rounds."""
        return [batch for number in range(count) if (batch := self.batch(number))]

    def fetch_ahead(self, count: int = ROUNDS) -> None:
        """Read all that the first `count` rounds can need in the original wiring, in one scan for each table."""
        plan = self.plan(languages.projecting(self.study.subject, []))
        if batches := self._batches(count):
            fetch_ahead(batches[0].encoder, [(batch, plan) for batch in batches])

    def prepare_ahead(self) -> None:
        """For a search among columns: encode the rows of all rounds, as they are and scrambled, table by table."""
        if batches := self._batches(self.count):
            prepare_ahead([(batch, self.meter(number).draws[0]) for number, batch in enumerate(batches)])

    def touched(self, table: str) -> np.ndarray:
        """The sorted rows of `table` that the model sees in any round, or failing that a sample of it."""
        parts = [batch.rows[table] for batch in self._batches(self.count) if table in batch.rows]
        return np.unique(np.concatenate(parts)) if parts else self.study.pools.pool(table)

    def plan(self, explanation: Explanation) -> Perturbation:
        if explanation not in self._plans:
            self._plans[explanation] = self.study.planner.plan(explanation)
        return self._plans[explanation]

    def values(self, explanation: Explanation, rounds: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The distances of the first `rounds`, end to end, and their weights, which add up to 1."""
        rounds, known = rounds or self.count, self._values.setdefault(explanation, [])
        for number in range(len(known), rounds):
            (distances,) = self.meter(number).distances(
                [self.plan(explanation)], lambda _: self.announce(self.stage, self.done), self.distance
            )
            known.append(distances.ravel())
        if rounds not in self._weights:
            meters = map(self.meter, range(rounds))
            parts = [np.tile(meter.balanced.weights, len(meter.draws)) / len(meter.draws) for meter in meters]
            self._weights[rounds] = np.concatenate(parts) / rounds
        return np.concatenate(known[:rounds]), self._weights[rounds]

    def deviation(self, explanation: Explanation, rounds: int | None = None) -> float:
        key = (explanation, rounds or self.count)
        if key not in self._deviations:
            values, weights = self.values(*key)
            self._deviations[key] = float(values @ weights)
        return self._deviations[key]

    def error(self, explanation: Explanation, other: Explanation | None = None, rounds: int | None = None) -> float:
        """The standard error of the deviation, or of its difference from `other`'s on the same draws."""
        values, weights = self.values(explanation, rounds)
        if other is not None:
            values = values - self.values(other, rounds)[0]
        return float(np.sqrt(np.square(weights * (values - values @ weights)).sum()))

    def race(
        self, candidates: Sequence[Explanation], handicaps: Sequence[float], slacks: Sequence[float] | None = None
    ) -> list[int]:
        """The places of the candidates that stay in the running, best first by deviation plus handicap.

        After each round, those that trail the leader by more than the noise are dropped. An ordinary race
        also drops those from which little is to be gained, thins the field by force, and sees each instance
        once. With `slacks` it is a careful one, in which each candidate may trail by that much more.
        """
        alive = list(range(len(candidates)))
        for rounds in range(1, (self.count if slacks is None else MOST_ROUNDS) + 1):
            if len(alive) == 1:
                break
            scores = {at: self.deviation(candidates[at], rounds) + handicaps[at] for at in alive}
            leader, *rivals = sorted(alive, key=scores.__getitem__)
            lags = {at: scores[at] - scores[leader] for at in rivals}
            noise = {at: self.error(candidates[at], candidates[leader], rounds) for at in rivals}
            rivals = [at for at in rivals if lags[at] <= (slacks[at] if slacks else 0) + 2 * noise[at]]
            if slacks is None:
                # A report has about as many instances as one round.
                worth = _REGRET * self.error(candidates[leader], None, rounds) * rounds**0.5
                rivals = [at for at in rivals if expected_gain(lags[at], noise[at]) > worth]
            alive = [leader, *rivals][: _CAREFUL_FIELD if slacks else 4 if rounds == 1 else 3]
        return alive
