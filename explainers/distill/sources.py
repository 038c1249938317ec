"""What terms may be made of: the model's drivers, and smaller factors whose scrambling also moves its predictions."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from whyview.explainers.drivers import factors
from whyview.explainers.drivers.factors import Factor, Join
from whyview.explainers.drivers.find import find_drivers
from whyview.explainers.drivers.trials import Trials
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject, UnreadableError
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.paths import Path, Relation, all_paths
from whyview.sql.perturbations.retime import time_source

HOPS = 2

_NOTICEABLE = 0.02
"""The part of the spread by which scrambling a smaller factor must move the predictions."""

_MOST_SMALLER = 20


class Lead(NamedTuple):
    """A factor, and the way to its rows. `share` is its part of the spread, and 0 if it is too small for a driver."""

    factor: Factor
    path: Path
    share: float


def find_sources(study: Study) -> list[Lead]:
    """The drivers first, the largest of them first."""
    if not study.population.spread:
        return []
    output = int(study.population.predictions.var(axis=0).argmax())
    drivers = [Lead(found.factor, found.path, found.share) for found in find_drivers(study, output).drivers]
    known = {driver.factor for driver in drivers}
    smaller = [factor for factor in _noticeable(study, output) if factor not in known][:_MOST_SMALLER]
    found = drivers + [Lead(factor, path, 0.0) for factor in smaller for path in _ways(study.subject, factor, drivers)]
    return [source._replace(path=_counted(source)) for source in found]


def _noticeable(study: Study, output: int) -> list[Factor]:
    """The strongest first. A group of columns that moves nothing is not looked into."""
    trials, moves = Trials(study, output), dict[Factor, float]()
    groups: list[list[Factor]] = [[join] for join in factors.joins(study.subject)]
    groups += [[timing] for timing in factors.timings(study)]
    groups += [[ColumnRef(table, name) for name in names] for table, names in study.subject.columns_of.items() if names]
    for group in groups:
        # The drivers have warned of a model function that cannot read a scrambled database.
        with suppress(UnreadableError):
            if (moved := float(np.mean([trials[at].deviation(group) for at in (-1, -2)]))) < _NOTICEABLE:
                continue
            if len(group) == 1:
                moves[group[0]] = round(moved, 4)
            else:
                groups += [group[: len(group) // 2], group[len(group) // 2 :]]
    return sorted(moves, key=lambda factor: -moves[factor])


def _ways(subject: Subject, factor: Factor, drivers: list[Lead]) -> list[Path]:
    """The shortest paths to a factor. Where some follow only joins that drivers do, those."""

    def leads_there(path: Path) -> bool:
        end = path[-1].target if path else subject.entity
        if isinstance(factor, Join):
            return bool(path) and path[-1].key == factor.keys[0]
        return factor.table == (end if isinstance(factor, ColumnRef) else time_source(subject.catalog, end))

    paths = list(filter(leads_there, all_paths(subject.entity, subject.keys, HOPS)))
    paths = [path for path in paths if len(path) == len(paths[0])]
    used = {hop for driver in drivers for hop in driver.path}
    return [path for path in paths if used.issuperset(path)] or paths


def _counted(source: Lead) -> Path:
    """A bare link to the entity's parent tells only how many rows share that parent."""
    if isinstance(source.factor, Join) and len(source.path) == 1 and source.path[0].to_parent:
        return *source.path, Relation(source.path[0].key, False)
    return source.path
