"""The instances that the model is asked about: those for the fit, and those that only measure it."""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from whyview.explainers.cohorts.reach import affordable
from whyview.explainers.distill.sources import Lead
from whyview.explainers.drivers.factors import Scrambler
from whyview.explainers.measuring.population import joined
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.paths import Path
from whyview.sql.errors import WhyviewError
from whyview.sql.perturbations.steps import Draw
from whyview.sql.tasks.instances import Instances, read_instances

MOST, FEWEST = 16_000, 1_000
"""Instances. Paths that join many rows bring the number down from the one towards the other."""

_ONE_IN = 4
"""One in so many entities is held out."""

_LATER, _LATER_INSTANCES = 0.05, 200
_FEWEST_ENTITIES = 12
_DRAWS = 3


class Answered(NamedTuple):
    """Distinct instances, and the model's [instances, outputs] raw outputs."""

    instances: Instances
    outputs: np.ndarray


@dataclass(frozen=True)
class Sample:
    """`held_out` has other entities than `fit`, in the same period. `later` has any entities, after that period.

    `labelled` are the task's validation instances, or if those have no labels the held-out ones that do.
    """

    fit: Answered
    held_out: Answered
    later: Answered
    labelled: Answered
    labelled_split: str


def usable(subject: Subject, split: str, seed: int) -> Instances:
    """Each instance once, in random order. After the horizon the model would see fewer rows than the views do."""
    found = read_instances(subject.database, subject.task, split)
    times = np.zeros(len(found), dtype=np.int64) if found.times is None else found.times
    kept = np.unique(np.stack([found.rows, times]), axis=1, return_index=True)[1]
    if found.times is not None and subject.task.horizon is not None:
        kept = kept[times[kept] <= subject.task.horizon]
    return found.take(np.random.default_rng([seed, 0]).permutation(kept)[:MOST])


def check_enough(subject: Subject, instances: Instances) -> None:
    if (count := len(np.unique(instances.rows))) < _FEWEST_ENTITIES:
        within = " up to its horizon" * (subject.task.horizon is not None and instances.times is not None)
        raise WhyviewError(
            f"The task {subject.task.name!r} has instances of only {count} entities{within}. Distilling needs at "
            f"least {_FEWEST_ENTITIES}, since it measures fidelity on entities that the fit never saw."
        )


def within_reach(subject: Subject, instances: Instances, sources: list[Lead]) -> tuple[int, list[Path]]:
    """How many of the instances can be joined along the sources' paths, and the paths that are too large.

    Only a driver is worth doing with fewer instances.
    """
    count, fitting = len(instances), dict[Path, bool]()
    for _, path, share in sources:
        if path not in fitting:
            size = count
            while not (fits := affordable(subject, instances.take(np.arange(size)), path)) and share and size > FEWEST:
                size = max(size // 2, FEWEST)
            count, fitting[path] = size if fits else count, fits
    return count, [path for path, fits in fitting.items() if not fits]


def draw(study: Study, instances: Instances) -> Sample:
    later = _later(instances)
    entities, counts = np.unique(instances.rows[~later], return_counts=True)
    # One of each few with about as many instances, so that the held-out entities are like the others.
    random = np.random.default_rng([study.options.seed, 1])
    entities = entities[np.lexsort((random.random(len(counts)), -counts))]
    starts = np.arange(0, len(entities) - _ONE_IN + 1, _ONE_IN)
    unseen = np.isin(instances.rows, entities[starts + random.integers(_ONE_IN, size=len(starts))])
    parts = [instances.take(np.flatnonzero(part)) for part in (~later & ~unseen, ~later & unseen, later)]
    labelled = usable(study.subject, "val", study.options.seed).with_labels()
    labelled, split = (labelled, "val") if len(labelled) else (parts[1].with_labels(), "held-out")
    parts.append(labelled.take(np.arange(min(len(labelled), len(instances)))))
    fit, held_out, afterwards, with_labels = map(Answered, parts, raw_outputs(study, parts))
    return Sample(fit, held_out, afterwards, with_labels, split)


def raw_outputs(study: Study, parts: list[Instances]) -> list[np.ndarray]:
    """[instances, outputs] for each part."""

    def by_part(whole: Instances) -> np.ndarray:
        """Parts overlap, and a function may not expect an instance twice."""
        return np.concatenate([study.predictions(part) for part in parts if len(part)])

    outputs = study.outcome.outputs(reduce(joined, filter(len, parts)), by_part, study.progress).astype(np.float64)
    return np.split(outputs, np.cumsum([len(part) for part in parts])[:-1])


def without_columns(study: Study, instances: Instances, columns: list[ColumnRef]) -> np.ndarray:
    """[instances, outputs] the mean raw outputs while `columns` are scrambled."""
    plan = Scrambler(study).plan(columns)
    runs = [(plan, Draw(study.options.seed, -1 - number)) for number in range(_DRAWS)]
    return study.outcome.raw(study.predictor(instances).predict(runs, study.ticker("Predicting"))).mean(axis=0)


def _later(instances: Instances) -> np.ndarray:
    """[n] whether each is at one of the last times. There are none if the fit could not spare them."""
    if instances.times is None:
        return np.zeros(len(instances), dtype=bool)
    wanted = max(int(_LATER * len(instances)), min(_LATER_INSTANCES, len(instances) // 5), 1)
    later = instances.times >= np.sort(instances.times)[-wanted]
    return later & (later.mean() < 0.7 and len(np.unique(instances.rows[~later])) >= _FEWEST_ENTITIES)
