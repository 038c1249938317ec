"""What terms may be made of: the model's drivers, and the parts outside its core that also move its predictions."""

from typing import NamedTuple

from whyview.explainers.drivers.factors import Group, Identity, Join
from whyview.explainers.drivers.find import find_drivers
from whyview.explainers.drivers.trials import Trials
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.paths import Path, Relation, all_paths
from whyview.sql.perturbations.retime import Retime

HOPS = 2

_NOTICEABLE = 0.02
"""The part of the spread by which scrambling a smaller factor must move the predictions."""

_MOST_SMALLER = 20


class Lead(NamedTuple):
    """A factor, and the way to its rows. `share` is its part of the spread, and 0 if it is too small for a driver."""

    factor: ColumnRef | Join | Retime | Identity
    path: Path
    share: float


def find_sources(study: Study) -> list[Lead]:
    """The drivers first, the largest of them first."""
    if not study.population.spread:
        return []
    attribution, drivers = find_drivers(Trials(study)), []
    moves = attribution.needs.moves
    for driver in attribution.drivers:
        if isinstance(driver.factor, Group):
            sizes = {column: moves.get(column) or _NOTICEABLE for column in driver.factor.columns}
            drivers += [Lead(c, driver.path, driver.share * size / sum(sizes.values())) for c, size in sizes.items()]
        else:
            drivers.append(Lead(driver.factor, driver.path, driver.share))
    drivers.sort(key=lambda driver: -driver.share)
    known = {driver.factor for driver in drivers}
    smaller = sorted((p for p in moves if p not in known and moves[p] >= _NOTICEABLE), key=lambda part: -moves[part])
    ways = [Lead(part, path, 0.0) for part in smaller[:_MOST_SMALLER] for path in _ways(study.subject, part, drivers)]
    return [source._replace(path=_counted(source)) for source in (*drivers, *ways)]


def _ways(subject: Subject, part: ColumnRef | Join, drivers: list[Lead]) -> list[Path]:
    """The shortest paths to a part. Where some follow only joins that drivers do, those."""

    def leads_there(path: Path) -> bool:
        if isinstance(part, Join):
            return bool(path) and path[-1].key == part.keys[0]
        return part.table == (path[-1].target if path else subject.entity)

    paths = list(filter(leads_there, all_paths(subject.entity, subject.keys, HOPS)))
    paths = [path for path in paths if len(path) == len(paths[0])]
    used = {hop for driver in drivers for hop in driver.path}
    return [path for path in paths if used.issuperset(path)] or paths


def _counted(source: Lead) -> Path:
    """A bare link to the entity's parent tells only how many rows share that parent."""
    if isinstance(source.factor, Join) and len(source.path) == 1 and source.path[0].to_parent:
        return *source.path, Relation(source.path[0].key, False)
    return source.path
