"""The few rows that carry a recommender's score for one pair: in words, and as what its views keep."""

from functools import cached_property

import numpy as np

from whyview.explainers.measuring.population import Population
from whyview.explainers.outcomes.pairs import PairReading, PairScore
from whyview.explainers.results.result import Evidence
from whyview.explainers.results.words import counted
from whyview.explainers.scopes.entity import EntityStudy
from whyview.explainers.scopes.evidence import RowGroup, groups_of
from whyview.explainers.scopes.reaching import key_terms, restricted
from whyview.models.runner import UNSCORED
from whyview.sql import trees
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.predicates import term_tree

_MOST_LISTED = 6
_OF_LARGEST, _OF_SPREAD = 0.1, 0.02
"""A group is listed if it moves the score by these parts of the largest move and of the spread."""

_LOSS = 0.1
"""The part of the spread that the views may lose for having fewer rows."""


class PairStudy(EntityStudy):
    outcome: PairScore

    @cached_property
    def population(self) -> Population:
        return self.numbers

    def particulars(self) -> dict[str, object]:
        return {"rank": self.outcome.rank(self.focus.instances), "evidence": list(map(self._evidence, self._listed))}

    def narrowed(self, explanations: list[Explanation]) -> list[Explanation]:
        left_out = self._unneeded(explanations[-1])
        return [restricted(self, explanation, left_out) for explanation in explanations]

    @cached_property
    def _groups(self) -> list[RowGroup]:
        pair = self.focus.instances
        predictor = self.backend.predictor(pair, lambda _: PairReading(UNSCORED), False)
        return groups_of(self.subject, pair, predictor, self.outcome.floor, self.ticker("Taking out rows"))

    @cached_property
    def _listed(self) -> list[RowGroup]:
        """Only the entity's. Taking all its other rows from an item shows the model what it never saw."""
        groups = [group for group in self._groups if group.side == "entity"]
        least = max(_OF_LARGEST * abs(groups[0].effect), _OF_SPREAD * self.population.spread) if groups else 0
        return [group for group in groups if abs(group.effect) > least][:_MOST_LISTED]

    def _evidence(self, group: RowGroup) -> Evidence:
        table = self.subject.catalog.tables[group.key.table]
        label = f"its {counted(len(group.rows), f'{table.name} row')}"
        if group.columns:
            (term,) = key_terms(self.subject, table, group.columns, np.array(group.rows[:1]))
            label += f" with {trees.text(term_tree(term))}"
        label += ", without which the item has no score" * group.decisive
        return Evidence(table=table.name, label=label, effect=group.effect)

    def _unneeded(self, explanation: Explanation) -> list[RowGroup]:
        """The groups that the views can leave out. Those of the entity's that stay double until they are enough."""
        needed = {*self._listed, *(group for group in self._groups if group.of_item)}
        own = sorted((group for group in self._groups if group.side == "entity"), key=lambda group: group not in needed)
        spread, meter, kept = self.population.spread, self.search_meter(0), max(len(needed), 1)
        idle = [group for group in self._groups if group.side == "item" and abs(group.effect) <= _OF_SPREAD * spread]

        def deviation(left_out: list[RowGroup]) -> float:
            plan = self.planner.plan(restricted(self, explanation, [*idle, *left_out]))
            return meter.estimates([plan], self.ticker("Choosing rows"), self.outcome.gap)[0].mean

        allowed = deviation([]) + _LOSS * spread
        while own[kept:] and deviation(own[kept:]) > allowed:
            kept *= 2
        return [*idle, *own[kept:]]
