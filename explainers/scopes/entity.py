"""A subgroup, and one entity."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from whyview.explainers.measuring.balanced import BalancedInstances, one_class
from whyview.explainers.measuring.population import Population
from whyview.explainers.measuring.study import Study
from whyview.explainers.outcomes.outcome import Outcome
from whyview.explainers.scopes.reaching import restricted
from whyview.sql.catalog.schema import Task
from whyview.sql.perturbations.steps import Draw
from whyview.sql.progress import Progress
from whyview.sql.tasks.subgroups import single, subgroup
from whyview.sql.views.explanation import Explanation

_LEAST_WHOLE = 0.4


class SubgroupStudy(Study):
    def __init__(self, outcome: Outcome, progress: Progress) -> None:
        super().__init__(outcome, progress)
        self.task = self._task()

    def _task(self) -> Task:
        return subgroup(self.subject.database, self.subject.task, str(self.options.where))

    def whole(self, empty: Callable[[], float]) -> float:
        """A few instances may lie far from the others. Where they are just like the others, little is left to tell."""
        return max(empty(), _LEAST_WHOLE * self.population.spread)

    @cached_property
    def population(self) -> Population:
        """The whole task's split. A list is set beside random lists, and needs none."""
        if not self.outcome.is_number:
            return self.focus
        random, task = np.random.default_rng([self.options.seed, 0]), self.subject.task
        whole = self._read(task, self.options.split, random) or self._read(task, "all", random)
        return Population.of(self.outcome, whole, self.predictions) if whole else self.focus


class EntityStudy(SubgroupStudy):
    def __init__(self, outcome: Outcome, progress: Progress) -> None:
        super().__init__(outcome, progress)
        self.split, self.single = "all", outcome.is_number
        if "samples" not in self.options.model_fields_set:
            self.draws = [Draw(self.options.seed, sample) for sample in range(outcome.lone_samples)]

    def _task(self) -> Task:
        return single(self.subject.database, self.subject.task, str(self.options.entity), self.options.at)

    def narrowed(self, explanations: list[Explanation]) -> list[Explanation]:
        return [restricted(self, explanation) for explanation in explanations]

    @property
    def moment(self) -> str | None:
        return str(self._instances.instances.keys.columns[-1][0].as_py()) if self.task.time_column else None

    @cached_property
    def _instances(self) -> BalancedInstances:
        return one_class(self.outcome.lone(super()._instances.instances))

    @cached_property
    def _spare(self) -> BalancedInstances:
        return self._halves[0]
