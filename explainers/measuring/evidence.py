"""Which rows carry the score of one pair: each group of them is taken out in turn."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from whyview.explainers.measuring.deviation import Predictor, Tick
from whyview.explainers.measuring.subject import Subject
from whyview.models.bundles.manifest import Sampling
from whyview.models.sampling.sampler import sample
from whyview.sql.catalog.catalog import ForeignKey
from whyview.sql.perturbations.plan import UNPERTURBED, Draw, Perturbation, Side
from whyview.sql.tasks.instances import Instances

_MOST_GROUPS = 200
"""Of one table, the latest."""

_MOST_ROWS = 20_000


class Group(NamedTuple):
    """Rows that refer to the entity or to the item through `key`. The entity's agree in `columns`, which name them.

    The pair's score is `without` once they are taken out.
    """

    side: Side
    key: ForeignKey
    columns: tuple[str, ...]
    rows: tuple[int, ...]
    without: float = 0.0


def groups_of(subject: Subject, pair: Instances, predictor: Predictor, tick: Tick) -> tuple[float, list[Group]]:
    """The pair's score, and the groups that the model reads, the one whose loss moves the score most first."""
    groups = list(_groups(subject, pair))
    plans = [UNPERTURBED, *(Perturbation((), (), dropped=(group.key.table, group.rows)) for group in groups)]
    score, *scores = predictor.predict([(plan, Draw(0)) for plan in plans], tick).ravel().tolist()
    found = [group._replace(without=without) for group, without in zip(groups, scores, strict=True)]
    return score, sorted(found, key=lambda group: -abs(score - group.without))


def _groups(subject: Subject, pair: Instances) -> Iterator[Group]:
    """The entity's rows by the item that they refer to, or else one by one. The item's other rows, table by table."""
    item, own = np.asarray(pair.candidates)[0], dict[str, list[int]]()
    read = subject.runner.model.manifest.sampling if subject.runner else Sampling(neighbors=(-1,))
    for key in (key for key in subject.keys if key.parent == subject.entity):
        rows, seen = (_children(subject, key, pair.rows, pair, how) for how in (Sampling(neighbors=(-1,)), read))
        own.setdefault(key.table, []).extend(rows.tolist())
        link = next(
            (k for k in subject.keys if k != key and (k.table, k.parent) == (key.table, subject.items.table)), None
        )
        names = rows if link is None else subject.graph.link(link).parents_of(rows)
        columns = subject.catalog.tables[key.table].primary_key if link is None else link.columns
        latest = list(dict.fromkeys(names[np.isin(rows, seen) & (names >= 0)][::-1].tolist()))
        for at, name in enumerate(latest):
            if at < _MOST_GROUPS or (link is not None and name == item[0]):
                yield Group("entity", key, columns, tuple(rows[names == name].tolist()))
    for key in (key for key in subject.keys if key.parent == subject.items.table and subject.reads_items):
        rows = np.setdiff1d(_children(subject, key, item, pair, Sampling(neighbors=(-1,))), own.get(key.table, []))
        if 0 < len(rows) <= _MOST_ROWS:
            yield Group("item", key, (), tuple(rows.tolist()))


def _children(subject: Subject, key: ForeignKey, parent: np.ndarray, pair: Instances, how: Sampling) -> np.ndarray:
    """Those that are sampled, oldest first."""
    first = how.model_copy(update={"neighbors": how.neighbors[:1], "subgraph": "directional"})
    found = sample(subject.graph, [key], first, key.parent, parent, pair.cutoffs)
    if (key, True) not in found.edges:
        return np.zeros(0, dtype=np.int64)
    nodes, places = found.nodes[key.table], next(sources for hop, (sources, _) in found.edges.items() if hop.to_parent)
    return nodes.rows[places if nodes.times is None else places[np.argsort(nodes.times[places], kind="stable")]]
