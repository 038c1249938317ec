"""From a study to its ranked drivers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from whyview.explainers.drivers import factors
from whyview.explainers.drivers.factors import Factor, Identity, Join
from whyview.explainers.drivers.screening import screen
from whyview.explainers.drivers.shapley import attribute, standard_error
from whyview.explainers.drivers.sides import Sides, Way
from whyview.explainers.drivers.trials import Trials
from whyview.explainers.kinds.network_predictor import OneTower
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Side, UnreadableError
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.paths import Path
from whyview.sql.errors import first_line
from whyview.sql.perturbations.retime import Retime
from whyview.sql.perturbations.steps import Draw

_LISTED = 0.02
"""The least share of a driver."""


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
    drivers: list[Attributed]
    unexplained: float


def find_drivers(study: Study, output: int) -> Attribution:
    """Effects are on `output`. A model function that cannot read scrambled joins or times goes without those."""
    if not study.population.spread:
        return Attribution([], 0.0)
    joins, timings, trials = factors.joins(study.subject), factors.timings(study), Trials(study, output)
    while True:
        try:
            return _attribution(trials, joins, timings, output)
        except UnreadableError as error:
            rewired = any(step.noun == "joins" for step in error.plan)
            joins, timings = ([], timings) if rewired else (joins, [])
            study.warnings.append(
                f"The model function failed on a database with scrambled {'joins' if rewired else 'times'} "
                f"({first_line(error.__cause__ or error)}), so {'row counts' if rewired else 'timing'} cannot be among "
                "the drivers. Let it handle an instance that has no rows."
            )


def _attribution(trials: Trials, joins: list[Join], timings: list[Retime], output: int) -> Attribution:
    study, field = trials.study, screen(trials, joins, timings)
    # A join inside the entity's key cannot be rewired, and so looks idle.
    idle = [join for join in joins if join not in field.joins and trials.scrambler.plan([join])]
    sides = Sides(study.subject, field.joins, idle)
    behind = {factor: sides.behind(factor) for factor in (*field.factors, *field.others)}
    credits, wholes = attribute(trials, field, behind)
    whole = float(wholes.mean())
    if study.single:
        whole = float((study.focus.mean - study.population.mean)[output])
    total = max(abs(whole), sum(abs(credit.gains.mean()) for credit in credits.values()))
    found: list[tuple[Factor, Way, float, float]] = []
    for factor, credit in credits.items():
        gain, error = float(credit.gains.mean()), standard_error(credit.gains, wholes)
        # That learned vectors carry little is news too: no view could have shown it.
        if abs(gain) > max(_LISTED * total, 1.5 * error) or isinstance(factor, Identity):
            parts = sides.split(trials, factor, gain)
            found += [(factor, way, part, error * abs(part / gain) if gain else error) for way, part in parts.items()]
    # A driver that works against the others has a negative gain. It is relied on all the same.
    rest = whole - sum(gain for _, _, gain, _ in found)
    rest = abs(rest) if study.single else max(rest, 0.0)
    total = rest + sum(abs(gain) for _, _, gain, _ in found) or 1.0
    partners = {ours: theirs for pair in field.pairs for ours, theirs in (pair, pair[::-1])}
    drivers = [
        Attributed(
            *(factor, way.path, abs(gain) / total, error / total, gain),
            effects=_on_scores(trials, factor, way)
            if not study.outcome.is_number
            else _by_instance(trials, credits[factor].effects, output),
            partner=partners.get(factor) if isinstance(factor, ColumnRef) else None,
            ambiguous=way.ambiguous,
            side=way.side,
        )
        for factor, way, gain, error in found
    ]
    return Attribution(sorted(drivers, key=lambda driver: -round(driver.share, 4)), rest / total)


def _by_instance(trials: Trials, effects: list[np.ndarray], output: int) -> np.ndarray:
    """Each order's effects are centred, since what went back before shifts them all."""
    sums, counts = np.zeros((2, len(trials.study.population)))
    for number, found in enumerate(effects):
        places = trials[number].places
        sums[places] += found[-len(places) :, output] - found[-len(places) :, output].mean()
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
