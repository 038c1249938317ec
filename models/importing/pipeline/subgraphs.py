"""Comparing a pipeline's sampled subgraphs with ours, and finding the sampler's settings that give them."""

from collections import Counter
from itertools import product

import numpy as np
from torch_geometric.data import HeteroData

from whyview.models.bundles.manifest import Manifest, Sampling
from whyview.models.importing.pipeline.given import Numbering, mismatch
from whyview.models.sampler import Neighbourhoods, Nodes, sample, scramble
from whyview.sql.catalog.paths import relations
from whyview.sql.graph.graph import Graph

_DRAWS = 24
"""An instance's subgraph counts as fixed if so many seeds all give the same."""


def as_given(
    batch: HeteroData, graph: Graph, manifest: Manifest, numbering: Numbering, times: np.ndarray | None
) -> Neighbourhoods:
    """The subgraphs of a disjoint batch, whose instances have these `times`."""
    nodes, edges, entity = {}, {}, manifest.entity_table
    for table in (table.name for table in manifest.tables):
        if len(found := numbering.rows(batch, table)):
            counts = batch[table].get("num_sampled_nodes") or [batch[table].get("batch_size", 0)]
            ends = (*np.cumsum(counts).tolist(), *[len(found)] * (sum(counts) < len(found)))
            own = graph.times(table)
            nodes[table] = Nodes(found, batch[table].batch.numpy(), None if own is None else own[found], ends)
    for relation in relations(manifest.foreign_keys):
        sources, targets = batch[relation.edge_type].edge_index.numpy()
        if len(order := np.argsort(targets, kind="stable")):
            edges[relation] = (sources[order], targets[order])
    return Neighbourhoods(entity, times, nodes, edges)


def fitting_sampler(theirs: Neighbourhoods, graph: Graph, manifest: Manifest) -> tuple[Sampling, np.ndarray]:
    """The settings that could have drawn `theirs`, and [instances] whether they give just that subgraph."""
    given, found, faults = manifest.sampling, [], []
    for strategy, subgraph in product(
        dict.fromkeys([given.strategy, "last", "uniform"]),
        dict.fromkeys([given.subgraph, "directional", "bidirectional"]),
    ):
        sampling = given.model_copy(update={"strategy": strategy, "subgraph": subgraph})
        seeds = theirs.nodes[theirs.entity].rows[: len(theirs)]
        draws = (
            sample(graph, manifest.foreign_keys, sampling, theirs.entity, seeds, theirs.seed_times, seed)
            for seed in range(_DRAWS)
        )
        hashes, counts = zip(*((_hashes(draw), _counts(draw)) for draw in draws), strict=True)
        fixed, same = (np.array(hashes) == hashes[0]).all(axis=0), hashes[0] == _hashes(theirs)
        faults.append(_other_count(_counts(theirs), counts) or ("other rows" if (fixed & ~same).any() else ""))
        found += [] if faults[-1] else [(sampling, fixed)]
    if not found:
        raise mismatch(
            f"with neighbors={list(given.neighbors)}, it samples {faults[0]}, and no temporal_strategy or "
            "subgraph_type mends that. Give the loader's num_neighbors. If those are right, check for time "
            "columns that are not datetime64[ns], with which RelBench sees rows from the future."
        )
    # Drawing at random could give the last rows too, but would not do so every time.
    return max(found, key=lambda each: each[1].sum())


def _hashes(found: Neighbourhoods) -> np.ndarray:
    """[instances] equal for subgraphs with the same edges between the same rows."""
    total = np.zeros(len(found), dtype=np.int64)
    for relation, (sources, targets) in found.edges.items():
        source, target = found.nodes[relation.source], found.nodes[relation.target]
        np.add.at(
            total, target.instances[targets], scramble(hash(relation), source.rows[sources], target.rows[targets])
        )
    return total


def _counts(found: Neighbourhoods) -> Counter[str]:
    return Counter({str(relation.edge_type): len(sources) for relation, (sources, _) in found.edges.items()})


def _other_count(theirs: Counter[str], ours: tuple[Counter[str], ...]) -> str:
    """An edge type with more or fewer edges than chance explains, in words."""
    for name in sorted({*theirs, *ours[0]}):
        counts = np.array([each[name] for each in ours])
        if abs(theirs[name] - counts.mean()) > 6 * counts.std() + counts.any():
            return f"{theirs[name]:,} edges of the type {name} where whyview has about {counts.mean():,.0f}"
    return ""
