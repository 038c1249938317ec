"""Whether a model reads rows from after the time of its prediction: it is run again without them."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from sqlglot import exp

from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Observation, Predictor, Subject, UnreadableError
from whyview.explainers.results.result import Finding
from whyview.explainers.results.words import plain_value, some_of
from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.paths import row_time
from whyview.sql.errors import first_line
from whyview.sql.features.query import differs, instance_name
from whyview.sql.perturbations.reorder import Reorder
from whyview.sql.perturbations.retime import time_source
from whyview.sql.perturbations.steps import UNPERTURBED, Draw, Perturbation
from whyview.sql.perturbations.truncate import Truncate
from whyview.sql.tasks.instances import Instances
from whyview.sql.trees import fill

MOST_TIMES = 100
_FEWEST_TIMES, _ROWS_IN_ALL = 8, 5_000_000
"""Each time takes a run on all rows, so a large database gets fewer."""

_INSTANCES, _FEWEST_SCORED = 2000, 30
_TRACED_TIMES = 6
_ROUNDING = 1e-6
_PREDICTION = ""


@dataclass
class _Moment:
    """The instances of one time, with the tables that have later rows, and what the model makes of both databases."""

    instances: Instances
    predictor: Predictor
    truncations: Perturbation
    leaky: Observation
    honest: Observation
    changed: dict[str, np.ndarray]


def future_rows(study: Study, instances: Instances, most_times: int = MOST_TIMES) -> list[Finding] | None:
    """An alarm for each table whose later rows are read. None if there is no such test, or it could not be run."""
    subject = study.subject
    dated = [name for name in subject.tables if subject.catalog.tables[name].has_time]
    if not subject.sees_later_rows or instances.cutoffs is None or not dated:
        return None
    latest, size = {}, 1
    for name in dated:
        query = fill(
            "SELECT max(t), count(*) FROM $rows AS s", rows=rows.rows(subject.catalog, name, rows.microseconds)
        )
        latest[name], count = subject.database.row(query)
        size += count
    cutoffs = np.round(instances.cutoffs * 1e6).astype(np.int64)
    testable = np.flatnonzero(cutoffs < max((time for time in latest.values() if time is not None), default=-np.inf))
    if not len(testable):
        study.warnings.append("No row is later than these instances, so whether the model reads such rows is untested.")
        return None
    most = min(most_times, max(_FEWEST_TIMES, _ROWS_IN_ALL // size))
    groups, moments = _by_time(cutoffs, testable, most, study.options.seed), []
    try:
        for done, places in enumerate(groups):
            study.progress("Looking for rows from the future", done / len(groups))
            cutoff = int(cutoffs[places[0]])
            plan = tuple(Truncate(name, cutoff) for name, time in latest.items() if time is not None and time > cutoff)
            moments.append(_moment(study, instances.take(places), plan))
        leaks = _by_table([moment for moment in moments if moment.changed])
    except UnreadableError as error:
        study.warnings.append(
            f"The model failed without the rows after an instance's time ({first_line(error.__cause__ or error)}), so "
            "whether it reads them is untested. Let it handle an instance that has no rows."
        )
        return None
    return [_finding(study, table, examples, moments) for table, examples in leaks.items()]


def _by_time(cutoffs: np.ndarray, among: np.ndarray, most: int, seed: int) -> list[np.ndarray]:
    """Some of the places `among`, in groups of one time. A time's chance follows its number of instances."""
    shuffled = np.random.default_rng([seed, 6]).permutation(among)
    times = cutoffs[shuffled[np.sort(np.unique(cutoffs[shuffled], return_index=True)[1])[:most]]]
    return [shuffled[cutoffs[shuffled] == time][: _INSTANCES // len(times)] for time in np.sort(times)]


def _moment(study: Study, instances: Instances, truncations: Perturbation) -> _Moment:
    predictor, draw = study.predictor(instances), Draw(study.options.seed)
    leaky, honest = (predictor.observe(plan, draw) for plan in (UNPERTURBED, truncations))
    if changed := _changed(leaky, honest):
        # What also changes with the rows in another order is a tie or chance, and no leak.
        reordered = tuple(Reorder(step.table) for step in truncations if isinstance(step, Truncate))
        unsteady = _changed(leaky, predictor.observe(reordered, draw))
        changed = {name: where & ~unsteady.get(name, np.False_) for name, where in changed.items()}
    return _Moment(instances, predictor, truncations, leaky, honest, {k: v for k, v in changed.items() if v.any()})


def _changed(before: Observation, after: Observation) -> dict[str, np.ndarray]:
    """The instances for which each feature differs or, of a model that shows none, the prediction."""
    changed = {name: differs(values, after.features[name]) for name, values in before.features.items()}
    if not changed:
        same = np.isclose(before.predictions, after.predictions, _ROUNDING, 0, equal_nan=True)
        changed = {_PREDICTION: ~same.all(axis=1)}
    return {name: where & ~after.lost for name, where in changed.items() if (where & ~after.lost).any()}


_Examples = dict[str, tuple[_Moment, Observation, int]]
"""By feature, a moment, what the model makes of it without some later rows, and an instance for which that differs."""


def _by_table(moments: list[_Moment]) -> dict[str, _Examples]:
    leaks: dict[str, _Examples] = {}
    for number, moment in enumerate(moments):
        named = {name for examples in leaks.values() for name in examples}
        if number >= _TRACED_TIMES and named.issuperset(moment.changed):
            continue
        steps = [step for step in moment.truncations if isinstance(step, Truncate)]
        for step in steps:
            alone = moment.honest if len(steps) == 1 else moment.predictor.observe((step,), Draw(0))
            for name, where in _changed(moment.leaky, alone).items():
                if (where := where & moment.changed.get(name, np.False_)).any():
                    leaks.setdefault(step.table, {}).setdefault(name, (moment, alone, int(where.argmax())))
                    named.add(name)
        for name in set(moment.changed) - named:  # It changes only when several tables lose their later rows.
            leaks.setdefault(steps[0].table, {})[name] = (moment, moment.honest, int(moment.changed[name].argmax()))
    return leaks


def _finding(study: Study, table: str, examples: _Examples, moments: list[_Moment]) -> Finding:
    catalog, names = study.subject.catalog, [name for name in examples if name != _PREDICTION]
    name, (moment, without, at) = next(iter(examples.items()))
    leaky, honest = (_value(seen, name, at) for seen in (moment.leaky, without))
    changed = sum(
        int(np.any([m.changed.get(n, np.zeros_like(m.leaky.lost)) for n in examples], axis=0).sum()) for m in moments
    )
    tested, instance = sum(len(each.instances) for each in moments), instance_name(moment.instances, at)
    who = (
        f"The features {some_of(names, 8)} read"
        if names[1:]
        else f"The feature {name} reads"
        if names
        else "The model reads"
    )
    message = (
        f"{who} rows of {table} from after the time of the prediction, for {changed:,} of {tested:,} instances. "
        f"For {instance}, {name or 'the prediction'} is {leaky}, but {honest} without those rows."
    )
    evidence: dict[str, float | str] = {"table": table, "instance": instance, "changed": changed, "tested": tested}
    if (scores := _scores(study, moments)) is not None:
        metric = study.outcome.quality_name
        evidence |= {f"leaky_{metric}": scores[0], f"honest_{metric}": scores[1]}
        message += f" The model's {metric} is {scores[0]:.3f} with the later rows, and {scores[1]:.3f} without any."
    source = catalog.tables[time_source(catalog, table)]
    return Finding(
        kind="future-row",
        severity="alarm",
        column=f"{table}.{source.time_column}" if source.name == table else table,
        message=f"{message} Read only the rows up to each instance's time, and train the model again.",
        evidence=evidence,
        sql=trees.text(_later_rows(study.subject, table, moment.instances.take(np.array([at]))), pretty=True) + ";",
        features=names,
    )


def _value(seen: Observation, name: str, at: int) -> str:
    value = float(seen.predictions[at].max()) if name == _PREDICTION else seen.features[name][at].as_py()
    return "NULL" if value is None else plain_value(value if isinstance(value, float) else str(value))


def _scores(study: Study, moments: list[_Moment]) -> tuple[float, float] | None:
    """The model's quality on the tested instances that have labels: as it is, and without the later rows."""
    labelled = np.concatenate([moment.instances.labelled for moment in moments])
    if not study.outcome.is_number or labelled.sum() < _FEWEST_SCORED:
        return None
    labels = np.concatenate([np.asarray(moment.instances.labels) for moment in moments])[labelled]
    scored = Instances(np.zeros(len(labels), dtype=int), None, labels, pa.table({}))
    leaky, honest = (
        study.outcome.quality(scored, np.concatenate([seen.predictions for seen in side])[labelled])
        for side in ([moment.leaky for moment in moments], [moment.honest for moment in moments])
    )
    return leaky, honest


def _later_rows(subject: Subject, table: str, instance: Instances) -> exp.Expr:
    """The first rows after the instance's time, its entity's own before the others."""
    catalog, (values,) = subject.catalog, instance.keys.to_pylist()
    assert instance.times is not None
    dated, order = catalog.tables[table], list[exp.Expr]()
    time, moment = row_time(catalog, table, "later") or exp.null(), exp.convert(int(instance.times[0]))
    if dated.time_column is not None and dated.time_unit == subject.task.time_unit:
        time, moment = trees.column(dated.time_column), exp.convert(values[str(subject.task.time_column)])
    entity = dict(zip(catalog.tables[subject.entity].primary_key, values.values(), strict=False))
    for key in catalog.tables[table].foreign_keys:
        if key.parent == subject.entity and set(key.parent_columns) <= set(entity) and not order:
            pairs = zip(key.columns, key.parent_columns, strict=True)
            own = trees.all_of(trees.column(ours).eq(trees.string(str(entity[theirs]))) for ours, theirs in pairs)
            order.append(own.desc())
    return fill(
        "SELECT * FROM $table AS later WHERE $time > $moment LIMIT 20",
        table=trees.table(table, "main"),
        time=time,
        moment=moment,
    ).order_by(*order, time)  # type: ignore[attr-defined]
