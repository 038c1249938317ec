"""The ways from an instance to a factor's rows, and which of them the model uses."""

from collections.abc import Callable, Collection, Sequence
from typing import TypeVar

import numpy as np

from whyview.explainers.drivers.factors import Factor, Group, Identity, Join
from whyview.explainers.drivers.trials import Trial, Trials
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.scopes.reaching import key_terms
from whyview.sql.catalog.paths import Path, all_paths, shortest_paths
from whyview.sql.perturbations.retime import Retime, time_source
from whyview.sql.perturbations.shuffle import Traders, shuffles_of
from whyview.sql.perturbations.steps import Perturbation
from whyview.sql.views.predicates import Filter

_SECOND_WAY = 0.15
"""A way counts if it has this part of all that the factor gains."""

Way = TypeVar("Way")


def divided(
    trials: Trials, gain: float, ways: Sequence[Way], gains: Callable[[Trial], list[float]]
) -> dict[Way, float]:
    """`gain` among those of `ways` that matter, by what each `gains` in a few trials."""
    if len(ways) == 1:
        return {ways[0]: gain}
    one = trials.study.single
    found = np.array([gains(trials[at]) for at in range(8 if len(trials.study.focus) == 1 else 2)]).mean(axis=0)
    sizes = np.abs(found) if one else (found * np.sign(gain)).clip(min=0)
    kept = np.flatnonzero(sizes >= _SECOND_WAY * sizes.sum()) if sizes.any() else np.zeros(1, dtype=int)
    kept = kept if len(kept) else sizes.argmax(keepdims=True)
    if len(kept) == 1:
        return {ways[kept[0]]: gain}
    # One prediction's ways may pull in opposite directions.
    own = found[kept] if one else np.zeros(len(kept))
    parts = own + (gain - own.sum()) * sizes[kept] / sizes[kept].sum()
    return {ways[int(at)]: float(part) for at, part in zip(kept, parts, strict=True)}


def elsewhere(subject: Subject, trial: Trial, group: Group) -> Perturbation:
    """Scrambles columns of the entity's table in all rows but the instances' own."""
    table = subject.catalog.tables[group.table]
    own = Filter(table.name, key_terms(subject, table, table.primary_key, trial.instances.rows))
    return tuple(shuffles_of(Traders(table.name, own), [column.column for column in group.columns], "joint"))


class Routes:
    """Paths along the `joins` that matter, or failing those the shortest."""

    def __init__(self, subject: Subject, joins: list[Join], idle: Collection[Join]) -> None:
        self._subject, self._join_of = subject, {key: join for join in joins for key in join.keys}
        hops = subject.hops
        unused = {key for join in idle for key in join.keys}
        self._paths = all_paths(subject.entity, [key for key in subject.keys if key not in unused], hops)
        self.everywhere = all_paths(subject.entity, subject.keys, min(hops, 2))
        self._shortest = shortest_paths(subject.entity, subject.keys)

    def end(self, path: Path) -> str:
        return path[-1].target if path else self._subject.entity

    def to(self, factor: Factor) -> list[Path]:
        """Shortest first. Of those that use the same joins, which no rewiring can tell apart, only the first."""
        if found := self.used(factor):
            return found
        if isinstance(factor, Join):
            return [next((path for path in self.everywhere if path and path[-1].key == factor.keys[0]), ())]
        return [next((self._shortest[table] for table in self._tables(factor) if table in self._shortest), ())]

    def used(self, factor: Factor) -> list[Path]:
        """Like `to`, but none if every way has an idle join."""
        if isinstance(factor, Join):
            return [path for path in self._paths if path and path[-1].key == factor.keys[0]][:1]
        found: dict[frozenset[Join], Path] = {}
        for path in self._paths:
            if self.end(path) in self._tables(factor) and (path or not isinstance(factor, Retime) or not factor.lag):
                found.setdefault(frozenset(self.joins(path)), path)
        return list(found.values())

    def _tables(self, factor: Group | Retime | Identity) -> list[str]:
        if not isinstance(factor, Retime):
            return [factor.table]
        return [name for name in self._subject.tables if time_source(self._subject.catalog, name) == factor.table]

    def ambiguous(self, path: Path) -> bool:
        """Whether the model could reach the path's table in another way too."""
        return sum(self.end(other) == self.end(path) for other in {path, *self.everywhere}) > 1

    def joins(self, path: Path) -> list[Join]:
        return [self._join_of[hop.key] for hop in path if hop.key in self._join_of]

    def behind(self, factor: Factor) -> list[Join]:
        """The joins on any way to the factor, each after those that lead to it."""
        return list(dict.fromkeys(join for path in self.to(factor) for join in self.joins(path)))

    def split(self, trials: Trials, factor: Factor, gain: float) -> dict[Path, float]:
        """The factor's `gain`, divided among the ways that matter."""
        paths = self.to(factor)
        return divided(trials, gain, paths, lambda trial: self._gains(trial, factor, paths))

    def _gains(self, trial: Trial, factor: Factor, paths: list[Path]) -> list[float]:
        """What the factor gains along each path while the other paths are rewired, less what it does on a part of it.

        The instances' own rows are told from the others directly, by scrambling the column everywhere else.
        """
        plan, gains = trial.scrambler.plan, dict[frozenset[Join], float]()
        scrambled, own = plan([factor]), []
        if isinstance(factor, Group) and not paths[0]:
            scrambled, paths = elsewhere(self._subject, trial, factor), paths[1:]
            own = [trial.weigh(trial.under(scrambled) - trial.scrambling([factor]))]
        contested = {join for path in paths for join in self.joins(path)}
        for used in (frozenset(self.joins(path)) for path in paths):
            rewired = plan(contested - used)
            effects = trial.under(rewired) - trial.under((*rewired, *scrambled))
            gains[used] = trial.weigh(effects) - sum(gain for part, gain in gains.items() if part < used)
        return [*own, *gains.values()]
