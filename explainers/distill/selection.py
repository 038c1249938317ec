"""Choosing terms one by one, for as long as they help on entities that they were not fitted to."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from whyview.explainers.distill.bases import FINE, WIDTH, basis_of
from whyview.explainers.distill.regression import Regression, Term
from whyview.sql.aggregates.aggregate import Aggregate

_SCREENED, _SHORTLIST, _LEADERS = 3000, 12, 3
"""Candidates are compared on so many instances, the best of them on all, and the best of those with finer shapes."""

_TERM_COST, _VALUE_COST, _POINT_COST = 0.002, 0.002, 0.0002
"""The R² that a term must add, each further value in its predicate, and each point of its shape."""

_LUCK = 4.0
"""The best of many constants for a predicate fits some noise: about the squared error of this many entities."""

_CANCELLING, _MOST_CANCELLING = 0.1, 0.02
"""A term must also add this part of the variance that it cancels, up to a limit: some models do take differences."""

_SMALLER = 0.6
"""A term that comes from no driver may be a mere correlate of one, so its gain is multiplied by this."""


class Selection:
    """`tick` is called often."""

    def __init__(self, regression: Regression, tick: Callable[[], None]) -> None:
        self._fit, self._tick = regression, tick
        self.numbers, self._categories, self._seen = list[Term](), list[Term](), set[int]()
        self._screen: np.ndarray = np.zeros((0, WIDTH, min(len(regression.outputs), _SCREENED)), dtype=np.float32)
        self._grams: np.ndarray = np.zeros((0, WIDTH, WIDTH))

    def add(self, candidates: Iterable[tuple[Aggregate, np.ndarray, bool]]) -> None:
        """Each with its values, and whether it is a driver's. Of those with equal values, the first stays."""
        blocks = []
        for aggregate, values, is_driver in candidates:
            if (basis := basis_of(values, self._fit.entities)) is None:
                continue
            if aggregate.is_text:
                self._categories.append(Term(aggregate, values, basis, is_driver))
            elif (digest := hash((values - np.nanmin(values)).astype(np.float32).tobytes())) not in self._seen:
                self._seen.add(digest)
                self.numbers.append(Term(aggregate, values, basis, is_driver))
                columns = basis.columns(values[:_SCREENED]).T.astype(np.float32)
                blocks.append(np.pad(columns, [(0, WIDTH - len(columns)), (0, 0)])[None])
        self._screen = np.concatenate([self._screen, *blocks])
        self._grams = self._screen @ self._screen.transpose(0, 2, 1)

    def forward(self, most: int) -> list[Term]:
        chosen: list[Term] = []
        while len(chosen) < most and (best := self.next_term(chosen)):
            chosen.append(best)
        return chosen

    def next_term(self, chosen: list[Term], *others: Term) -> Term | None:
        """The best one, if any helps. A gain counts less its standard error, so a term must help many entities."""
        self._tick()
        before = self._fit.errors(chosen)
        luck, cancelled = _LUCK * before.sum() / self._fit.effective_entities, self._cancelled(chosen)

        @cache
        def worth(term: Term) -> float:
            gains = before - self._fit.errors([*chosen, term])
            if (gain := gains.sum()) > _TERM_COST:
                gain -= np.clip(_CANCELLING * (self._cancelled([*chosen, term]) - cancelled), 0, _MOST_CANCELLING)
            sure = gain - gains.std() * len(gains) ** 0.5
            return round(_worth(term, sure, luck), 6) if gain > _TERM_COST else 0.0

        leaders = sorted([*others, *self._shortlist(chosen, luck)], key=lambda term: -worth(term))[:_LEADERS]
        finer = (replace(t, basis=basis_of(t.values, self._fit.entities, FINE) or t.basis) for t in leaders)
        best = max([*leaders, *finer], key=worth, default=None)
        return best if best and worth(best) > 0 else None

    def exchanged(self, chosen: list[Term]) -> list[Term]:
        """Each term gives way to a better one, or goes if the later ones have made it idle."""
        for term in list(chosen):
            rest = [other for other in chosen if other is not term]
            chosen = [*rest, *filter(None, [self.next_term(rest, term)])]
        return chosen

    def ordered(self, chosen: list[Term]) -> list[Term]:
        """Each is the one that adds most to those before it."""
        found: list[Term] = []
        while rest := [term for term in chosen if term not in found]:
            found.append(min(rest, key=lambda term: self._fit.errors([*found, term]).sum()))
        return found

    def _cancelled(self, terms: list[Term]) -> float:
        """The variance that pairs of `terms` take from each other."""
        return -self._fit.covariances(terms).clip(max=0).sum()

    def _shortlist(self, chosen: list[Term], luck: float) -> list[Term]:
        """The candidates that would explain most of what `chosen` leaves, by least squares on a part of the rows."""
        count, _, rows = self._screen.shape
        design, outputs = self._fit.design(chosen)[:rows], self._fit.outputs[:rows]
        vectors, sizes, _ = np.linalg.svd(design, full_matrices=False)
        span = vectors[:, sizes > 1e-6 * sizes[0]]
        left = outputs - span @ (span.T @ outputs)
        products = self._screen.reshape(-1, rows) @ np.hstack([span, left]).astype(np.float32)
        overlaps, moments = np.split(products.reshape(count, WIDTH, products.shape[1]), [span.shape[1]], axis=2)
        grams = self._grams - overlaps @ overlaps.transpose(0, 2, 1) + 0.3 * self._fit.per_entity * np.eye(WIDTH)
        gains = (moments * np.linalg.solve(grams, moments)).sum(axis=(1, 2)) / rows
        worths = np.array([_worth(term, gain, luck) for term, gain in zip(self.numbers, gains, strict=True)])
        best = np.sort(np.argsort(-worths, kind="stable")[:_SHORTLIST])
        used = {term.aggregate for term in chosen}
        return [term for term in (*(self.numbers[at] for at in best), *self._categories) if term.aggregate not in used]


