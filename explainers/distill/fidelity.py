"""Running the views, and comparing their outputs with the model's."""

import numpy as np
import pyarrow as pa
import torch
from sklearn.metrics import r2_score

from whyview.explainers.distill.regression import Term
from whyview.explainers.distill.sample import Answered, raw_outputs
from whyview.explainers.distill.search import TermSearch
from whyview.explainers.results.distillation import (
    Breakdown,
    Contribution,
    DistilledTerm,
    Fidelity,
    FidelityPoint,
    LaterFidelity,
    TaskMetric,
)
from whyview.models.training.metrics import METRICS, metric
from whyview.sql.aggregates.run import run_view
from whyview.sql.aggregates.views import Additive, views
from whyview.sql.tasks.instances import Instances
from whyview.sql.views.write import script

_FEATURES, _PREDICTION = 1, 2
"""The places of these views in the script."""

_RESAMPLES = 200


def r2(expected: np.ndarray, found: np.ndarray) -> float:
    """Over [instances, outputs]. Outputs that vary more weigh more. A constant is either met or missed."""
    if not np.ptp(expected, axis=0).any():
        return float(np.allclose(expected, found))
    return float(r2_score(expected, found, multioutput="variance_weighted"))


def fidelity(search: TermSearch, terms: list[Term]) -> Fidelity:
    sample, points = search.sample, list[FidelityPoint]()
    held_out, later = sample.held_out, sample.later
    keys = pa.concat_tables([held_out.instances.keys, later.instances.keys])
    for count in range(min(1, len(terms)), len(terms) + 1):
        search.study.progress("Measuring", count / (len(terms) + 1))
        ours, afterwards = np.split(_outputs(search, search.model(terms[:count]), keys), [len(held_out.outputs)])
        later_r2 = r2(later.outputs, afterwards) if len(afterwards) > 1 else None
        points.append(FidelityPoint(terms=count, r2=r2(held_out.outputs, ours), later_r2=later_r2))
    return Fidelity(
        r2=points[-1].r2,
        stderr=_stderr(held_out, ours),
        instances=len(ours),
        entities=len(np.unique(held_out.instances.rows)),
        later=None
        if later_r2 is None
        else LaterFidelity(r2=later_r2, instances=len(afterwards), since=_earliest(later.instances)),
        metric=_metric(search, search.model(terms)),
        by_terms=points,
    )


def breakdown(
    search: TermSearch, model: Additive, terms: list[DistilledTerm], entity: str, one: Instances
) -> Breakdown:
    """Of several classes, for the one that the views predict."""
    (row,) = _run(search, model, _PREDICTION, one.keys).to_pylist()
    (features,) = _run(search, model, _FEATURES, one.keys).to_pylist() if terms else [{}]
    # A function's certainty is turned into a logit by what its other predictions are like.
    theirs = raw_outputs(search.study, [one, search.sample.held_out.instances])[0][0]
    output = int(np.argmax([row[name] for name in model.outputs]))
    ending, predicted = model.endings[output], search.study.outcome.activated(torch.from_numpy(theirs))
    return Breakdown(
        entity=entity,
        at=None if one.times is None else _earliest(one),
        of_class=model.classes[output] if model.classes else None,
        baseline=row[f"baseline{ending}"],
        contributions=[
            Contribution(name=t.name, label=t.label, value=features[t.name], contribution=row[t.name + ending])
            for t in terms
        ],
        raw_output=row[model.outputs[output]],
        prediction=row["prediction"],
        model_raw_output=theirs[output],
        model_prediction=model.classes[theirs.argmax()] if model.classes else float(predicted[0]),
    )


def _run(search: TermSearch, model: Additive, view: int, keys: pa.Table) -> pa.Table:
    """The views go through their text, so what is measured is what is returned."""
    written = views(search.target, model)
    return run_view(search.study.subject.database, search.target, script(written), written[view].name, keys)


def _outputs(search: TermSearch, model: Additive, keys: pa.Table) -> np.ndarray:
    found = _run(search, model, _PREDICTION, keys)
    return np.column_stack([found[name].to_numpy() for name in model.outputs])


def _stderr(held_out: Answered, found: np.ndarray) -> float:
    _, entities = np.unique(held_out.instances.rows, return_inverse=True)
    parts = (held_out.outputs - found, held_out.outputs - held_out.outputs.mean(axis=0))
    errors, totals = (np.bincount(entities, (part**2).sum(axis=1)) for part in parts)
    picks = np.random.default_rng(0).integers(len(errors), size=(_RESAMPLES, len(errors)))
    errors, totals = errors[picks].sum(axis=1), totals[picks].sum(axis=1)
    return float(np.std(errors[totals > 0] / totals[totals > 0])) if totals.any() else 0.0


def _metric(search: TermSearch, model: Additive) -> TaskMetric | None:
    (instances, theirs), kind = search.sample.labelled, search.study.task.kind
    if instances.labels is None or len(set(instances.labels)) < 2:
        return None
    codes = {name: code for code, name in enumerate(model.classes)}
    labels = torch.tensor(np.array([codes.get(label, -1) for label in instances.labels]) if codes else instances.labels)
    ours, given = (metric(kind, torch.from_numpy(o), labels) for o in (_outputs(search, model, instances.keys), theirs))
    found = {"name": METRICS[kind], "split": search.sample.labelled_split, "instances": len(instances)}
    return TaskMetric.model_validate({"sql": ours, "model": given, **found})


def _earliest(instances: Instances) -> str:
    """As the task writes it."""
    assert instances.times is not None
    time = instances.keys.columns[-1][int(instances.times.argmin())]
    return str(time.as_py()).removesuffix(" 00:00:00")
