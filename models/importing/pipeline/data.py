"""Comparing a pipeline's features, times and edges with the database's."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from torch import Tensor
from torch_frame import TensorFrame
from torch_frame.data import MultiNestedTensor
from torch_geometric.data import HeteroData

from whyview.models.bundles.manifest import Feature, Manifest, TableInput
from whyview.models.features.cells import encode, value_sql
from whyview.models.features.frames import by_stype
from whyview.models.features.text import KnownTexts
from whyview.models.importing.checkpoint import TIME_DIVISORS
from whyview.models.importing.pipeline.given import Numbering, Pipeline, mismatch
from whyview.models.importing.stock import MISSING_TEXTS
from whyview.sql import trees
from whyview.sql.catalog.paths import relations
from whyview.sql.errors import SchemaMismatchError
from whyview.sql.graph.graph import Graph, among
from whyview.sql.graph.row_cache import select_rows
from whyview.sql.trees import fill

_COMPARED = 100_000
_EMBEDDED = 1000
"""The most rows of a table that are compared, and of a text column, whose embedder may be slow."""


class DataCheck:
    """Each check raises on a mismatch, and notes in `unchecked` what the pipeline does not show."""

    def __init__(self, graph: Graph, manifest: Manifest, pipeline: Pipeline, numbering: Numbering) -> None:
        self._graph, self._manifest, self._pipeline, self._numbering = graph, manifest, pipeline, numbering
        self.unchecked: list[str] = []

    def features(self) -> Manifest:
        """The manifest with whatever makes its features the pipeline's."""
        for data in self._pipeline.parts:
            for table in self._manifest.tables:
                self._numbering.rows(data, table.name)
                _check_columns(table, data[table.name].tf)
        found = self._manifest.with_features(self._fitted)
        embedded = any(f.kind == "text" and not f.stored for table in found.tables for f in table.columns)
        return found.model_copy(update={"embedder": found.embedder if embedded else None})

    def _fitted(self, table: str, feature: Feature) -> Feature:
        if feature not in self._manifest.table(table).columns or feature.dead:
            return feature
        parts = [self._cells(data, table, feature) for data in self._pipeline.parts]
        for candidate in self._candidates(table, feature, parts):
            faults = (self._fault(candidate, values, theirs) for values, theirs in parts)
            if (fault := next(filter(None, faults), None)) is None:
                return candidate
        mend = {
            "text": "Name its embedder, or pass the loader or the whole HeteroData as verify=, which has the vectors.",
            "timestamp": "whyview reads times in UTC: load the column as a TIMESTAMP with the times that training saw.",
        }.get(feature.kind, "Load the data as training saw it, with the rows in the same order.")
        raise mismatch(f"the column {table}.{feature.name} differs ({fault}). {mend}")

    def _cells(self, data: HeteroData, table: str, feature: Feature) -> tuple[pa.Array, np.ndarray]:
        """The database's values and the pipeline's features, for the distinct rows that the model can see."""
        found, places = np.unique(self._numbering.rows(data, table), return_index=True)
        seen = np.flatnonzero(among(self._graph.existing(table), found))
        seen = seen if feature.kind == "text" else seen[:: len(seen) // _COMPARED + 1]
        value = value_sql(self._graph.catalog.tables[table], feature)
        values = select_rows(self._graph, table, {"v": value}, found[seen])["v"]
        return values, _column(data[table].tf, feature)[places[seen]]

    def _candidates(self, table: str, feature: Feature, parts: list[tuple[pa.Array, np.ndarray]]) -> Iterator[Feature]:
        if feature.kind != "text":
            yield feature
            return
        if self._manifest.embedder is not None:
            query = fill(
                "SELECT count(*) > count($v) FROM $t", v=trees.column(feature.name), t=trees.table(table, "main")
            )
            if self._pipeline.graph is None and not any(values.null_count for values, _ in parts):
                (has_nulls,) = self._graph.database.row(query)
                self.unchecked += [f"what NULL in {table}.{feature.name} reads as"] * has_nulls
            yield from (feature.model_copy(update={"missing_text": text}) for text in MISSING_TEXTS)
        if self._pipeline.graph is not None:
            yield feature.storing(KnownTexts.of(*parts[0]))

    def _fault(self, feature: Feature, values: pa.Array, theirs: np.ndarray) -> str | None:
        """A value whose feature differs, in words."""
        if feature.kind == "text" and not feature.stored:
            nulls = np.flatnonzero(values.is_null().to_numpy(zero_copy_only=False))[:1]
            some = np.union1d(nulls, np.arange(0, len(values), len(values) // _EMBEDDED + 1))
            values, theirs = values.take(pa.array(some)), theirs[some]
        try:
            ours = encode(feature, values, self._manifest.embedder)
        except SchemaMismatchError as error:
            return str(error)
        if feature.kind == "multicategorical":
            same = np.array([set(a) == set(b) - {-1} for a, b in zip(ours, theirs, strict=True)], dtype=bool)
        else:
            tolerance = 1e-4 if feature.kind in ("text", "embedding") else 0.0
            same = np.isclose(ours, theirs, 1e-6, tolerance, equal_nan=True).all(axis=tuple(range(1, ours.ndim)))
        if same.all():
            return None
        at = int(same.argmin())
        told = feature.kind in ("numerical", "categorical", "timestamp")
        return f"{ours[at].tolist()} here and {theirs[at].tolist()} there" if told else f"at {values[at].as_py()!r:.60}"

    def time_divisors(self) -> list[int]:
        """Those under which the rows' times are the pipeline's, the manifest's own first."""
        divisors = list(dict.fromkeys([self._manifest.sampling.time_divisor, *TIME_DIVISORS.values()]))
        for data in self._pipeline.parts:
            for table in self._manifest.tables:
                if table.timed != ("time" in data[table.name]) and self._graph.temporal:
                    where = "the database, but not there" if table.timed else "your pipeline, but not in the database"
                    raise mismatch(f"the rows of {table.name} have a time in {where}.")
                if table.timed:
                    divisors = self._fitting(divisors, data, table.name)
        return divisors

    def _fitting(self, divisors: list[int], data: HeteroData, table: str) -> list[int]:
        found, theirs, times = self._numbering.rows(data, table), data[table].time.numpy(), self._graph.times(table)
        assert times is not None and self._graph.horizon is not None
        seen = among(self._graph.existing(table), found)
        if not (divisors := [d for d in divisors if np.array_equal(times[found[seen]] // d, theirs[seen])]):
            raise mismatch(
                f"the times of {table} differ, such as {theirs[seen][0]} there for {times[found[seen]][0]} Unix "
                "seconds. RelBench reads every time column as nanoseconds: give them all the type datetime64[ns]."
            )
        if (theirs[~seen] < self._graph.horizon // divisors[0]).any():
            raise mismatch(f"{table} has rows without a time. RelBench shows those always, and whyview never.")
        return divisors

    def edges(self) -> None:
        known = {relation.edge_type: relation for relation in relations(self._manifest.foreign_keys)}
        for data in self._pipeline.parts:
            for name in set(data.edge_types) ^ set(known):
                side = "the database has no such foreign key, or the task hides it"
                raise mismatch(f"the edge type {name} is on one side only: {'it lacks it' if name in known else side}.")
            for name, relation in known.items():
                key, pair = relation.key, data[name].edge_index.numpy()
                ends = [self._numbering.rows(data, table)[nodes] for table, nodes in zip(name[::2], pair, strict=True)]
                children, parents = ends if relation.to_parent else ends[::-1]
                seen = among(self._graph.existing(key.table), children)
                seen &= among(self._graph.existing(key.parent), parents)
                link = self._graph.link(key)
                whole = data is not self._pipeline.graph or seen.sum() == len(link.linked)
                if not whole or (link.parents_of(children[seen]) != parents[seen]).any():
                    raise mismatch(f"the edges of {key} join other rows there than in the database.")


def _check_columns(table: TableInput, frame: TensorFrame) -> None:
    ours = {kind.value: [feature.name for feature in features] for kind, features in by_stype(table).items()}
    if ours != (theirs := {kind.value: list(names) for kind, names in frame.col_names_dict.items()}):
        raise mismatch(f"the columns of {table.name} are {theirs} there, and {ours} by col_stats.")


def _column(frame: TensorFrame, feature: Feature) -> np.ndarray:
    """In the form that `encode` gives."""
    kind, names = next((kind, names) for kind, names in frame.col_names_dict.items() if feature.name in names)
    found = frame.feat_dict[kind][:, names.index(feature.name)]
    if isinstance(found, MultiNestedTensor):
        parts = np.split(found.values.numpy(), found.offset.numpy()[1:-1])
        return np.fromiter(parts, dtype=object, count=len(frame))
    values = found if isinstance(found, Tensor) else found.values
    return (values.float() if values.is_floating_point() else values).numpy()
