"""What a result has beyond its views and their deviation: the core, drivers, ranking, necessity and directions."""

import numpy as np

from whyview.explainers.cohorts.aggregates import Sided, aggregated
from whyview.explainers.cohorts.cohorts import Cohorts, cohorts_of, trend
from whyview.explainers.cohorts.direction import cohort_sql, kept_aggregates
from whyview.explainers.cohorts.reach import instance_rows, numbered
from whyview.explainers.drivers import wording
from whyview.explainers.drivers.core import core
from whyview.explainers.drivers.find import Attribution, find_drivers
from whyview.explainers.drivers.trials import Trials
from whyview.explainers.drivers.windows import window
from whyview.explainers.measuring.population import Population
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.options import Language
from whyview.explainers.ranking import ranking_and_necessity
from whyview.explainers.results.result import Direction, Driver, Estimate, Rank
from whyview.sql.aggregates.aggregate import Aggregate
from whyview.sql.aggregates.wording import measure
from whyview.sql.catalog.catalog import ColumnRef, ForeignKey
from whyview.sql.perturbations.steps import Draw
from whyview.sql.views.explanation import Explanation

_LITTLE = 0.01


def details(study: Study, explanation: Explanation, language: Language, deviation: Estimate) -> dict[str, object]:
    """By their names in a `Result`. `deviation` is that of `explanation`."""
    subject, one, recommends = study.subject, study.single, study.outcome.pairs is not None
    if 0 < study.population.spread < _LITTLE * study.population.label_spread:
        study.warnings.append("The predictions hardly differ beside the labels, so the model may have learned little.")
    study.check_skill()
    study.warnings += subject.doubts(study.population.predictions)
    ranking, necessity = ranking_and_necessity(study, explanation, language)
    trials = Trials(study)
    attribution, output = find_drivers(trials), trials.output
    kept = {} if recommends else kept_aggregates(subject, explanation, language)
    pairs = [(found, wording.aggregate_of(subject, found)) for found in attribution.drivers]
    told = [(found.side, aggregate) if wording.has_cohorts(study, found) else None for found, aggregate in pairs]
    of_kept: list[Sided] = [(None, aggregate) for aggregate in kept.values()]
    cohorts = _cohorts(study, study.numbers, output, [*filter(None, told), *of_kept])
    drivers = [wording.driver(subject, *pair, key and cohorts.get(key)) for pair, key in zip(pairs, told, strict=True)]
    drivers = _with_features(trials, attribution, _with_windows(trials, attribution, drivers))
    population = study.population if one else study.focus
    if population is not study.population:
        cohorts = _cohorts(study, population, output, of_kept)
    kept = {item: aggregate for item, aggregate in kept.items() if (None, aggregate) in cohorts}
    notes = _why_it_matters(ranking, drivers, deviation)
    found: dict[str, object] = {
        "ranking": ranking,
        "necessity": necessity,
        "direction": _directions(subject, population, output, kept, cohorts, notes),
        "spread": study.population.spread,
        "core": core(subject, attribution.needs, attribution.promised, drivers),
        "drivers": drivers,
        "unexplained": attribution.unexplained,
        "predicts": study.outcome.predicts(output, population.predictions.shape[1]),
    }
    return found | study.particulars() | (_one_prediction(study, output, attribution, drivers, told) if one else {})


def _with_windows(trials: Trials, attribution: Attribution, drivers: list[Driver]) -> list[Driver]:
    """An instance's own row has no history."""
    tables = [found.path[-1].target if found.path else None for found in attribution.drivers]
    windows = {table: window(trials, table) for table in dict.fromkeys(tables) if table}
    return [d.model_copy(update={"window": t and windows[t]}) for d, t in zip(drivers, tables, strict=True)]


def _with_features(trials: Trials, attribution: Attribution, drivers: list[Driver]) -> list[Driver]:
    study, plans = trials.study, [trials.scrambler.plan([found.factor]) for found in attribution.drivers]
    behind = study.subject.features_behind(study.population.instances, plans, Draw(study.options.seed, -1))
    return [driver.model_copy(update={"features": names}) for driver, names in zip(drivers, behind, strict=True)]


def _cohorts(study: Study, population: Population, output: int, wanted: list[Sided]) -> dict[Sided, Cohorts]:
    outcome = (population.predictions[:, output], population.natural)
    values = aggregated(study, population.instances, wanted)
    return {(side, a): cohorts_of(study.subject.on(side), a, own, *outcome) for (side, a), own in values.items()}


def _why_it_matters(ranking: list[Rank], drivers: list[Driver], deviation: Estimate) -> dict[str, str]:
    """For each column or join that matters, what to say if its cohorts look alike."""
    needed = [rank.name for rank in ranking if rank.without.mean - deviation.mean > deviation.stderr]
    needed += [f"{driver.table}.{column}" for driver in drivers for column in driver.columns]
    notes = dict.fromkeys(needed, "It matters, but not through this one value alone.")
    return notes | {f"{d.table}.{d.column}": f"It works only as a pair with {d.partner}." for d in drivers if d.partner}


def _directions(
    subject: Subject,
    population: Population,
    output: int,
    kept: dict[ColumnRef | ForeignKey, Aggregate],
    cohorts: dict[Sided, Cohorts],
    notes: dict[str, str],
) -> list[Direction]:
    predictions, found = population.predictions[:, output], []
    outcomes = {"prediction": predictions, "weight": population.natural}
    target = numbered(subject, instance_rows(subject, population.instances, outcomes))
    for item, aggregate in kept.items():
        seen = trend(cohorts[None, aggregate], predictions, population.natural)
        note = notes.get(str(item), "") if seen == "flat" else ""
        found.append(
            Direction(
                name=str(item),
                kind="join" if isinstance(item, ForeignKey) else "column",
                measure=measure(aggregate, subject.entity),
                predicts=population.outcome.predicts(output, population.predictions.shape[1]),
                trend="mixed" if note else seen,
                cohorts=cohorts[None, aggregate].table,
                sql=cohort_sql(target, aggregate, cohorts[None, aggregate]),
                note=note,
            )
        )
    return found


def _one_prediction(
    study: Study, output: int, attribution: Attribution, drivers: list[Driver], wanted: list[Sided | None]
) -> dict[str, object]:
    own = aggregated(study, study.focus.instances, filter(None, wanted))
    values: dict[Sided | None, object] = {key: column[0].as_py() for key, column in own.items()}
    told = []
    for found, driver, value in zip(attribution.drivers, drivers, map(values.get, wanted), strict=True):
        if value is not None:
            value = float(value) if isinstance(value, int | float) and np.isfinite(value) else str(value)
        told.append(driver.model_copy(update={"value": value, "effect": found.gain}))
    prediction, baseline = float(study.focus.mean[output]), float(study.population.mean[output])
    rest = prediction - baseline - sum(found.gain for found in attribution.drivers)
    return {"drivers": told, "prediction": prediction, "baseline": baseline, "rest": rest}
