"""Parting instances by a value, and whether something rises or falls from part to part."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
from sqlglot import exp

from whyview.explainers.measuring.subject import Subject
from whyview.explainers.results.result import Cohort
from whyview.explainers.search.atoms import cuts
from whyview.sql import trees
from whyview.sql.aggregates.aggregate import Aggregate
from whyview.sql.trees import fill

COHORTS = 5
_CATEGORIES = 8
_SMALLEST = 0.02
_DISORDER = 0.2
_NONE, _OTHERS = "none", "other values"

Scale = Literal["integer", "real", "date", "flag", "category"]
Trend = Literal["rises", "falls", "mixed", "flat"]


@dataclass(frozen=True)
class Cohorts:
    """Instances in cohorts. The first cohort is that of those without a value.

    Attributes:
        place: gives the number of a `value`'s cohort, in SQL.
        places: [n] that number for each instance.
        table: the cohorts that have members.
    """

    scale: Scale
    labels: list[str]
    place: exp.Expr
    places: np.ndarray
    table: list[Cohort]

    def extremes(self, outcomes: np.ndarray) -> tuple[str, str] | None:
        """The cohorts with the highest and the lowest mean outcome, if cohorts differ beyond chance."""
        known = np.isfinite(outcomes)
        numbers, means, counts = _means(self.places[known], outcomes[known], np.ones(known.sum()))
        if not _differ(means, counts, outcomes[known].var(), known.sum()):
            return None
        # A cohort of one or two would come out at either end by luck.
        sure = (means - outcomes[known].mean()) * counts / (counts + 3)
        return self.labels[numbers[sure.argmax()]], self.labels[numbers[sure.argmin()]]


def cohorts_of(
    subject: Subject, aggregate: Aggregate, values: pa.ChunkedArray, predictions: np.ndarray, weights: np.ndarray
) -> Cohorts:
    """Ranges in their own order, or categories from the highest mean prediction down. `weights` add up to 1."""
    value, scale = trees.column("value"), _scale(subject, aggregate)
    tests: list[tuple[str, exp.Expr]]
    if scale in ("category", "flag"):
        named = _categories(values, predictions, weights) if scale == "category" else ["false", "true"]
        tests = [*((text, value.eq(trees.string(text))) for text in named), (_OTHERS, exp.true())]
    else:
        tests = _ranges(scale, values.drop_null())
    tests.insert(0, (_NONE, value.is_(exp.null())))
    place = exp.Case(ifs=[exp.If(this=test, true=exp.Literal.number(at)) for at, (_, test) in enumerate(tests)])
    rows = pa.table({"id": np.arange(len(values)), "value": values})
    query = fill("SELECT $place AS place FROM whyview_values ORDER BY id", place=place)
    places = subject.database.query(query, whyview_values=rows)["place"].to_numpy()
    labels = [label for label, _ in tests]
    table = [
        Cohort(value=labels[at], share=share, mean_prediction=mean)
        for at, mean, share in zip(*_means(places, predictions, weights), strict=True)
    ]
    return Cohorts(scale, labels, place, places, table)


def trend(cohorts: Cohorts, outcomes: np.ndarray, weights: np.ndarray) -> Trend:
    """Flat if the cohorts differ no more than chance would have them; else by whether they keep to one order."""
    known = np.isfinite(outcomes)
    for members in (known & (cohorts.places > 0), known):
        ours, theirs = outcomes[members], weights[members]
        _, means, shares = _means(cohorts.places[members], ours, theirs)
        if len(means) > 1 and _differ(means, shares, np.cov(ours, aweights=theirs, ddof=0), _effective(theirs)):
            up, down = _disorder(means, shares), _disorder(-means, shares)
            # Where only the lack of a value makes a difference, there is no order to follow.
            if cohorts.scale == "category" or min(up, down) > _DISORDER or not cohorts.places[members].all():
                return "mixed"
            return "rises" if up < down else "falls"
    return "flat"


def _scale(subject: Subject, aggregate: Aggregate) -> Scale:
    if aggregate.operand is None:
        return "integer"
    column, form = aggregate.operand
    if form == "text":
        table = subject.catalog.tables[aggregate.path[-1].target if aggregate.path else subject.entity]
        return "flag" if table.family(column or "") == "boolean" else "category"
    return "date" if form == "date" else "integer" if (aggregate.function, form) == ("value", "number") else "real"


def _disorder(means: np.ndarray, shares: np.ndarray) -> float:
    """The part of the variance of `means` that lies between them and a curve which never falls."""
    curve = (np.maximum.accumulate(means) + np.minimum.accumulate(means[::-1])[::-1]) / 2
    return float(np.average(np.square(means - curve), weights=shares) / np.cov(means, aweights=shares, ddof=0))


def _effective(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


def _differ(means: np.ndarray, shares: np.ndarray, variance: float | np.ndarray, count: float) -> bool:
    return len(means) > 1 and bool(np.cov(means, aweights=shares, ddof=0) > 3 * (len(means) - 1) * variance / count)


def _means(places: np.ndarray, outcomes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct `places`, with the mean outcome and the weight of each."""
    distinct, numbers = np.unique(places, return_inverse=True)
    totals = np.bincount(numbers, weights)
    return distinct, np.bincount(numbers, weights * outcomes) / totals, totals


def _categories(values: pa.ChunkedArray, predictions: np.ndarray, weights: np.ndarray) -> list[str]:
    """Those that account for most of the predictions' differences, however rare they are."""
    present = values.is_valid().to_numpy(zero_copy_only=False)
    texts = np.array(values.drop_null().to_pylist(), dtype=object)
    names, means, shares = _means(texts, predictions[present], weights[present])
    telling = np.lexsort((-shares, -shares * np.abs(means - predictions @ weights)))[:_CATEGORIES]
    return list(names[telling[np.argsort(-means[telling], kind="stable")]])


def _ranges(scale: Scale, present: pa.ChunkedArray) -> list[tuple[str, exp.Expr]]:
    """(label, test) for each range. A value belongs to the first whose test it passes."""
    numbers = (present.cast(pa.timestamp("s")).cast(pa.int64()) if scale == "date" else present).to_numpy()
    ordered = np.sort(numbers[np.isfinite(numbers)].astype(float))
    # A value that only a few instances lie beyond would make a cohort of noise, unless those few are all that differ.
    few = int(_SMALLEST * len(ordered))
    bounds = (few and cuts(ordered.clip(ordered[few], ordered[-1 - few]), scale, COHORTS)) or cuts(
        ordered, scale, COHORTS
    )
    tests: list[tuple[str, exp.Expr]] = []
    for low, high in zip([None, *bounds], [*bounds, None], strict=True):
        if low is None or high is None:
            label = f"below {high.text}" if high else f"{low.text} and above" if low else "any"
        elif scale == "integer":
            label = low.text if int(high.text) - 1 == int(low.text) else f"{low.text} to {int(high.text) - 1}"
        else:
            label = f"{low.text} to under {high.text}"
        tests.append((label, exp.LT(this=trees.column("value"), expression=high.tree()) if high else exp.true()))
    return tests
