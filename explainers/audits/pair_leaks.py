"""A recommender's leak: a table in which the pairs of its labels can already be seen."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from whyview.explainers.measuring.subject import Subject
from whyview.explainers.results.result import Finding
from whyview.sql import trees
from whyview.sql.catalog.catalog import ForeignKey
from whyview.sql.graph.graph import ranges
from whyview.sql.tasks.instances import Instances
from whyview.sql.trees import fill

_LEAKED = 0.5
"""The share of the labels' pairs from which that is an alarm."""


def pair_leaks(subject: Subject, instances: Instances) -> Iterator[Finding]:
    """Earlier rows are history. Only those without a time, or of the very time of the prediction, are suspect."""
    wanted = subject.items.labelled(np.asarray(instances.labels))
    pairs = np.concatenate([at << 32 | rows for at, rows in enumerate(wanted)])
    for ours, theirs in permutations(subject.keys, 2):
        if (ours.parent, ours.table, theirs.parent) != (subject.entity, theirs.table, subject.items.table):
            continue
        if (share := float(np.isin(pairs[pairs >= 0], _shown(subject, instances, ours, theirs)).mean())) >= _LEAKED:
            when = "has no time" if subject.graph.times(ours.table) is None else "has them at the prediction's own time"
            columns = [trees.column(name) for name in (*ours.columns, *theirs.columns)]
            query = fill("SELECT $columns FROM $table LIMIT 50", columns=columns, table=trees.table(ours.table, "main"))
            yield Finding(
                kind="row-leak",
                severity="alarm",
                column=str(theirs),
                message=f"The model can see {share:.0%} of the pairs that it is to predict in {ours.table}, which "
                f"{when}. Check that those rows are known before the outcome is.",
                evidence={"visible_share": share},
                sql=trees.text(query) + ";",
            )


def _shown(subject: Subject, instances: Instances, ours: ForeignKey, theirs: ForeignKey) -> np.ndarray:
    children, start, end = subject.graph.link(ours).children_of(instances.rows)
    places, owners = ranges(start, end - start)
    rows, times = children[places], subject.graph.times(ours.table)
    found = owners << 32 | subject.graph.link(theirs).parents_of(rows)
    return found if times is None or instances.cutoffs is None else found[times[rows] == instances.cutoffs[owners]]
