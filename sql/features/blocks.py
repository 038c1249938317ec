"""A feature query in blocks that can be computed apart, each on just the rows that some instances reach.

Every shortcut is first tried against the whole query on the real tables, and dropped if it changes a value.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.paths import Path
from whyview.sql.features.lineage import Lineage, UntraceableError
from whyview.sql.features.perturbed import PerturbedRows, as_table
from whyview.sql.features.query import Asked, Computed, FeatureQuery, gives
from whyview.sql.features.reading import reading_from, stored_tables
from whyview.sql.features.ties import ties
from whyview.sql.graph.graph import Graph
from whyview.sql.perturbations.rewrite import perturbed_table
from whyview.sql.perturbations.steps import LAST_MOMENT, Draw, Perturbation, Rewrite, Step, steps_on
from whyview.sql.tasks.instances import Instances

_PROBES = 200
_MOST_TEXTS = 64


@dataclass(eq=False)
class Block:
    """Features that read the same tables.

    Attributes:
        reads: by feature, the columns that it needs.
        columns: by table, those that any of the features needs.
        paths: by table, the ways to the only rows that matter. Of a table that has none, all rows do.
        in_memory: whether it can be computed on `PerturbedRows`. None until that has been tried.
    """

    reads: dict[int, tuple[ColumnRef, ...]]
    query: exp.Expr
    columns: dict[str, list[str]]
    paths: Mapping[str, set[Path]]
    in_memory: bool | None = None
    body: str = ""
    texts: dict[object, str | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Change:
    """`plan` under `draw`, for instances within `moments`. `cause_of` and `others` are what `causes` makes of it."""

    plan: Perturbation = ()
    draw: Draw = field(default=Draw(0))
    moments: tuple[int, int] = LAST_MOMENT
    cause_of: Mapping[ColumnRef, Step] = field(default_factory=dict)
    others: Perturbation = ()


class Blocks:
    """The blocks of `features`. `traced` says whether they read just their `columns`, or may read any of those."""

    def __init__(self, query: FeatureQuery, graph: Graph, features: Sequence[int], instances: Instances) -> None:
        """Shortcuts are tried on `instances`."""
        self._query, self._graph, self._catalog = query, graph, graph.catalog
        self._probes = instances
        self._expected = dict(zip(features, query.values(features, instances), strict=True))
        try:
            self.blocks, self.traced = list(self._sliced(features)), True
        except UntraceableError:
            self.blocks, self.traced = [self._whole(features)], False
        self.tables = {table for block in self.blocks for table in block.columns}
        self.columns = {column for block in self.blocks for read in block.reads.values() for column in read}
        self.rows = PerturbedRows(graph, self.columns)

    def _sliced(self, features: Sequence[int]) -> Iterator[Block]:
        lineage, asked = Lineage(self._query, features), self._query.asking(self._probes)
        by_tables: dict[frozenset[str], dict[int, tuple[ColumnRef, ...]]] = {}
        for feature in features:
            needs = lineage.needs([feature])
            by_tables.setdefault(needs.tables, {})[feature] = tuple(sorted(needs.columns))
        for reads in by_tables.values():
            needs, query = lineage.needs(reads), lineage.sliced(list(reads))
            if not gives(partial(self._query.run, trees.text(query), asked), [self._expected[at] for at in reads]):
                raise UntraceableError("a part of it gives other values by itself")
            columns = {
                name: [c for table, c in sorted(needs.columns) if table == name] for name in sorted(needs.tables)
            }
            paths = ties(self._catalog, self._query.task.entity_table, needs, lineage.equalities(needs))
            yield Block(reads, query, columns, paths)

    def _whole(self, features: Sequence[int]) -> Block:
        names = sorted({name for _, name in stored_tables(self._query.tree, self._catalog)})
        columns = {name: list(self._catalog.tables[name].columns) for name in names}
        read = tuple(ColumnRef(name, column) for name in names for column in columns[name])
        return Block(dict.fromkeys(features, read), self._query.selecting(features), columns, {}, in_memory=False)

    def goes_by_causes(self, block: Block, change: Change) -> bool:
        """Whether `compute` works in memory by the change's `cause_of`, and not in SQL by its `plan`."""
        if block.in_memory is None:
            block.in_memory = self._works_in_memory(block)
            if not block.in_memory and block.paths:
                block.paths = {}
                block.in_memory = self._works_in_memory(block)
        return block.in_memory and self._text(block, change) is not None

    def _works_in_memory(self, block: Block) -> bool:
        """Many instances meet the rare cases. A few reach so little that anything taken from other rows shows."""
        count = len(self._probes)
        return all(
            gives(
                partial(self._in_memory, block, self._query.asking(self._probes.take(picks)), Change()),
                [self._expected[feature].take(picks) for feature in block.reads],
            )
            for picks in (np.arange(count), np.unique([0, count // 2]))[: 2 if block.paths else 1]
        )

    def compute(self, block: Block, asked: Asked, change: Change) -> Computed:
        if self.goes_by_causes(block, change):
            return self._in_memory(block, asked, change)
        return self._query.run(trees.text(on_perturbed(block.query, self._graph, change)), asked)

    def _in_memory(self, block: Block, asked: Asked, change: Change) -> Computed:
        inputs: dict[str, pa.Table] = {}
        for at, (name, columns) in enumerate(block.columns.items()):
            paths, draw = block.paths.get(name), change.draw
            wanted = (
                self.rows.reached(asked.rows, paths, change.cause_of, draw) if paths else self.rows.everything(name)
            )
            cause_of = {column: change.cause_of.get(ColumnRef(name, column)) for column in columns}
            timed = bool(steps_on(change.others, [name]))
            inputs[_source(at)] = self.rows.cells(name, wanted, cause_of, draw, change.moments[0], timed)
        return self._query.run(self._text(block, change) or "", asked, inputs)

    def _text(self, block: Block, change: Change) -> str | None:
        """The block's query on what `PerturbedRows` gives. None if a step can only be run as SQL."""
        steps = steps_on(change.others, block.columns)
        key = steps and (steps, change.draw, change.moments)
        if key not in block.texts:
            if len(block.texts) > _MOST_TEXTS:
                block.texts.clear()
            tables = []
            for at, (name, columns) in enumerate(block.columns.items()):
                table, stored = self._catalog.tables[name], rows.rows(self._catalog, name)
                rewrite = Rewrite(self._catalog, table, self._graph.horizon, change.draw, change.moments, stored)
                if (source := as_table(rewrite, _source(at), columns, steps_on(steps, [name]))) is None:
                    return None
                tables.append(exp.CTE(this=source, alias=exp.TableAlias(this=_shown(at).this), materialized=False))
            if not block.body:  # It is long, and the same for any steps.
                shown = {name: exp.select("*").from_(_shown(at)) for at, name in enumerate(block.columns)}
                block.body = trees.text(reading_from(block.query, self._catalog, shown))
            block.texts[key] = f"{trees.text(exp.With(expressions=tables))} {block.body}" if tables else block.body
        return block.texts[key]


def _shown(number: int) -> exp.Table:
    return trees.table(f"whyview_table_{number}")


def _source(number: int) -> str:
    return f"whyview_rows_{number}"


def on_perturbed(query: exp.Expr, graph: Graph, change: Change) -> exp.Expr:
    """`query` on the tables as the SQL of the perturbation rewrites them."""
    catalog, plan = graph.catalog, change.plan
    touched = {name for _, name in stored_tables(query, catalog) if steps_on(plan, [name])}
    rewritten = partial(
        perturbed_table, catalog, plan=plan, horizon=graph.horizon, draw=change.draw, moments=change.moments
    )
    sources = {name: rewritten(name) for name in touched}
    for source in sources.values():
        # Without a join, rows keep their order unsorted.
        if not source.args.get("joins") and isinstance(source.args["order"].expressions[0].this, exp.Column):
            source.set("order", None)
    return reading_from(query, catalog, sources)


def probes(instances: Instances, count: int = _PROBES) -> Instances:
    """Some of `instances`, the same each time."""
    return instances.take(np.sort(np.random.default_rng(0).permutation(len(instances))[:count]))
