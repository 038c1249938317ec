"""The columns by which an aggregate enters a linear fit, and the shape that their coefficients stand for."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from whyview.explainers.distill.rounding import rounded
from whyview.sql.aggregates.shapes import Curve, Lookup

WIDTH = 8
"""The most columns of coarse `Ramps`."""

SHARED_BY = 5
"""A category that fewer entities have would only name them."""

COARSE = (0.03, 0.2, 0.45, 0.7, 0.9, 0.98)
FINE = (0.01, *(part / 20 for part in range(1, 20)), 0.99)
"""The quantiles at which a curve may bend. A step needs the fine ones."""

_MOST_CATEGORIES = 40
_NULL = 0.3
"""The column for NULL is this small, so that what a count of 0 can say as well is left to the count."""


@dataclass(frozen=True)
class Ramps:
    """A ramp from 0 to 1 between each two points, and a column for NULL.

    A ramp's coefficient is how far the curve rises on that stretch, so a ridge penalty keeps curves from zigzagging.
    """

    points: tuple[float, ...]

    def columns(self, values: np.ndarray) -> np.ndarray:
        """[n, columns], centred. NULL takes each ramp's mean, so that it departs from the mean only with evidence."""
        null, points = np.isnan(values), np.array(self.points)
        ramps = ((values[:, None] - points[:-1]) / np.diff(points)).clip(0, 1)
        ramps = np.where(null[:, None], 0, ramps - ramps[~null].sum(axis=0) / max(np.sum(~null), 1))
        return np.column_stack([ramps, _NULL * (null - null.mean())])

    def shape(self, values: np.ndarray, coefficients: np.ndarray) -> Curve:
        """The curve that gives `columns(values) @ coefficients`."""
        null, jump = np.isnan(values), _NULL * coefficients[-1]
        rises = np.vstack([0 * jump, coefficients[:-1].cumsum(axis=0)])
        mean = Curve(self.points, rises, jump).at(values[~null]).mean(axis=0)
        return Curve(self.points, rises - mean - null.mean() * jump, (1 - null.mean()) * jump)


@dataclass(frozen=True)
class Indicators:
    """A column for each of some categories, and one for NULL."""

    points: tuple[str, ...]

    def columns(self, values: np.ndarray) -> np.ndarray:
        found = np.column_stack([np.equal(values, np.array(point, dtype=object)) for point in (*self.points, None)])
        return found - found.mean(axis=0)

    def shape(self, values: np.ndarray, coefficients: np.ndarray) -> Lookup:
        mean = Lookup(self.points, coefficients[:-1], coefficients[-1], 0 * coefficients[-1]).at(values).mean(axis=0)
        null = coefficients[-1] - mean if None in values else 0 * mean
        return Lookup(self.points, coefficients[:-1] - mean, null, -mean)


Basis = Ramps | Indicators


def basis_of(values: np.ndarray, entities: np.ndarray, quantiles: tuple[float, ...] = COARSE) -> Basis | None:
    """None if the values tell no instances apart."""
    if values.dtype == object:
        counts = Counter(value for value, _ in set(zip(values, entities, strict=True)) if value is not None)
        shared = sorted((v for v in counts if counts[v] >= SHARED_BY), key=lambda v: (-counts[v], v))
        return Indicators(tuple(shared[:_MOST_CATEGORIES])) if shared and len(set(values)) > 1 else None
    known = np.sort(values[np.isfinite(values)])
    # Threads add up in any order, which must not make two values of one.
    known = np.round(known, 11 - int(np.log10(np.abs(known).max(initial=0) or 1)))
    if not len(known) or (known[0] == known[-1] and len(known) == len(values)):
        return None
    # Quantiles of all values would fall on one point where most are 0.
    inner = known[(known > known[0]) & (known < known[-1])]
    between = np.quantile(inner, quantiles, method="inverted_cdf") if len(inner) else inner
    points = np.unique([known[0], *between, known[-1]])
    gaps = np.diff(points, prepend=-np.inf, append=np.inf)
    nearest = np.minimum(gaps[:-1], gaps[1:]) if len(points) > 1 else [0.0]
    return Ramps(tuple(sorted({rounded(point, gap, 2) for point, gap in zip(points, nearest, strict=True)})))
