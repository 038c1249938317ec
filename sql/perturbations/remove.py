"""Taking rows out of a table."""

from dataclasses import dataclass

import numpy as np

from whyview.sql import trees
from whyview.sql.catalog.catalog import ForeignKey
from whyview.sql.graph.graph import Link, Shape, ranges
from whyview.sql.perturbations.steps import Rewrite, TableStep, Twin


@dataclass(frozen=True)
class Remove(TableStep):
    """The rows with these ids go."""

    rows: tuple[int, ...]

    def write(self, rewrite: Rewrite) -> None:
        rewrite.tests.append(trees.column("r", "kept").isin(*self.rows).not_())

    def imitate(self, twin: Twin) -> None:
        twin.shape = _Without(twin.shape, self.table, self.rows)


@dataclass(frozen=True)
class _Without(Shape):
    """`shape` less the `rows` of `table`."""

    shape: Shape
    table: str
    rows: tuple[int, ...]

    def times(self, table: str) -> np.ndarray | None:
        return self.shape.times(table)

    def link(self, key: ForeignKey) -> Link:
        children, parents = (self.rows if table == self.table else () for table in (key.table, key.parent))
        return _Link(self.shape.link(key), children, parents) if children or parents else self.shape.link(key)


@dataclass(frozen=True)
class _Link:
    link: Link
    children: tuple[int, ...]
    parents: tuple[int, ...]

    def parents_of(self, children: np.ndarray) -> np.ndarray:
        parents = self.link.parents_of(children)
        return np.where(np.isin(parents, self.parents), -1, parents)

    def children_of(self, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, start, end = self.link.children_of(parents)
        positions, owners = ranges(start, end - start)
        left = ~np.isin(rows[positions], self.children)
        counts = np.bincount(owners[left], minlength=len(parents))
        return rows[positions[left]], np.cumsum(counts) - counts, np.cumsum(counts)
