"""What a result has beyond its views and their deviation: drivers, ranking, necessity and directions."""

import numpy as np

from whyview.explainers.analyses.aggregates import Sided, aggregated
from whyview.explainers.analyses.cohorts import Cohorts, cohorts_of, trend
from whyview.explainers.analyses.direction import cohort_sql, kept_aggregates
from whyview.explainers.analyses.ranking import ranking_and_necessity
from whyview.explainers.analyses.reach import instance_rows, numbered
from whyview.explainers.drivers import wording
from whyview.explainers.drivers.find import Attribution, find_drivers
from whyview.explainers.measuring.job import Job
from whyview.explainers.measuring.population import Population
from whyview.explainers.measuring.subject import Subject
from whyview.explainers.one_pair import evidence
from whyview.explainers.options import Language
from whyview.explainers.results.result import Direction, Driver, Estimate, Rank
from whyview.models.bundles.model import Model
from whyview.sql.aggregates.aggregate import Aggregate
from whyview.sql.aggregates.wording import measure
from whyview.sql.catalog.catalog import ColumnRef, ForeignKey
from whyview.sql.views.explanation import Explanation

_LITTLE = 0.01


def details(job: Job, explanation: Explanation, language: Language, deviation: Estimate) -> dict[str, object]:
    """By their names in a `Result`. `deviation` is that of `explanation`."""
    subject, one = job.subject, job.single
    if 0 < job.population.spread < _LITTLE * job.population.label_spread:
        job.warnings.append("The predictions hardly differ beside the labels, so the model may have learned little.")
    if _squashed(job):
        job.warnings.append(
            "All the module's outputs lie between 0 and 1, and are taken for logits. If they are probabilities, pass "
            "forward=lambda module, batch: module(batch).logit()."
        )
    ranking, necessity = ranking_and_necessity(job, explanation, language)
    # Of several classes, the one that is predicted for the entity, or else the one that varies most.
    output = 0 if job.recommender else int((job.focus.mean if one else job.focus.predictions.var(axis=0)).argmax())
    attribution = find_drivers(job, output)
    kept = {} if job.recommender else kept_aggregates(subject, explanation, language)
    pairs = [(found, wording.aggregate_of(subject, found)) for found in attribution.drivers]
    told = [(found.side, aggregate) if wording.has_cohorts(job, found) else None for found, aggregate in pairs]
    of_kept: list[Sided] = [(None, aggregate) for aggregate in kept.values()]
    cohorts = _cohorts(job, job.pairs if job.recommender else job.population, output, [*filter(None, told), *of_kept])
    drivers = [wording.driver(subject, *pair, key and cohorts.get(key)) for pair, key in zip(pairs, told, strict=True)]
    population = job.population if one else job.focus
    if population is not job.population:
        cohorts = _cohorts(job, population, output, of_kept)
    kept = {item: aggregate for item, aggregate in kept.items() if (None, aggregate) in cohorts}
    notes = _why_it_matters(ranking, drivers, deviation)
    found: dict[str, object] = {
        "ranking": ranking,
        "necessity": necessity,
        "direction": _directions(subject, population, output, kept, cohorts, notes),
        "spread": job.population.spread,
        "drivers": drivers,
        "unexplained": attribution.unexplained,
        "predicts": _predicts(subject, output),
    }
    if one and job.recommender is not None:
        found |= {"rank": job.recommender.rank(job.focus.instances), "evidence": evidence(job)}
    return found | (_one_prediction(job, output, attribution, drivers, told) if one else {})


def _squashed(job: Job) -> bool:
    """Whether a user's module may end in a sigmoid that autograd did not show."""
    model, found = job.subject.model, job.population.predictions
    if not isinstance(model, Model) or model.built_in or model.manifest.architecture.probabilities:
        return False
    return job.task.kind == "binary" and found.min() >= 0.5 and found.max() <= 1 / (1 + np.exp(-1)) + 1e-6


def _cohorts(job: Job, population: Population, output: int, wanted: list[Sided]) -> dict[Sided, Cohorts]:
    outcome = (population.predictions[:, output], population.natural)
    values = aggregated(job, population.instances, wanted)
    return {(side, a): cohorts_of(job.subject.on(side), a, own, *outcome) for (side, a), own in values.items()}


def _why_it_matters(ranking: list[Rank], drivers: list[Driver], deviation: Estimate) -> dict[str, str]:
    """For each column or join that matters, what to say if its cohorts look alike."""
    needed = [rank.name for rank in ranking if rank.without.mean - deviation.mean > deviation.stderr]
    needed += [f"{driver.table}.{driver.column}" for driver in drivers]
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
                predicts=_predicts(subject, output),
                trend="mixed" if note else seen,
                cohorts=cohorts[None, aggregate].table,
                sql=cohort_sql(target, aggregate, cohorts[None, aggregate]),
                note=note,
            )
        )
    return found


def _one_prediction(
    job: Job, output: int, attribution: Attribution, drivers: list[Driver], wanted: list[Sided | None]
) -> dict[str, object]:
    own = aggregated(job, job.focus.instances, filter(None, wanted))
    values: dict[Sided | None, object] = {key: column[0].as_py() for key, column in own.items()}
    told = []
    for found, driver, value in zip(attribution.drivers, drivers, map(values.get, wanted), strict=True):
        if value is not None:
            value = float(value) if isinstance(value, int | float) and np.isfinite(value) else str(value)
        told.append(driver.model_copy(update={"value": value, "effect": found.gain}))
    prediction, baseline = float(job.focus.mean[output]), float(job.population.mean[output])
    rest = prediction - baseline - sum(found.gain for found in attribution.drivers)
    return {"drivers": told, "prediction": prediction, "baseline": baseline, "rest": rest}


def _predicts(subject: Subject, output: int) -> str:
    if subject.task.kind == "multiclass":
        name = subject.model.manifest.classes[output] if isinstance(subject.model, Model) else output
        return f"the probability of class {name}"
    return {"binary": "the predicted probability", "recommendation": "the score"}.get(
        subject.task.kind, "the predicted value"
    )
