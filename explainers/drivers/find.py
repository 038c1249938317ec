"""From a study to its core, and to the shares of the core's parts."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from whyview.explainers.drivers import factors, screening
from whyview.explainers.drivers.core import Promised, promised, showing
from whyview.explainers.drivers.factors import Factor, Group, Identity, Join
from whyview.explainers.drivers.groups import Likeness, grouped
from whyview.explainers.drivers.needs import CoreSearch, Needed, Part
from whyview.explainers.drivers.shapley import attribute, standard_error
from whyview.explainers.drivers.sides import Sides, Way
from whyview.explainers.drivers.trials import Trials
from whyview.explainers.kinds.network_predictor import OneTower
from whyview.explainers.measuring.subject import Side, UnreadableError
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.paths import Path
from whyview.sql.errors import first_line
from whyview.sql.perturbations.retime import Retime, time_source
from whyview.sql.perturbations.steps import Draw

_LISTED = 0.02
"""The least share of a count or a timing. The core's columns are all listed."""

_BEYOND = 0.5
_BEYOND_SCRAMBLING = (
    "Most of what sets the predictions apart survives any scrambling. It comes from what is always kept, such as an "
    "instance's key or time, and the drivers' shares are of the remainder."
)


@dataclass(frozen=True)
class Attributed:
    """A driver before it is put in words.

    Attributes:
        gain: what it adds to the spread, or its effect on one prediction.
        effects: [population] its mean effect on each instance of `study.population`; NaN where none was measured.
            For lists, its effect on each score of `study.numbers`, which only the items' side has.
        ambiguous: whether the model could reach its table in another way too.
    """

    factor: Factor
    path: Path
    share: float
    stderr: float
    gain: float
    effects: np.ndarray
    partner: ColumnRef | None
    ambiguous: bool
    side: Side | None


class Attribution(NamedTuple):
    needs: Needed
    promised: Promised
    drivers: list[Attributed]
    unexplained: float


def find_drivers(trials: Trials) -> Attribution:
    """A model function that cannot read scrambled joins or times goes without those."""
    study = trials.study
    joins, timings = factors.joins(study.subject), factors.timings(study)
    while True:
        try:
            return _attribution(trials, joins, timings)
        except UnreadableError as error:
            rewired = any(step.noun == "joins" for step in error.plan)
            if not (joins if rewired else timings):
                raise
            joins, timings = ([], timings) if rewired else (joins, [])
            study.warnings.append(
                f"The model function failed on a database with scrambled {'joins' if rewired else 'times'} "
                f"({first_line(error.__cause__ or error)}), so {'row counts' if rewired else 'timing'} cannot be among "
                f"the drivers{', and every figure of the core keeps all joins' * rewired}. Let it handle an instance "
                "that has no rows."
            )


def _attribution(trials: Trials, joins: list[Join], timings: list[Retime]) -> Attribution:
    study, subject = trials.study, trials.study.subject
    needs = CoreSearch(study, trials.scrambler, joins).run()
    tables = showing(subject, needs.parts, joins).tables
    dating = {time_source(subject.catalog, table) for table in tables}
    drivers = _gains(trials, needs, joins, [t for t in timings if t.table in dating]) if study.population.spread else []
    dated = [driver.factor.table for driver in drivers if isinstance(driver.factor, Retime)]
    promise = promised(study, needs.parts, joins, dated)
    total = sum(abs(driver.gain) for driver in drivers)
    if study.single:
        rest = abs(float((study.focus.mean - study.population.mean)[trials.output]) - sum(d.gain for d in drivers))
        unexplained = rest / (rest + total or 1.0)
    else:
        unexplained = promise.left if drivers else float(study.population.spread > 0)
    # A driver that works against the others has a negative gain. It is relied on all the same.
    scale = (1 - unexplained) / (total or 1.0)
    drivers = [replace(driver, share=abs(driver.gain) * scale, stderr=driver.stderr * scale) for driver in drivers]
    return Attribution(needs, promise, sorted(drivers, key=lambda driver: -round(driver.share, 4)), unexplained)


def _gains(trials: Trials, needs: Needed, joins: list[Join], timings: list[Retime]) -> list[Attributed]:
    """The drivers, as yet without shares. Their errors are those of their gains."""
    study, pairs = trials.study, screening.pairs(trials, needs.columns)
    partners = {ours: theirs for pair in pairs for ours, theirs in (pair, pair[::-1])}
    moves = {column: needs.moves.get(column, 0.0) for column in needs.columns}
    groups = grouped(moves, Likeness(study, needs.columns), partners)
    scrambled: set[Part] = {*joins, *study.subject.columns}
    rest = scrambled.difference(needs.parts)
    # A join inside the entity's key cannot be rewired, and so looks idle.
    idle = [join for join in joins if join not in needs.joins and trials.scrambler.plan([join])]
    sides = Sides(study.subject, needs.joins, idle)
    shared: list[Factor] = [*needs.joins, *screening.moving(trials, timings), *groups, *screening.learned(trials)]
    behind = {factor: sides.behind(factor) for factor in shared}
    credits, wholes = attribute(trials, behind, [(Group((first,)), Group((second,))) for first, second in pairs], rest)
    total = sum(abs(credit.gains.mean()) for credit in credits.values())
    if study.focus is study.population and total < _BEYOND * wholes.mean():
        study.warnings.append(_BEYOND_SCRAMBLING)
    drivers = []
    for factor, credit in credits.items():
        gain, error = float(credit.gains.mean()), standard_error(credit.gains, wholes)
        # That learned vectors carry little is news too: no view could have shown it.
        if abs(gain) <= max(_LISTED * total, 1.5 * error) and not isinstance(factor, Group | Identity):
            continue
        for way, part in sides.split(trials, factor, gain).items():
            effects = (
                _by_instance(trials, credit.effects) if study.outcome.is_number else _on_scores(trials, factor, way)
            )
            partner = partners.get(factor.columns[0]) if isinstance(factor, Group) else None
            stderr = error * abs(part / gain) if gain else error
            drivers.append(Attributed(factor, way.path, 0.0, stderr, part, effects, partner, way.ambiguous, way.side))
    return drivers


def _by_instance(trials: Trials, effects: list[np.ndarray]) -> np.ndarray:
    """Each order's effects are centred, since what went back before shifts them all."""
    sums, counts = np.zeros((2, len(trials.study.population)))
    for number, found in enumerate(effects):
        places = trials[number].places
        sums[places] += (ours := found[-len(places) :, trials.output]) - ours.mean()
        counts[places] += 1
    return sums / np.where(counts, counts, np.nan)


def _on_scores(trials: Trials, factor: Factor, way: Way) -> np.ndarray:
    if way.side != "item" or isinstance(factor, Identity):
        return np.zeros(0)
    study, plan = trials.study, (*trials.scrambler.plan([factor]), OneTower("item"))
    scrambled = study.predictor(study.numbers.instances).predict(
        [(plan, Draw(study.options.seed, -1))], lambda done: None
    )
    return (study.numbers.predictions - scrambled[0])[:, 0]
