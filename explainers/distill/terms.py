"""Terms as a result has them: in words, in SQL, and with their shapes."""

import numpy as np
from sqlglot import exp

from whyview.explainers.distill.regression import Term
from whyview.explainers.results.distillation import DistilledTerm, ShapePoint, TermShape, TermWindow, curve_trend
from whyview.explainers.results.words import listed
from whyview.sql import trees
from whyview.sql.aggregates import wording
from whyview.sql.aggregates.aggregate import LAST_ROW, ROW_AGE, Aggregate
from whyview.sql.aggregates.features import condition, features
from whyview.sql.aggregates.joins import Joined, Target
from whyview.sql.aggregates.layout import laid_out
from whyview.sql.aggregates.shapes import Curve, Lookup, Shape
from whyview.sql.aggregates.views import Additive, term_names

_OPPOSED = -0.4
"""A term's partners have contributions whose correlation with its own is below this."""

_UNDONE = 0.3
"""They are named if together they take back this part of it."""


def described(target: Target, model: Additive, terms: list[Term], instances: exp.Table) -> list[DistilledTerm]:
    named = dict(zip(term_names(target, model), terms, strict=True))
    contributions = {name: model.terms[term.aggregate].at(term.values) for name, term in named.items()}
    return [_described(target, model, name, named, _partners(name, contributions), instances) for name in named]


def _partners(name: str, contributions: dict[str, np.ndarray]) -> list[str]:
    """The terms that cancel much of this one, the strongest first. Contributions have a mean of 0."""
    ours, size = contributions[name], np.linalg.norm(contributions[name])
    products = {other: np.vdot(ours, theirs) for other, theirs in contributions.items()}
    opposed = [other for other in products if products[other] < _OPPOSED * size * np.linalg.norm(contributions[other])]
    return (
        sorted(opposed, key=products.__getitem__)
        if -sum(map(products.__getitem__, opposed)) > _UNDONE * size**2
        else []
    )


def _described(
    target: Target, model: Additive, name: str, named: dict[str, Term], partners: list[str], instances: exp.Table
) -> DistilledTerm:
    term = named[name]
    aggregate, shape = term.aggregate, model.terms[term.aggregate]
    column, window = aggregate.operand.column if aggregate.operand else None, None
    if aggregate.window is not None:
        unit = "row" if aggregate.window.kind == "rows" else Joined(target, aggregate.path).unit
        window = TermWindow.model_validate({"unit": f"{unit}s", "size": aggregate.window.size})
    elif aggregate.limits and sum(not hop.to_parent for hop in aggregate.path) == 1 and aggregate.limits[0].is_last:
        window = TermWindow(unit="rows", size=aggregate.limits[0].size)
    spreads, shown = shape.at(term.values).std(axis=0), _shape(term, shape)
    output = int(spreads.argmax())
    null = "if NULL" if aggregate.function == "value" else "if there is none"
    reading = _reading(shape, output)
    if partners:
        others = listed([f'"{wording.label(target, named[other].aggregate)}"' for other in partners])
        reading += f" (do not read this alone: much of it is cancelled by {others})"
    if shown.null_share:
        reading += f"; {shape.null[output]:+,.12g} {null}"
    return DistilledTerm(
        name=name,
        label=wording.label(target, aggregate),
        sql=laid_out(features(target, {name: aggregate}, instances)),
        table=target.end(aggregate.path).name,
        path=[str(hop.key) for hop in aggregate.path],
        aggregate=_function(aggregate),
        column=column,
        filter=aggregate.predicate and trees.text(condition(trees.column(column or ""), aggregate.predicate)),
        window=window,
        limit=wording.limit(aggregate).removeprefix(", of ") or None,
        shape=shown,
        reading=f"for {model.classes[output]}, {reading}" if model.classes else reading,
        cancelled_by=partners,
        importance=float(np.linalg.norm(spreads)),
    )


def _function(aggregate: Aggregate) -> str:
    if aggregate.operand == ROW_AGE:
        return {"min": "since_last", "max": "since_first"}.get(aggregate.function, aggregate.function)
    return "latest" if (aggregate.function, aggregate.window) == ("mean", LAST_ROW) else aggregate.function


def _shape(term: Term, shape: Shape) -> TermShape:
    is_curve = isinstance(shape, Curve)
    null = np.isnan(term.values) if is_curve else np.equal(term.values, np.array(None))
    points = zip(shape.points, shape.heights.tolist(), strict=True)
    return TermShape(
        kind="curve" if is_curve else "categories",
        points=[ShapePoint(value=value, contribution=heights) for value, heights in points],
        other=shape.other.tolist() if isinstance(shape, Lookup) else None,
        null=None if term.aggregate.zero_without_rows else shape.null.tolist(),
        null_share=float(null.mean()),
        deciles=_deciles(term.values) if is_curve else [],
    )


def _deciles(values: np.ndarray) -> list[float]:
    return np.quantile(values[np.isfinite(values)], np.linspace(0, 1, 11), method="nearest").tolist()


def _reading(shape: Shape, output: int) -> str:
    """For example "rises from -0.52 at 0 to +2.1 at 4"."""
    heights, places = shape.heights[:, output].tolist(), [f"at {wording.constant(p)}" for p in shape.points]
    if isinstance(shape, Lookup):
        heights, places = [*heights, shape.other[output]], [*(f"for '{p}'" for p in shape.points), "for any other"]
    low, high = int(np.argmin(heights)), int(np.argmax(heights))
    lowest, highest = (f"{heights[at]:+,.12g} {places[at]}" for at in (low, high))
    if heights[low] == heights[high]:
        return f"{heights[0]:+,.12g} for any value"
    if isinstance(shape, Lookup) or curve_trend(heights) == "mixed":
        return f"highest {highest}, lowest {lowest}"
    return f"rises from {lowest} to {highest}" if low < high else f"falls from {highest} to {lowest}"
