"""What can be scrambled by itself: columns, a join, a table's times, or the items' learned vectors."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from whyview.explainers.kinds.network_predictor import Anonymous
from whyview.explainers.measuring.study import Study
from whyview.explainers.measuring.subject import Subject
from whyview.models.bundles.manifest import Sampling
from whyview.models.sampler import sample
from whyview.sql.catalog.catalog import ColumnRef, ForeignKey
from whyview.sql.perturbations.retime import Retime, can_retime, time_source
from whyview.sql.perturbations.shuffle import Shuffle, Traders, shuffles_of
from whyview.sql.perturbations.steps import Perturbation
from whyview.sql.views.explanation import free_columns

_A_FEW_ROWS = Sampling(neighbors=(8, 4))


@dataclass(frozen=True)
class Join:
    """A foreign key, followed by any that share columns with it. Those can only be rewired together."""

    keys: tuple[ForeignKey, ...]


@dataclass(frozen=True)
class Identity:
    """The learned vector that a recommender has for each row of `table`, its items."""

    table: str


@dataclass(frozen=True)
class Group:
    """Columns of one table that are one driver, the strongest first: those of `one_signal`, or else the weak ones."""

    columns: tuple[ColumnRef, ...]
    one_signal: bool = True

    @property
    def table(self) -> str:
        return self.columns[0].table


Factor = Group | Join | Retime | Identity
"""What gets a share."""

Scrambled = Factor | ColumnRef


def identities(subject: Subject) -> list[Identity]:
    """A user's own module may have such vectors too, since its batches number the nodes."""
    items = subject.task.item_table
    return [Identity(items)] if items and (subject.opaque_module or items in subject.vector_tables) else []


def joins(subject: Subject) -> list[Join]:
    groups: list[list[ForeignKey]] = []
    for key in sorted(subject.keys, key=lambda key: -len(key.columns)):
        ours = set(free_columns(subject.catalog, key))
        sharing = (g for g in groups if any(k.table == key.table and ours & set(k.columns) for k in g))
        if (group := next(sharing, None)) is None:
            groups.append([key])
        else:
            group.append(key)
    return [Join(tuple(group)) for group in groups]


def timings(study: Study) -> list[Retime]:
    """One for each time column that dates rows within the model's reach.

    Where the nearest rows are equally old for all instances, as an instance's own row often is, only older
    rows move. Their age tells nothing, and another would only show the model what cannot occur.
    """
    subject, instances = study.subject, study.population.instances
    if instances.times is None:
        return []
    sampling = subject.sampling if min(subject.sampling.neighbors, default=0) >= 0 else _A_FEW_ROWS
    few = instances.take(np.arange(0, len(instances), len(instances) // 100 + 1))
    reached = sample(subject.graph, subject.keys, sampling, subject.entity, few.rows, few.times).nodes
    found: dict[str, Retime] = {}
    for table in subject.tables:
        source, nodes = time_source(subject.catalog, table), reached.get(table)
        if source in found or not can_retime(subject.catalog, source, subject.entity):
            continue
        found[source] = Retime(source)
        if (
            nodes
            and nodes.times is not None
            and few.times is not None
            and subject.time_encoding(table) in (None, "unknown")
        ):
            ages = np.unique((few.times[nodes.instances] - nodes.times)[: next(filter(None, nodes.ends))])
            found[source] = Retime(source, int(ages[0]) + 1 if len(ages) == 1 < len(few) else 0)
    return list(found.values())


class Scrambler:
    """Plans the perturbation that scrambles some factors and nothing else."""

    def __init__(self, study: Study) -> None:
        self._study, self._plans = study, dict[frozenset[ForeignKey], Perturbation]()

    def plan(self, factors: Collection[Scrambled]) -> Perturbation:
        subject = self._study.subject
        factors = {part for factor in factors for part in (factor.columns if isinstance(factor, Group) else [factor])}
        shuffles: list[Shuffle] = []
        for table in sorted({factor.table for factor in factors if isinstance(factor, ColumnRef)}):
            columns = [column for column in subject.columns_of[table] if (table, column) in factors]
            shuffles += shuffles_of(Traders(table), columns, self._study.options.permutation)
        hidden = frozenset(key for factor in factors if isinstance(factor, Join) for key in factor.keys)
        if hidden not in self._plans:
            self._plans[hidden] = self._study.planner.rewiring(hidden)
        retimes = sorted((factor for factor in factors if isinstance(factor, Retime)), key=lambda step: step.table)
        anonymous = [Anonymous(factor.table) for factor in factors if isinstance(factor, Identity)]
        return (*shuffles, *self._plans[hidden], *retimes, *anonymous)
