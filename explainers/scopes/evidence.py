"""Which rows carry the score of one pair: each group of them is taken out in turn."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from whyview.explainers.measuring.subject import Predictor, Side, Subject, Tick
from whyview.models.bundles.manifest import Sampling
from whyview.models.runner import UNSCORED
from whyview.models.sampler import sample
from whyview.sql.catalog.catalog import ForeignKey
from whyview.sql.catalog.paths import Relation
from whyview.sql.perturbations.remove import Remove
from whyview.sql.perturbations.steps import UNPERTURBED, Draw
from whyview.sql.tasks.instances import Instances

_MOST_GROUPS = 200
"""Of one table, the latest."""

_MOST_ROWS = 20_000
_ALL = Sampling(neighbors=(-1,))


class RowGroup(NamedTuple):
    """Rows that refer through `key` to the entity or to the item. `columns` tell them from others that do.

    Attributes:
        of_item: whether they are the entity's rows of the very item.
        effect: how much lower the pair's score is without them.
        decisive: whether it then has no score.
    """

    side: Side
    key: ForeignKey
    columns: tuple[str, ...]
    rows: tuple[int, ...]
    of_item: bool = False
    effect: float = 0.0
    decisive: bool = False


def groups_of(subject: Subject, pair: Instances, predictor: Predictor, floor: float, tick: Tick) -> list[RowGroup]:
    """The largest effect first. `predictor` gives `UNSCORED` for no score, which counts as `floor`."""
    groups = list(_groups(subject, pair))
    plans = [UNPERTURBED, *((Remove(group.key.table, group.rows),) for group in groups)]
    score, *scores = predictor.predict([(plan, Draw(0)) for plan in plans], tick).ravel().tolist()
    measured = (
        group._replace(effect=score - (min(floor, score - 1) if left == UNSCORED else left), decisive=left == UNSCORED)
        for group, left in zip(groups, scores, strict=True)
    )
    return sorted(measured, key=lambda group: -abs(group.effect))


def _groups(subject: Subject, pair: Instances) -> Iterator[RowGroup]:
    """The entity's rows by the item that they refer to, or else one by one. Others' rows of the item, all together."""
    item, read = np.asarray(pair.candidates)[0], subject.sampling
    for key in (key for key in subject.keys if key.parent == subject.entity):
        rows, seen = (_children(subject, key, pair.rows, pair.cutoffs, how) for how in (_ALL, read))
        links = (other for other in subject.keys if (other.table, other.parent) == (key.table, subject.items.table))
        link = next((other for other in links if other != key), None)
        names = rows if link is None else subject.graph.link(link).parents_of(rows)
        columns = subject.catalog.tables[key.table].primary_key if link is None else link.columns
        for at, name in enumerate(dict.fromkeys(names[np.isin(rows, seen) & (names >= 0)][::-1].tolist())):
            if (of_item := link is not None and name == item[0]) or at < _MOST_GROUPS:
                yield RowGroup("entity", key, columns, tuple(rows[names == name].tolist()), of_item)
        if link is not None and subject.reads_items:
            others = np.setdiff1d(_children(subject, link, item, pair.cutoffs, _ALL), rows)
            if 0 < len(others) <= _MOST_ROWS:
                yield RowGroup("item", link, key.columns, tuple(others.tolist()))


def _children(
    subject: Subject, key: ForeignKey, parent: np.ndarray, time: np.ndarray | None, how: Sampling
) -> np.ndarray:
    """Those that are sampled, oldest first."""
    first = how.model_copy(update={"neighbors": how.neighbors[:1], "subgraph": "directional"})
    sampled = sample(subject.graph, [key], first, key.parent, parent, time)
    if (hop := Relation(key, to_parent=True)) not in sampled.edges:
        return np.zeros(0, dtype=np.int64)
    nodes, (places, _) = sampled.nodes[key.table], sampled.edges[hop]
    return nodes.rows[places if nodes.times is None else places[np.argsort(nodes.times[places], kind="stable")]]
