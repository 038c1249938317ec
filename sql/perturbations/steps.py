"""A perturbation is a tuple of steps. Each step writes its SQL and its fast twin, and the tuple is the cache key."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog, ForeignKey, Table
from whyview.sql.graph.graph import Clock, Graph, Link, Shape
from whyview.sql.perturbations.bijection import round_keys


class Draw(NamedTuple):
    """Names one perturbed database among all that a perturbation can give."""

    seed: int
    sample: int = 0

    def keys(self, *label: str) -> list[int]:
        return round_keys(self.seed, self.sample, *label)


@dataclass
class Rewrite:
    """The query for one perturbed table, as the steps build it.

    Attributes:
        moments: the earliest and the latest time of the instances that will read it.
        source: the table's rows, with the columns of `rows.rows`. The query calls them `kept`.
        donations: columns, each with a query (r, donor) of the rows that take their values from another.
        tests: what a row must meet to stay.
        order: what the rows are sorted by.
    """

    catalog: Catalog
    table: Table
    horizon: int | None
    draw: Draw
    moments: tuple[int, int]
    source: exp.Expr
    donations: list[tuple[tuple[str, ...], exp.Expr]] = field(default_factory=list)
    tests: list[exp.Expr] = field(default_factory=list)
    order: exp.Expr = field(default_factory=lambda: trees.column("r", "kept"))


class Twin(Shape):
    """The shape of a perturbed database, worked out for just the rows that a sampler asks about.

    Attributes:
        shape: its times and links, which a step may wrap.
        rewritten: by table, the key columns that get other values, and what builds a query for the new rows.
    """

    def __init__(self, graph: Graph, plan: "Perturbation", draw: Draw, memo: dict[Hashable, Any] | None = None) -> None:
        """Twins that are given the same `memo` share what they have in common."""
        self.graph, self.draw, self._memo = graph, draw, {} if memo is None else memo
        self.shape: Shape = graph
        self.clocks: dict[str, Clock] = {}
        self.reordered: set[str] = set()
        self.spans: dict[str, int] = {}
        self.rewritten: dict[str, tuple[set[str], Callable[[], exp.Expr]]] = {}
        for step in plan:
            step.imitate(self)

    def remember(self, key: Hashable, build: Callable[[], Any]) -> Any:
        if key not in self._memo:
            self._memo[key] = build()
        return self._memo[key]

    def times(self, table: str) -> np.ndarray | None:
        return self.shape.times(table)

    def link(self, key: ForeignKey) -> Link:
        return self.shape.link(key)


class Step:
    """One way to change a database. Make it a frozen dataclass: caches tell steps apart by their fields."""

    noun: ClassVar[str] = "rows"
    """What it scrambles, for messages."""

    resamples: ClassVar[bool] = True
    """Whether a model may then reach other rows, or see them at other times."""

    timed: ClassVar[bool] = False
    """Whether what it does depends on the time of the instance."""

    def on(self, tables: Collection[str]) -> Self | None:
        """The part of the step that changes any of `tables`."""
        return self

    def write(self, rewrite: Rewrite) -> None:
        """As SQL. It is called only for a table that the step is `on`."""

    def imitate(self, twin: Twin) -> None:
        """As a change of the shape, with the same result as `write`."""


@dataclass(frozen=True)
class TableStep(Step):
    """A step that changes one table."""

    table: str

    def on(self, tables: Collection[str]) -> Self | None:
        return self if self.table in tables else None


Perturbation = tuple[Step, ...]

UNPERTURBED: Perturbation = ()

LAST_MOMENT = (rows.END_OF_TIME, rows.END_OF_TIME)


def steps_on(plan: Perturbation, tables: Collection[str]) -> Perturbation:
    return tuple(part for step in plan if (part := step.on(tables)) is not None)
