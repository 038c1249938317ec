"""One job's instances and meters: those for the reported figure, and others for the search."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from whyview.explainers import languages
from whyview.explainers.measuring.batches import Backend
from whyview.explainers.measuring.black_box import BlackBoxPredictor, Sandbox
from whyview.explainers.measuring.deviation import BalancedInstances, Distance, Meter, Predictor, Tick, distance
from whyview.explainers.measuring.donors import Donors, PoolDonors, SqlDonors
from whyview.explainers.measuring.evidence import Group, groups_of
from whyview.explainers.measuring.halving import noticed
from whyview.explainers.measuring.network import NetworkPredictor
from whyview.explainers.measuring.population import SIZE, Population, even_batch, even_shares, joined
from whyview.explainers.measuring.readings import Pair, Read
from whyview.explainers.measuring.recommender import Recommender
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import ScoreOptions
from whyview.explainers.results.result import Estimate
from whyview.models.bundles.model import Model
from whyview.models.runner import UNSCORED
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.schema import Task, TaskKind
from whyview.sql.errors import WhyviewError
from whyview.sql.ingest.cells.time_encodings import Encoding, time_encodings
from whyview.sql.perturbations.plan import Planner
from whyview.sql.perturbations.steps import UNPERTURBED, Draw
from whyview.sql.progress import Progress
from whyview.sql.tasks.instances import Instances, read_instances
from whyview.sql.tasks.subgroups import single, subgroup
from whyview.sql.views.explanation import Explanation

ENTITY_SAMPLES, LIST_SAMPLES = 50, 10
"""One prediction, or one list, has no other instances to average over, so by default it gets more samples."""

_ROUNDING = 1e-6
"""The part of the spread by which a function may differ between two calls, since threads add up in any order."""

_ENOUGH = 40
_UNLABELLED_CANDIDATES = 2000


class Job:
    """Holds a connection if the model is a black box, so use it in a `with` block.

    Attributes:
        kind: that of the predictions. A recommender's score for one pair is a regression.
        single: whether the job is about one number, which drivers then take apart.
    """

    def __init__(self, subject: Subject, options: ScoreOptions, progress: Progress) -> None:
        self.subject, self.options, self.progress = subject, options, progress
        self.warnings: list[str] = []
        self.task, recommends = subject.task, subject.task.kind == "recommendation"
        if options.item is not None and not recommends:
            raise WhyviewError(f"'item' belongs to a recommendation task, and {self.task.name!r} is {self.task.kind}.")
        self.kind: TaskKind = self.task.kind if options.item is None else "regression"
        self.single = options.entity is not None and self.kind != "recommendation"
        if options.entity is not None:
            self.task = single(subject.database, subject.task, options.entity, options.at)
        elif options.where is not None:
            self.task = subgroup(subject.database, subject.task, options.where)
        usual = options.entity is None or "samples" in options.model_fields_set
        samples = options.samples if usual else ENTITY_SAMPLES if self.single else LIST_SAMPLES
        self.draws = [Draw(options.seed, sample) for sample in range(samples)]
        self.planner = Planner(subject.catalog, subject.task, options.permutation, options.replacement)
        self.pools = PoolDonors(subject.graph, options.seed)
        self._sandbox = None if isinstance(subject.model, Model) else Sandbox(subject, subject.model)
        self.recommender = Recommender(subject, options, self._sandbox) if recommends else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._sandbox is not None:
            self._sandbox.close()

    def prepare(self) -> None:
        """What any method needs first: the instances, the database's index, and the cells of small tables."""
        self.progress("Indexing", 0.0)
        if self.subject.runner is not None:
            self.subject.runner.prepare(self.ticker("Indexing"))
        self._spare  # noqa: B018

    def ticker(self, stage: str) -> Tick:
        return lambda done: self.progress(stage, done)

    def measure(
        self, explanations: list[Explanation], stage: str = "Measuring", by: Distance = distance
    ) -> list[Estimate]:
        """The reported figures: on the SQL perturbations, with instances and draws that no search sees."""
        return self.meter.estimates(list(map(self.planner.plan, explanations)), self.ticker(stage), by)

    @cached_property
    def meter(self) -> Meter:
        balanced = self._halves[0]
        backend = self._backend(SqlDonors(self.subject.graph, self.draws))
        return Meter(self.kind, balanced, self._predictor(backend, balanced.instances, True, True), self.draws)

    @cached_property
    def search_backend(self) -> Backend | None:
        return self._backend(self.pools)

    def search_meter(self, number: int) -> Meter:
        """The search's round `number`: a class-balanced batch of instances with draws of its own.

        Rounds use different instances for as long as there are any.
        """
        spare = self._spare
        size = min(
            100 if self.options.instances == "all" else max(self.options.instances, _ENOUGH), self.subject.batch_size
        )
        balanced = spare.take(even_batch(spare.classes, size, number))
        return Meter(self.kind, balanced, self.predictor(balanced.instances), self.search_draws(number, balanced))

    def predictor(self, instances: Instances) -> Predictor:
        """One whose donors come from the pools, which makes it quick for many perturbations."""
        return self._predictor(self.search_backend, instances, False)

    @cached_property
    def population(self) -> Population:
        """The whole task's split, also in a job on a subgroup or on one entity. It gives the model's scale."""
        if self.task is self.subject.task or self.kind == "recommendation":
            return self.focus
        if self.recommender is not None:
            return self.pairs
        random, task = np.random.default_rng([self.options.seed, 0]), self.subject.task
        found = self._read(task, self.options.split, random) or self._read(task, "all", random)
        return Population.of(task.kind, found, self.predictions) if found else self.focus

    @cached_property
    def focus(self) -> Population:
        """The instances that the job is about."""
        split = self._split if self.recommender is None else self._by_time(self._split, SIZE)
        return Population.of(self.kind, split, self.predictions)

    @cached_property
    def pairs(self) -> Population:
        """A recommender's scores for random pairs."""
        assert self.recommender is not None
        return Population.of("regression", _one_class(self.recommender.references), self.predictions)

    @cached_property
    def evidence(self) -> list[Group]:
        """For one pair, the groups of rows that may carry its score."""
        assert self.recommender is not None
        pair = self.focus.instances
        predictor = self._reading(self.search_backend, pair, False, lambda _: Pair(UNSCORED))
        return groups_of(self.subject, pair, predictor, self.recommender.floor, self.ticker("Taking out rows"))

    @cached_property
    def read_columns(self) -> list[ColumnRef]:
        """The columns that can move a prediction. A function's are found by scrambling whole tables, then halves."""
        subject, population = self.subject, self.population
        if subject.runner is not None:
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
        subject, times = self.subject, self._split.instances.times
        found: dict[ColumnRef, Encoding] = {}
        for name, columns in subject.columns_of.items():
            table, around = subject.catalog.tables[name], 0 if times is None else int(np.median(times))
            found |= {
                ColumnRef(name, c): e for c, e in time_encodings(subject.database, table, columns, around).items()
            }
        return found

    def search_draws(self, number: int, balanced: BalancedInstances) -> list[Draw]:
        """The draws of round `number`: one, or several for very few instances."""
        repeats = math.ceil(16 / len(balanced))
        return [Draw(self.options.seed, -1 - number * repeats - repeat) for repeat in range(repeats)]

    def predictions(self, instances: Instances) -> np.ndarray:
        """[instances, outputs] on the database as it is."""
        predictor = self._predictor(self.search_backend, instances, True)
        return predictor.predict([(UNPERTURBED, self.draws[0])], self.ticker("Predicting"))[0]

    def _backend(self, donors: Donors) -> Backend | None:
        runner = self.subject.runner
        if runner is None:
            return None
        return Backend(self.subject, runner, runner.engine(self.options.engine), donors, self.options.permutation)

    def _predictor(
        self, backend: Backend | None, instances: Instances, fetch_first: bool, reported: bool = False
    ) -> Predictor:
        instances, read = self.recommender.posed(instances, reported) if self.recommender else (instances, None)
        return self._reading(backend, instances, fetch_first, read)

    def _reading(
        self, backend: Backend | None, instances: Instances, fetch_first: bool, read: Read | None
    ) -> Predictor:
        if backend is not None:
            return NetworkPredictor(backend, instances, fetch_first, read)
        assert self._sandbox is not None
        return BlackBoxPredictor(self._sandbox, instances, read)

    def _by_time(self, found: BalancedInstances, most: int | None = None) -> BalancedInstances:
        """The first `most`. Two towers embed items anew for each time, so instances of one time then come together."""
        places, times = np.arange(len(found))[:most], found.instances.times
        if self.subject.scorer == "two-tower" and times is not None:
            _, firsts, groups = np.unique(times[places], return_index=True, return_inverse=True)
            places = np.argsort(firsts[groups], kind="stable")
        return found.take(places)

    def _read(self, task: Task, split: str, random: np.random.Generator, everything: bool = False) -> BalancedInstances:
        """The split in random order. Classes are the labels or, where any is missing, the model's predictions."""
        instances = read_instances(self.subject.database, task, split)
        instances = instances.take(random.permutation(len(instances)))
        if self.task.kind in ("regression", "recommendation") or len(instances) <= 1:
            return _one_class(instances)
        if instances.labels is not None and instances.labelled.all():
            return BalancedInstances(instances, np.unique(instances.labels, return_inverse=True)[1])
        if not everything:
            wanted = self.options.instances if isinstance(self.options.instances, int) else 0
            instances = instances.take(np.arange(min(len(instances), max(_UNLABELLED_CANDIDATES, 2 * wanted))))
        found = self.predictions(instances)
        return BalancedInstances(
            instances, found.argmax(axis=1) if found.shape[1] > 1 else (found[:, 0] > 0.5).astype(np.int64)
        )

    @cached_property
    def _split(self) -> BalancedInstances:
        options = self.options
        split = "all" if options.entity is not None else options.split
        found = self._read(self.task, split, np.random.default_rng([options.seed, 0]), options.instances == "all")
        if not len(found):
            matching = " that match the where predicate" if options.where else ""
            raise WhyviewError(f"The task {self.task.name!r} has no {split} instances{matching}. Try --split all.")
        return _one_class(self.recommender.one(found.instances)) if self.recommender and options.entity else found

    @cached_property
    def _halves(self) -> tuple[BalancedInstances, BalancedInstances]:
        """The instances for the reported figure, and the rest of their split."""
        options, found = self.options, self._split
        members = [np.flatnonzero(found.classes == name) for name in np.unique(found.classes)]
        wanted = len(found) if options.instances == "all" else min(options.instances, len(found))
        # A rare class keeps half its members for the search, unless more than half of all are asked for.
        limits = [math.ceil(len(part) * max(0.5, wanted / len(found))) for part in members]
        counts = even_shares(limits, max(wanted, len(members)))
        chosen = np.concatenate([part[:count] for part, count in zip(members, counts, strict=True)])
        return found.take(np.sort(chosen)), found.take(np.setdiff1d(np.arange(len(found)), chosen))

    @cached_property
    def _spare(self) -> BalancedInstances:
        """The search's instances: the rest of the split or, where that is too few, another split."""
        measured, spare = self._halves
        if self.options.entity is not None:
            return measured
        found = [spare]
        for split in ("train", "val", "test") if self.options.split != "all" else ():
            if len(found[-1]) < _ENOUGH and split != self.options.split:
                found.append(self._read(self.task, split, np.random.default_rng([self.options.seed, 1])))
        if len(best := max(found, key=len)):
            return self._by_time(best)
        self.warnings.append(
            "No instances were left for the search, so it saw the measured ones (under other perturbations). "
            "Ask for fewer instances."
        )
        return measured


def _one_class(instances: Instances) -> BalancedInstances:
    return BalancedInstances(instances, np.zeros(len(instances), dtype=np.int64))
