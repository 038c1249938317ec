"""From a study to its terms, and from terms to an additive model."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from whyview.explainers.distill import sample as sampling
from whyview.explainers.distill.candidates import Candidates
from whyview.explainers.distill.regression import Regression, Term
from whyview.explainers.distill.rounding import rounded
from whyview.explainers.distill.selection import Selection, simplified
from whyview.explainers.distill.sources import HOPS, Lead, find_sources
from whyview.explainers.measuring.study import Study
from whyview.sql.aggregates.aggregate import Aggregate
from whyview.sql.aggregates.joins import Target
from whyview.sql.aggregates.run import values
from whyview.sql.aggregates.shapes import Lookup, Shape
from whyview.sql.aggregates.views import Additive
from whyview.sql.catalog.catalog import ColumnRef

_ROUNDS = 3
"""After each round but the last, the variants of its terms join the candidates."""

_DIGITS = 3
"""Contributions are rounded to so many digits of the outputs' standard deviation."""


class TermSearch:
    """Asks the model, and gathers the candidates.

    Attributes:
        too_large: the paths that are skipped.
        coarse: the first candidates of each source whose path is neither too long nor too large.
        names: the entity's own columns that the model uses and that no aggregate can follow.
    """

    def __init__(self, study: Study) -> None:
        self.study, subject = study, study.subject
        self.target = Target.of(subject.database, subject.task)
        instances = sampling.usable(subject, "all", study.options.seed)
        sampling.check_enough(subject, instances)
        study.prepare()
        self.sources = find_sources(study)
        near = [source for source in self.sources if len(source.path) <= HOPS]
        count, self.too_large = sampling.within_reach(subject, instances, near)
        self.sample = sampling.draw(study, instances.take(np.arange(count)))
        self._instances = self.sample.fit.instances
        self._candidates = Candidates(subject, self.target, self._instances)
        self.coarse: dict[Lead, list[Aggregate]] = {}
        for done, source in enumerate(near):
            study.progress("Reading the columns", done / len(near))
            if source.path not in self.too_large:
                self.coarse[source] = self._candidates.coarse(source)
        own = (source.factor for source, found in self.coarse.items() if not found and not source.path)
        self.names = [factor for factor in own if isinstance(factor, ColumnRef)]
        self._fit = Regression(self.sample.fit.outputs, self._instances.rows)
        # Terms that were chosen to follow names would be those that happen to tell the fitted entities apart.
        outputs = (
            sampling.without_columns(study, self._instances, self.names) if self.names else self.sample.fit.outputs
        )
        self._done = 0.0
        self.selection = Selection(Regression(outputs, self._instances.rows), self._tick)

    def terms(self, most: int) -> list[Term]:
        """The most telling first."""
        tried, chosen = dict[Aggregate, bool](), list[Term]()
        offered = [(aggregate, source.share > 0) for source, found in self.coarse.items() for aggregate in found]
        for number in range(_ROUNDS):
            self._done, known = number / (_ROUNDS + 1), len(tried)
            for aggregate, is_driver in offered:
                tried.setdefault(aggregate, is_driver)
            if not (new := list(tried)[known:]):
                break
            found = values(self.study.subject.database, self.target, new, self._instances.keys, self._tick)
            self.selection.add(zip(new, found, map(tried.__getitem__, new), strict=True))
            chosen = self.selection.forward(most)
            offered = [(other, t.is_driver) for t in chosen for other in self._candidates.variants(t.aggregate)]
        self._done = _ROUNDS / (_ROUNDS + 1)
        return self.selection.ordered(self.selection.exchanged(chosen))

    def simplified(self, terms: list[Term]) -> list[Term]:
        return simplified(self._fit, list(map(self._unlimited, terms)), self._tick)

    def _unlimited(self, term: Term) -> Term:
        """Without those of the sampler's limits that change its value for no instance."""
        for limit in term.aggregate.limits:
            plainer = replace(term.aggregate, limits=tuple(other for other in term.aggregate.limits if other != limit))
            (theirs,) = values(self.study.subject.database, self.target, [plainer], self._instances.keys)
            if np.allclose(theirs, term.values, rtol=1e-9, atol=0, equal_nan=True):
                term = replace(term, aggregate=plainer)
        return term

    def model(self, terms: list[Term]) -> Additive:
        """Fitted to the model's own outputs, in round numbers."""
        scale = float(self.sample.fit.outputs.std(axis=0).max())
        round_off = np.vectorize(lambda value: rounded(value, scale, _DIGITS), otypes=[float])
        shapes: dict[Aggregate, Shape] = {}
        for term, coefficients in zip(terms, self._fit.coefficients(terms), strict=True):
            shape = term.basis.shape(term.values, coefficients)
            shape = replace(shape, other=round_off(shape.other)) if isinstance(shape, Lookup) else shape
            shapes[term.aggregate] = replace(shape, heights=round_off(shape.heights), null=round_off(shape.null))
        return Additive(round_off(self._fit.mean), shapes, self.classes)

    @cached_property
    def classes(self) -> tuple[str, ...]:
        count = self.sample.fit.outputs.shape[1]
        return tuple(self.study.subject.class_names(count)) if self.study.outcome.labels_are_names else ()

    def _tick(self) -> None:
        self.study.progress("Choosing terms", self._done)
