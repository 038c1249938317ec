"""The search's estimate of deviation, in rounds, so that a hopeless candidate can be given up early."""

from collections.abc import Sequence

import numpy as np

from whyview.explainers import languages
from whyview.explainers.deviation import Meter, plan_for
from whyview.explainers.job import Job
from whyview.explainers.scene import NetworkPredictor, Scene, fetch_ahead
from whyview.sql.explanation import Explanation
from whyview.sql.perturbation import Perturbation

ROUNDS = 5
CAREFUL_ROUNDS = 10
_CAREFUL_FIELD = 8


class Rounds:
    """Each round is one batch of instances under one perturbation seed, the same for every candidate."""

    def __init__(self, job: Job) -> None:
        self.job, self.count = job, ROUNDS
        self.stage, self.done = "Searching", 0.0
        self._meters: dict[int, Meter] = {}
        self._weights: dict[int, np.ndarray] = {}
        self._plans: dict[Explanation, Perturbation] = {}
        self._values: dict[Explanation, list[np.ndarray]] = {}

    def announce(self, stage: str, done: float) -> None:
        self.stage, self.done = stage, done
        self.job.progress(stage, done)

    def meter(self, number: int) -> Meter:
        if number not in self._meters:
            meter = self._meters[number] = self.job.search_meter(number)
            self._weights[number] = np.tile(meter.panel.weights, len(meter.draws)) / len(meter.draws)
        return self._meters[number]

    def scene(self, number: int) -> Scene | None:
        """The round's neighbourhoods in the original database, unless the model is a black box."""
        predictor = self.meter(number).predictor
        return predictor.scenes().original if isinstance(predictor, NetworkPredictor) else None

    def fetch_ahead(self, numbers: range = range(ROUNDS)) -> None:
        """Read all that these rounds can need in the original wiring, in one scan for each table."""
        plan = self.plan(languages.projecting(self.job.subject, []))
        if scenes := [scene for number in numbers if (scene := self.scene(number))]:
            fetch_ahead(scenes[0].stage, [(scene, plan) for scene in scenes])

    def touched(self, table: str) -> np.ndarray:
        """The sorted rows of `table` that the model sees in any round, or failing that a sample of it."""
        scenes = [self.scene(number) for number in range(self.count)]
        parts = [scene.rows[table] for scene in scenes if scene and table in scene.rows]
        return np.unique(np.concatenate(parts)) if parts else self.job.pools.pool(table)

    def plan(self, explanation: Explanation) -> Perturbation:
        if explanation not in self._plans:
            self._plans[explanation] = plan_for(self.job.subject, explanation, self.job.options)
        return self._plans[explanation]

    def values(self, explanation: Explanation, rounds: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The distances of the first `rounds`, end to end, and their weights, which add up to 1."""
        rounds, known = rounds or self.count, self._values.setdefault(explanation, [])
        for number in range(len(known), rounds):
            if number not in self._meters and number == self.count:
                self.fetch_ahead(range(self.count, CAREFUL_ROUNDS))
            (found,) = self.meter(number).distances(
                [self.plan(explanation)], lambda _: self.announce(self.stage, self.done)
            )
            known.append(found.ravel())
        return np.concatenate(known[:rounds]), np.concatenate([self._weights[n] for n in range(rounds)]) / rounds

    def deviation(self, explanation: Explanation, rounds: int | None = None) -> float:
        values, weights = self.values(explanation, rounds)
        return float(values @ weights)

    def error(self, explanation: Explanation, other: Explanation | None = None, rounds: int | None = None) -> float:
        """The standard error of the deviation, or of its difference from `other`'s on the same draws."""
        values, weights = self.values(explanation, rounds)
        if other is not None:
            values = values - self.values(other, rounds)[0]
        return float(np.sqrt(np.square(weights * (values - values @ weights)).sum()))

    def race(
        self, candidates: Sequence[Explanation], handicaps: Sequence[float], slack: float = 0.0, careful: bool = False
    ) -> list[int]:
        """The places of the candidates that stay in the running, best first by deviation plus handicap.

        After each round, those that trail the leader by more than `slack` and the noise are dropped.
        An ordinary race also thins the field by force; a `careful` one goes on for more rounds instead.
        """
        alive = list(range(len(candidates)))
        for rounds in range(1, (CAREFUL_ROUNDS if careful else self.count) + 1):
            if len(alive) == 1:
                break
            scores = {at: self.deviation(candidates[at], rounds) + handicaps[at] for at in alive}
            alive.sort(key=scores.__getitem__)
            leader = alive[0]
            noise = {at: 2 * self.error(candidates[at], candidates[leader], rounds) for at in alive}
            alive = [at for at in alive if scores[at] - scores[leader] <= slack + noise[at]]
            alive = alive[: _CAREFUL_FIELD if careful else 4 if rounds == 1 else 2]
        return alive
