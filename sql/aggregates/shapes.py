"""Shapes: what a term contributes to each output, given its aggregate. `at` and `sql` give the same numbers."""

from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

import numpy as np
from sqlglot import exp

from whyview.sql.aggregates.features import literal
from whyview.sql.trees import fill


@dataclass(frozen=True)
class Curve:
    """Straight lines between points, and flat beyond the first and the last.

    Attributes:
        points: [k] rising values of the aggregate.
        heights: [k, outputs] the contributions there.
        null: [outputs] the contribution of NULL.
    """

    points: tuple[float, ...]
    heights: np.ndarray
    null: np.ndarray

    def at(self, values: np.ndarray) -> np.ndarray:
        """[n, outputs] for values with NaN for NULL."""
        lines = np.stack([np.interp(values, self.points, heights) for heights in self.heights.T], axis=1)
        return np.where(np.isnan(values)[:, None], self.null, lines)

    def sql(self, value: exp.Expr, output: int) -> exp.Expr:
        corners = list(zip(self.points, self.heights[:, output].tolist(), strict=True))
        branches: list[tuple[exp.Expr, exp.Expr]] = [(value.is_(exp.null()), literal(self.null[output]))]
        branches.append((value <= literal(corners[0][0]), literal(corners[0][1])))
        for (left, low), (right, high) in pairwise(corners):
            moved = fill("($v - $x)" if left > 0 else "($v + $x)" if left else "$v", v=value, x=literal(abs(left)))
            run = _distance(left, right)
            part = fill("$rise * $moved / $run", rise=_distance(low, high), moved=moved, run=run)
            line = fill("$low + $part" if high >= low else "$low - $part", low=literal(low), part=part)
            branches.append((value <= literal(right), line))
        return _case(branches, corners[-1][1])


@dataclass(frozen=True)
class Lookup:
    """A contribution for each of some categories, one for all others, and one for NULL. Shaped as in a `Curve`."""

    points: tuple[str, ...]
    heights: np.ndarray
    null: np.ndarray
    other: np.ndarray

    def at(self, values: np.ndarray) -> np.ndarray:
        """[n, outputs] for strings with None for NULL."""
        known = dict(zip((None, *self.points), (self.null, *self.heights), strict=True))
        return np.array([known.get(value, self.other) for value in values])

    def sql(self, value: exp.Expr, output: int) -> exp.Expr:
        branches: list[tuple[exp.Expr, exp.Expr]] = [(value.is_(exp.null()), literal(self.null[output]))]
        branches += [(value.eq(literal(p)), literal(h[output])) for p, h in zip(self.points, self.heights, strict=True)]
        return _case(branches, self.other[output])


Shape = Curve | Lookup


def _distance(a: float, b: float) -> exp.Expr:
    """In decimal, so that round numbers stay round."""
    return literal(float(abs(Decimal(repr(a)) - Decimal(repr(b)))))


def _case(branches: list[tuple[exp.Expr, exp.Expr]], otherwise: float) -> exp.Expr:
    case = exp.Case(ifs=[exp.If(this=when, true=then) for when, then in branches], default=literal(otherwise))
    return fill("CAST($case AS DOUBLE)", case=case)
