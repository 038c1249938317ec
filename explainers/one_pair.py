"""The few rows that carry a recommender's score for one pair: in words, and as what its views keep."""

import numpy as np

from whyview.explainers.measuring.deviation import gap
from whyview.explainers.measuring.evidence import Group
from whyview.explainers.measuring.job import Job
from whyview.explainers.one_entity import key_terms, restricted
from whyview.explainers.results.result import Evidence
from whyview.explainers.results.words import counted
from whyview.sql import trees
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.predicates import term_tree

_MOST_LISTED = 6
_OF_LARGEST, _OF_SPREAD = 0.1, 0.02
"""A group is listed if it moves the score by these parts of the largest move and of the spread."""

_LOSS = 0.1
"""The part of the spread that the views may lose for having fewer rows."""


def _listed(job: Job) -> list[Group]:
    """Only the entity's. Taking all its other rows from an item shows the model what it never saw."""
    groups = [group for group in job.evidence if group.side == "entity"]
    least = max(_OF_LARGEST * abs(groups[0].effect), _OF_SPREAD * job.population.spread) if groups else 0
    return [group for group in groups if abs(group.effect) > least][:_MOST_LISTED]


def evidence(job: Job) -> list[Evidence]:
    subject, found = job.subject, []
    for group in _listed(job):
        table = subject.catalog.tables[group.key.table]
        label = f"its {counted(len(group.rows), f'{table.name} row')}"
        if group.columns:
            (term,) = key_terms(subject, table, group.columns, np.array(group.rows[:1]))
            label += f" with {trees.text(term_tree(term))}"
        label += ", without which the item has no score" * group.decisive
        found.append(Evidence(table=table.name, label=label, effect=group.effect))
    return found


def unneeded(job: Job, explanation: Explanation) -> list[Group]:
    """The groups of rows that the views can leave out. Those of the entity's that stay double until they are enough."""
    needed = {*_listed(job), *(group for group in job.evidence if group.of_item)}
    groups = sorted((group for group in job.evidence if group.side == "entity"), key=lambda group: group not in needed)
    spread, meter, kept = job.population.spread, job.search_meter(0), max(len(needed), 1)
    idle = [group for group in job.evidence if group.side == "item" and abs(group.effect) <= _OF_SPREAD * spread]

    def deviation(left_out: list[Group]) -> float:
        plan = job.planner.plan(restricted(job, explanation, [*idle, *left_out]))
        return meter.estimates([plan], job.ticker("Choosing rows"), gap)[0].mean

    allowed = deviation([]) + _LOSS * spread
    while groups[kept:] and deviation(groups[kept:]) > allowed:
        kept *= 2
    return [*idle, *groups[kept:]]
