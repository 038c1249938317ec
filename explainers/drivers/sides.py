"""Whether a recommender takes a factor from the entity's side or from the item's, and along which way."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

from whyview.explainers.drivers.factors import Factor, Group, Identity, Join
from whyview.explainers.drivers.routes import Routes, divided, elsewhere
from whyview.explainers.drivers.trials import Trial, Trials
from whyview.explainers.kinds.network_predictor import OneTower
from whyview.explainers.measuring.subject import Side, Subject
from whyview.sql.catalog.paths import Path


class Way(NamedTuple):
    """`path` starts at the item on the item's side. Only a recommender has sides."""

    side: Side | None
    path: Path
    ambiguous: bool = False


class Sides:
    def __init__(self, subject: Subject, joins: list[Join], idle: Collection[Join]) -> None:
        self._subject, self._joins = subject, joins
        sides: list[Side] = ["entity", "item"] if subject.reads_items else ["entity"]
        self._routes = {side: Routes(subject.on(side), joins, idle) for side in sides}

    def behind(self, factor: Factor) -> list[Join]:
        """The joins on any way to the factor. A join follows one side's, or two could each lie behind the other."""
        sides = [] if isinstance(factor, Identity) else self._sides(factor)[: 1 if isinstance(factor, Join) else None]
        return list(dict.fromkeys(join for side in sides for join in self._routes[side].behind(factor)))

    def split(self, trials: Trials, factor: Factor, gain: float) -> dict[Way, float]:
        """The factor's `gain`, divided among the ways that matter."""
        if isinstance(factor, Identity):
            return {Way("item", ()): gain}
        found = {}
        for side, part in divided(trials, gain, self._sides(factor), partial(self._gains, factor)).items():
            routes = self._routes[side]
            if side == "item":
                found[Way(side, path := routes.to(factor)[0], routes.ambiguous(path))] = part
            else:
                found |= {self._way(factor, path): share for path, share in routes.split(trials, factor, part).items()}
        return found

    def _sides(self, factor: Factor) -> list[Side]:
        """Those with a way to the factor, or else the nearest. Nothing shows a function to ignore its item's row."""
        routes = self._routes
        if not self._subject.knows_columns and isinstance(factor, Group) and factor.table in self._subject.roots[1:]:
            return ["item"]
        used = [side for side in routes if routes[side].used(factor)]
        return used or [min(routes, key=lambda side: len(routes[side].to(factor)[0]) or 99)]

    def _gains(self, factor: Factor, trial: Trial) -> list[float]:
        """On the entity's side and on the item's. A function's item side is what is left once histories are gone."""
        subject, plan = self._subject, trial.scrambler.plan([factor])
        if subject.has_towers:
            return [trial.weigh(trial.original - trial.under((*plan, OneTower(side)))) for side in self._routes]
        if isinstance(factor, Group) and factor.table == subject.entity:
            # An entity's own row is no part of its history, and stays when that goes.
            plan = elsewhere(subject, trial, factor)
        histories = [join for join in self._joins if subject.entity in (join.keys[0].table, join.keys[0].parent)]
        if isinstance(factor, Group):
            plan = (*plan, *trial.scrambler.plan(histories))
        else:
            plan = trial.scrambler.plan([*histories, factor])
        items = trial.weigh(trial.scrambling(histories) - trial.under(plan))
        return [trial.weigh(trial.original - trial.scrambling([factor])) - items, items]

    def _way(self, factor: Factor, path: Path) -> Way:
        """An ID-GNN's way from the entity is on the item's side once it has reached the item table."""
        subject, ambiguous = self._subject, self._routes["entity"].ambiguous(path)
        if subject.task.item_table is None:
            return Way(None, path, ambiguous)
        reached = [hop.target for hop in (path[:-1] if isinstance(factor, Join) else path)]
        if subject.names_items and subject.task.item_table in reached:
            return Way("item", path[reached.index(subject.task.item_table) + 1 :])
        return Way("entity", path, ambiguous or subject.task.item_table in reached)
