"""The few rows that carry a recommender's score for one pair: in words, and as what its views keep."""

import numpy as np

from whyview.explainers.measuring.deviation import gap
from whyview.explainers.measuring.evidence import Group
from whyview.explainers.measuring.job import Job
from whyview.explainers.one_entity import key_terms, restricted
from whyview.explainers.results.result import Evidence
from whyview.explainers.results.summary import counted
from whyview.sql import trees
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.predicates import term_tree

_MOST_LISTED = 6
_OF_LARGEST, _OF_SPREAD = 0.1, 0.05
"""A group is listed if it moves the score by these parts of the largest move and of the spread."""

_LOSS = 0.1
"""The part of the spread that the views may lose for having fewer rows."""


def _listed(job: Job) -> list[Group]:
    score, groups = job.evidence
    moves = [abs(score - group.without) for group in groups]
    least = max(_OF_LARGEST * max(moves, default=0), _OF_SPREAD * job.population.spread)
    return [group for group, moved in zip(groups, moves, strict=True) if moved > least][:_MOST_LISTED]


def evidence(job: Job) -> list[Evidence]:
    assert job.recommender is not None
    subject, found = job.subject, []
    for group in _listed(job):
        table, rows = subject.catalog.tables[group.key.table], counted(len(group.rows), f"{group.key.table} row")
        label = f"its {rows}" if group.side == "entity" else f"the item's {rows} that are not the entity's"
        if group.columns:
            (term,) = key_terms(subject, table, group.columns, np.array(group.rows[:1]))
            label += f" with {trees.text(term_tree(term))}"
        if np.isclose(group.without, job.recommender.floor):
            label += ", without which the item has no score"
        found.append(Evidence(table=table.name, label=label, effect=job.evidence[0] - group.without))
    return found


def unneeded(job: Job, explanation: Explanation) -> list[Group]:
    """The entity's groups of rows that the views can leave out. Those that are kept double until they are enough."""
    groups = [group for group in job.evidence[1] if group.side == "entity"]
    meter, kept = job.search_meter(0), max(sum(group.side == "entity" for group in _listed(job)), 1)

    def deviation(left_out: list[Group]) -> float:
        plan = job.planner.plan(restricted(job, explanation, left_out))
        return meter.estimates([plan], job.ticker("Choosing rows"), gap)[0].mean

    allowed = deviation([]) + _LOSS * job.population.spread
    while groups[kept:] and deviation(groups[kept:]) > allowed:
        kept *= 2
    return groups[kept:]
