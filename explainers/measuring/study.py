"""One analysis's instances and meters: those for the reported figure, and others for the search."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from whyview.explainers import languages
from whyview.explainers.measuring.balanced import BalancedInstances, even_batch, even_shares, one_class
from whyview.explainers.measuring.deviation import Distance, Meter
from whyview.explainers.measuring.donors import PoolDonors, SqlDonors
from whyview.explainers.measuring.halving import noticed
from whyview.explainers.measuring.population import Population, joined
from whyview.explainers.measuring.subject import Backend, Predictor, Tick
from whyview.explainers.outcomes.outcome import POPULATION, Outcome
from whyview.explainers.results.result import Estimate
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.schema import Task
from whyview.sql.errors import WhyviewError
from whyview.sql.ingest.cells.time_encodings import Encoding, time_encodings
from whyview.sql.perturbations.plan import Planner
from whyview.sql.perturbations.steps import UNPERTURBED, Draw
from whyview.sql.progress import Progress
from whyview.sql.tasks.instances import Instances, read_instances
from whyview.sql.views.explanation import Explanation

_ROUNDING = 1e-6
"""The part of the spread by which a function may differ between two calls, since threads add up in any order."""

_ENOUGH = 40
_CLEAR_SKILL = 2.0


class Study:
    """Its scope is a whole split. The other scopes are subclasses.

    Attributes:
        task: the subject's, with only the instances that are in scope.
        split: where those come from.
    """

    single = False
    """Whether it is about one number, which drivers then take apart."""

    def __init__(self, outcome: Outcome, progress: Progress) -> None:
        self.outcome, self.subject, self.options, self.progress = outcome, outcome.subject, outcome.options, progress
        subject, options = self.subject, self.options
        self.warnings: list[str] = []
        self.task, self.split = subject.task, str(options.split)
        self.draws = [Draw(options.seed, sample) for sample in range(options.samples)]
        self.planner = Planner(subject.catalog, subject.task, options.permutation, options.replacement)
        self.pools = PoolDonors(subject.graph, options.seed)
        self.backend = subject.backend(options, self.pools)
        self._search_meters: dict[int, Meter] = {}

    def prepare(self) -> None:
        """What any method needs first: the instances, the database's index, and the cells of small tables."""
        self.progress("Indexing", 0.0)
        self.subject.prepare(self.ticker("Indexing"))
        self._spare  # noqa: B018

    def ticker(self, stage: str) -> Tick:
        return lambda done: self.progress(stage, done)

    def measure(
        self, explanations: list[Explanation], stage: str = "Measuring", by: Distance | None = None
    ) -> list[Estimate]:
        """The reported figures: on the SQL perturbations, with instances and draws that no search sees."""
        plans = list(map(self.planner.plan, explanations))
        return self.meter.estimates(plans, self.ticker(stage), by or self.outcome.distance)

    def promise(self, views: Explanation, empty: Explanation, stage: str = "Measuring") -> dict[str, Estimate | None]:
        """The reported figures of some views and of none, by their names in a result."""
        outcome = self.outcome
        deviation, empty_deviation = self.measure([views, empty], stage)
        gap, empty_gap = self.measure([views, empty], stage, outcome.gap)
        return {
            "deviation": deviation,
            "empty_deviation": empty_deviation,
            "absolute_deviation": gap if outcome.has_unit else None,
            "empty_absolute_deviation": empty_gap if outcome.has_unit else None,
            "clear_deviation": None if outcome.is_number else gap,
        }

    @cached_property
    def meter(self) -> Meter:
        balanced, backend = (
            self._halves[0],
            self.subject.backend(self.options, SqlDonors(self.subject.graph, self.draws)),
        )
        return Meter(balanced, self._predictor(backend, balanced.instances, True, reported=True), self.draws)

    def search_meter(self, number: int) -> Meter:
        """The search's round `number`: a class-balanced batch of instances with draws of its own.

        Rounds use different instances for as long as there are any.
        """
        if number not in self._search_meters:
            wanted = 100 if self.options.instances == "all" else max(self.options.instances, _ENOUGH)
            balanced = self._spare.take(even_batch(self._spare.classes, min(wanted, self.subject.batch_size), number))
            draws = self.search_draws(number, balanced)
            self._search_meters[number] = Meter(balanced, self.predictor(balanced.instances), draws)
        return self._search_meters[number]

    def search_draws(self, number: int, balanced: BalancedInstances) -> list[Draw]:
        """The draws of round `number`: one, or several for very few instances."""
        repeats = math.ceil(16 / len(balanced))
        return [Draw(self.options.seed, -1 - number * repeats - repeat) for repeat in range(repeats)]

    def predictor(self, instances: Instances) -> Predictor:
        """One whose donors come from the pools, which makes it quick for many perturbations."""
        return self._predictor(self.backend, instances, False)

    def predictions(self, instances: Instances) -> np.ndarray:
        """[instances, outputs] on the database as it is."""
        predictor = self._predictor(self.backend, instances, True)
        return predictor.predict([(UNPERTURBED, self.draws[0])], self.ticker("Predicting"))[0]

    @cached_property
    def focus(self) -> Population:
        """The instances that the study is about."""
        return Population.of(self.outcome, self.outcome.arranged(self._instances, POPULATION), self.predictions)

    @cached_property
    def population(self) -> Population:
        """The instances that give the model's scale."""
        return self.focus

    @cached_property
    def numbers(self) -> Population:
        """The predictions that drivers raise and lower: those of `population`, or a recommender's for random pairs."""
        if (pairs := self.outcome.pairs) is None or (references := pairs.references()) is None:
            return self.population
        return Population.of(pairs, one_class(references), self.predictions)

    def check_skill(self) -> None:
        """Warn if the model does no better than chance. Where all splits are meant, that is judged on val."""
        population, split = self.population, self.options.split
        if split == "all" and (held_out := self._read(self.subject.task, "val", np.random.default_rng(0))):
            population, split = Population.of(self.outcome, held_out, self.predictions), "val"
        known = np.flatnonzero(population.instances.labelled)
        if len(known) < _ENOUGH:
            return
        skill = self.outcome.skill(population.instances.take(known), population.predictions[known])
        if skill is not None and skill < _CLEAR_SKILL:
            self.warnings.append(
                f"The model is no better than chance, as far as a sample of the {split} instances shows. So what it "
                "relies on says little about the labels. Check the task, and whether the data can predict it."
            )

    def whole(self, empty: Callable[[], float]) -> float:
        """The gap that there is to explain. `empty` gives the gap when everything is scrambled."""
        return self.population.spread

    def narrowed(self, explanations: list[Explanation]) -> list[Explanation]:
        """With only the rows that are in scope. The last is the answer."""
        return explanations

    def particulars(self) -> dict[str, object]:
        """The fields of a `Result` that only this scope has."""
        return {}

    @property
    def moment(self) -> str | None:
        """The time of the one instance, if there is just one."""
        return None

    @cached_property
    def read_columns(self) -> list[ColumnRef]:
        """The columns that can move a prediction. Unless known, they are found by scrambling tables, then halves."""
        subject, population = self.subject, self.population
        if subject.knows_columns:
            return subject.columns
        instances = population.instances
        if self.focus is not population:
            instances = joined(instances, self.focus.instances)
        predictor, draw = self.predictor(instances), Draw(self.options.seed, -(3 * 10**6))
        before = population.predictions if self.focus is population else self.predictions(instances)

        def matter(columns: Sequence[ColumnRef]) -> bool:
            kept = set(subject.columns).difference(columns)
            plan = self.planner.plan(languages.projecting(subject, kept))
            after = predictor.predict([(plan, draw)], self.ticker("Finding what the function reads"))[0]
            return bool(np.abs(after - before).max() > _ROUNDING * population.spread)

        tables = [[column for column in subject.columns if column.table == table] for table in subject.tables]
        return [column for columns in tables for column in noticed(columns, matter)]

    @cached_property
    def moments(self) -> dict[ColumnRef, Encoding]:
        """The data columns that hold moments, and how."""
        subject, times = self.subject, self._instances.instances.times
        encodings: dict[ColumnRef, Encoding] = {}
        for name, columns in subject.columns_of.items():
            table, around = subject.catalog.tables[name], 0 if times is None else int(np.median(times))
            encodings |= {
                ColumnRef(name, c): e for c, e in time_encodings(subject.database, table, columns, around).items()
            }
        return encodings

    def _predictor(
        self, backend: Backend, instances: Instances, fetch_first: bool, reported: bool = False
    ) -> Predictor:
        return backend.predictor(*self.outcome.posed(instances, reported), fetch_first)

    def _read(self, task: Task, split: str, random: np.random.Generator, everything: bool = False) -> BalancedInstances:
        """The split in random order."""
        instances, asked = read_instances(self.subject.database, task, split), self.options.instances
        wanted = len(instances) if everything else asked if isinstance(asked, int) else 0
        return self.outcome.balanced(instances.take(random.permutation(len(instances))), self.predictions, wanted)

    @cached_property
    def _instances(self) -> BalancedInstances:
        random = np.random.default_rng([self.options.seed, 0])
        if not len(instances := self._read(self.task, self.split, random, self.options.instances == "all")):
            matching = " that match the where predicate" if self.options.where else ""
            raise WhyviewError(f"The task {self.task.name!r} has no {self.split} instances{matching}. Try --split all.")
        return instances

    @cached_property
    def _halves(self) -> tuple[BalancedInstances, BalancedInstances]:
        """The instances for the reported figure, and the rest of their split."""
        options, split = self.options, self._instances
        members = [np.flatnonzero(split.classes == name) for name in np.unique(split.classes)]
        wanted = len(split) if options.instances == "all" else min(options.instances, len(split))
        # A rare class keeps half its members for the search, unless more than half of all are asked for.
        limits = [math.ceil(len(part) * max(0.5, wanted / len(split))) for part in members]
        counts = even_shares(limits, max(wanted, len(members)))
        chosen = np.concatenate([part[:count] for part, count in zip(members, counts, strict=True)])
        return split.take(np.sort(chosen)), split.take(np.setdiff1d(np.arange(len(split)), chosen))

    @cached_property
    def _spare(self) -> BalancedInstances:
        """The search's instances: the rest of the split or, where that is too few, another split."""
        measured, spare = self._halves
        choices = [spare]
        for split in ("train", "val", "test") if self.split != "all" else ():
            if len(choices[-1]) < _ENOUGH and split != self.split:
                choices.append(self._read(self.task, split, np.random.default_rng([self.options.seed, 1])))
        if len(best := max(choices, key=len)):
            return self.outcome.arranged(best)
        self.warnings.append(
            "No instances were left for the search, so it saw the measured ones (under other perturbations). "
            "Ask for fewer instances."
        )
        return measured
