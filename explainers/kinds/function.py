"""Any function from a DuckDB connection and instances to predictions, run on the SQL perturbations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from whyview.explainers.kinds.function_outputs import OutputReader
from whyview.explainers.kinds.sandbox import Sandbox
from whyview.explainers.kinds.time_groups import time_groups
from whyview.explainers.measuring.donors import Donors
from whyview.explainers.measuring.subject import Predictor, Read, Reading, Subject, Tick, UnreadableError
from whyview.explainers.options import ScoreOptions
from whyview.models.recent import Recent
from whyview.models.recommending.pairs import Scores
from whyview.models.recommending.ranking import Ranker
from whyview.sql.errors import first_line
from whyview.sql.perturbations.steps import LAST_MOMENT, UNPERTURBED, Draw, Perturbation
from whyview.sql.tasks.instances import Instances

_KEPT_OUTPUTS = 256


class FunctionSubject(Subject):
    """It is its own backend, since all studies share one sandbox."""

    name = "function"

    @classmethod
    def accepts(cls, model: object) -> bool:
        return callable(model)

    @cached_property
    def _reader(self) -> OutputReader:
        return OutputReader(self)

    @cached_property
    def sandbox(self) -> Sandbox:
        return Sandbox(self, self._reader)

    def backend(self, options: ScoreOptions, donors: Donors) -> "FunctionSubject":
        return self

    def predictor(self, instances: Instances, read: Read | None, fetch_first: bool) -> Predictor:
        return _FunctionPredictor(self.sandbox, instances, read)

    def ranker(self, options: ScoreOptions, rough: bool = False) -> Ranker:
        return _FunctionRanker(self)

    def class_names(self, count: int) -> list[str]:
        return self._reader.classes or super().class_names(count)

    @property
    def warnings(self) -> list[str]:
        return list(self._reader.warnings)

    def close(self) -> None:
        if "sandbox" in vars(self):
            self.sandbox.close()
        super().close()


class _FunctionRanker(Ranker):
    def __init__(self, subject: FunctionSubject) -> None:
        super().__init__(subject.graph, subject.items, subject.batch_size)
        self._sandbox = subject.sandbox

    def scores(self, instances: Instances) -> Scores:
        items = self.visible(instances)
        return Scores(
            items, self._sandbox.call(UNPERTURBED, Draw(0), LAST_MOMENT, replace(instances, candidates=items))
        )


class _FunctionPredictor(Predictor):
    def __init__(self, sandbox: Sandbox, instances: Instances, read: Read | None) -> None:
        self._sandbox, self._instances, self._read, self._known = sandbox, instances, read, Recent(_KEPT_OUTPUTS)

    def predict(self, runs: Sequence[tuple[Perturbation, Draw]], tick: Tick) -> np.ndarray:
        outputs: dict[int, np.ndarray] = {}
        # Runs of one draw share most of their rewritten tables.
        for at, (plan, draw) in sorted(enumerate(runs), key=lambda run: run[1][1]):
            tick(len(outputs) / len(runs))
            key = (tuple(self._sandbox.tables), *self._sandbox.changes(plan, draw, LAST_MOMENT).values())
            outputs[at] = self._known.get_or_build(key, partial(self._outputs, plan, draw))
        return np.stack([outputs[at] for at in range(len(runs))])

    def _outputs(self, plan: Perturbation, draw: Draw) -> np.ndarray:
        try:
            return self._reading.outputs(self._scores(plan, draw)) if self._read else self._returned(plan, draw)
        except Exception as error:
            if not (scrambled := " and ".join(dict.fromkeys(step.noun for step in plan if step.resamples))):
                raise
            self._returned(UNPERTURBED, draw)  # A function that fails on any database raises its own error.
            message = f"The model function failed on a database with scrambled {scrambled} ({first_line(error)})."
            raise UnreadableError(f"{message} Let it handle an instance that has no rows.", plan) from error

    @cached_property
    def _reading(self) -> Reading:
        assert self._read is not None
        return self._read(self._scores(UNPERTURBED, Draw(0)))

    def _scores(self, plan: Perturbation, draw: Draw) -> Scores:
        return Scores(np.asarray(self._instances.candidates), self._returned(plan, draw))

    def _returned(self, plan: Perturbation, draw: Draw) -> np.ndarray:
        groups = time_groups(self._instances, plan)
        parts = [self._sandbox.call(plan, draw, moments, self._instances.take(places)) for moments, places in groups]
        return np.concatenate(parts)[np.argsort(np.concatenate([places for _, places in groups]))]