def _worth(term: Term, gain: float, luck: float) -> float:
    """The gain, less for what is harder to read, may be `luck`, or may not be the model's."""
    constants = len(term.aggregate.predicate.values) if term.aggregate.predicate else 0
    gain -= luck * constants + _VALUE_COST * max(constants - 1, 0)
    gain -= 0 if term.aggregate.is_text else 2 * _POINT_COST * len(term.basis.points[WIDTH:])
    return gain * (1 if term.is_driver else _SMALLER)


def simplified(fit: Regression, terms: list[Term], tick: Callable[[], None]) -> list[Term]:
    """Without the points that the shapes can spare, the idlest first.

    A point stays if the term needs it before the later terms come, so the first terms keep telling the main story.
    """

    def losses(at: int, term: Term) -> np.ndarray:
        tick()
        return np.array([fit.errors([*terms[:at], term, *later]).sum() for later in ([], terms[at + 1 :])])

    def without(term: Term, point: object) -> Term:
        points = tuple(other for other in term.basis.points if other != point)
        return replace(term, basis=replace(term.basis, points=points))  # type: ignore[arg-type]

    terms = list(terms)
    for at, whole in enumerate(terms):
        if len(points := whole.basis.points) <= (WIDTH if whole.aggregate.is_text else 1):
            continue
        before = losses(at, whole)
        # Any one category could become "all others" at no loss, but only an unremarkable one should.
        costs = np.abs(fit.coefficients(terms)[at][:-1]).sum(axis=1)
        if not whole.aggregate.is_text:
            costs = np.array([losses(at, without(whole, point)).sum() for point in points])
        for point in (points[place] for place in np.argsort(costs, kind="stable")[:-1]):
            if ((after := losses(at, simpler := without(terms[at], point))) - before).max() < _POINT_COST:
                terms[at], before = simpler, after
    return terms
