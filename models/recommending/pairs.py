"""Which outputs of a network make the score of which pair."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from whyview.models.sampler import Neighbourhoods, Pairs, Seeds
from whyview.sql.graph.graph import ranges
from whyview.sql.tasks.instances import Instances


class Scores(NamedTuple):
    """[instances, items] rows of the item table, and their scores. No item is -1, and no score is -inf."""

    items: np.ndarray
    values: np.ndarray

    def best(self, count: int) -> "Scores":
        """Each instance's top `count`, best first. Among equal scores, the item that comes first here wins."""
        items, values = self
        if values.shape[1] > count:
            least = np.partition(values, -count, axis=1)[:, -count, None]
            above, level = values > least, values == least
            chosen = above | level & (level.cumsum(axis=1) <= count - above.sum(axis=1, keepdims=True))
            items, values = items[chosen].reshape(-1, count), values[chosen].reshape(-1, count)
        order, missing = np.argsort(-values, axis=1, kind="stable"), ((0, 0), (0, count - values.shape[1]))
        values = np.pad(np.take_along_axis(values, order, 1), missing, constant_values=-np.inf)
        return Scores(np.where(values > -np.inf, np.pad(np.take_along_axis(items, order, 1), missing), -1), values)

    def of(self, wanted: np.ndarray) -> np.ndarray:
        """The scores of [instances, n] items. The items here must be in ascending order."""
        return np.append(self.values.ravel(), -np.inf)[_places(self.items, wanted)]


def _places(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each item that is `wanted` for an instance is among the flattened `known`, or -1."""
    owners = np.arange(len(known))[:, None] << 32
    codes, asked = (owners | known & 0xFFFFFFFF).ravel(), owners | wanted & 0xFFFFFFFF
    found = np.searchsorted(codes, asked).clip(max=len(codes) - 1)
    return np.where((codes[found] == asked) & (wanted >= 0), found, -1)


def padded(values: np.ndarray, owners: np.ndarray, count: int) -> np.ndarray:
    """[count, most] each owner's `values` and then -1s. `owners` are in ascending order."""
    sizes = np.bincount(owners, minlength=count)
    found = np.full((count, max(sizes.max(initial=0), 1)), -1)
    found[owners, ranges(np.zeros_like(sizes), sizes)[0]] = values
    return found


def item_seeds(table: str, instances: Instances) -> tuple[Seeds, Pairs]:
    """For two towers: each candidate once for each time at which it is asked about."""
    items, cutoffs = instances.candidates, instances.cutoffs
    assert items is not None, "two towers score the items that they are asked about"
    times, moments = np.unique(np.zeros(len(items)) if cutoffs is None else cutoffs, return_inverse=True)
    codes, places = np.unique(moments[:, None] << 32 | np.where(items < 0, items.max(), items), return_inverse=True)
    seeds = Seeds(table, codes & 0xFFFFFFFF, None if cutoffs is None else times[codes >> 32])
    return seeds, Pairs(items, places.reshape(items.shape))


def with_sampled_pairs(found: Neighbourhoods, table: str, candidates: np.ndarray | None) -> Neighbourhoods:
    """For an ID-GNN, which scores the items in each instance's subgraph: all of those, or just the `candidates`."""
    nodes = found.nodes.get(table)
    rows, owners = (nodes.rows, nodes.instances) if nodes else (np.zeros(0, dtype=np.int64),) * 2
    order = np.lexsort((rows, owners))
    items, places = (padded(values, owners[order], len(found)) for values in (rows[order], order))
    if candidates is not None:
        places = np.append(places.ravel(), -1)[_places(items, candidates)]
        items = np.where(places < 0, -1, candidates)
    return replace(found, read=table, pairs=Pairs(items, places))


def pair_scores(found: Neighbourhoods, outputs: Tensor) -> Tensor:
    """[instances, items] for `found.pairs`, from the network's `outputs`. It is -inf where there is no item."""
    assert found.pairs is not None
    items, places = (torch.from_numpy(array).to(outputs.device) for array in found.pairs)
    if found.read is None:
        scores = (outputs[: len(items)] @ outputs[len(items) :].T).gather(1, places)
    else:
        scores = torch.cat([outputs[:, 0], outputs.new_zeros(1)])[places]
    return scores.masked_fill(items < 0, -torch.inf)
