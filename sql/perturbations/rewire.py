"""Foreign-key replacement as SQL.

`frequency` permutes the key's values over the rows and then relabels the parents, so the histogram
of fan-outs stays while both the rows and the parents change. `uniform` draws each row's parent by
itself. NULL keys and orphans stay as they are, and so do rows beyond the horizon.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog, ForeignKey
from whyview.sql.perturbations.bijection import MAX_SIZE, bijection, key_list
from whyview.sql.perturbations.shuffle import moved, numbered
from whyview.sql.perturbations.steps import Draw
from whyview.sql.trees import fill

Replacement = Literal["frequency", "uniform"]

_NEW_PARENT = {
    "frequency": "SELECT a.r, a.family, b.relabelled AS j FROM (SELECT r, family, $place AS j FROM linked AS a) AS a "
    "JOIN linked AS b ON b.family = a.family AND b.i = a.j",
    "uniform": "SELECT r, family, $drawn % choices AS j FROM linked",
}


@dataclass(frozen=True)
class Rewire:
    """Each row of `key` gets another parent, one that agrees with the old on the columns not `written`."""

    key: ForeignKey
    written: tuple[str, ...]
    replacement: Replacement

    @property
    def pinned_parent_columns(self) -> tuple[str, ...]:
        pairs = zip(self.key.columns, self.key.parent_columns, strict=True)
        return tuple(theirs for ours, theirs in pairs if ours not in self.written)

    def row_keys(self, draw: Draw) -> list[int]:
        return draw.keys("rows", str(self.key))

    def parent_keys(self, draw: Draw) -> list[int]:
        return draw.keys("parents", str(self.key))


def rewire(catalog: Catalog, name: str, rewires: Sequence[Rewire], horizon: int | None, draw: Draw) -> exp.Expr:
    """`rows.rows(catalog, name)` after `rewires`."""
    table = catalog.tables[name]
    steps: dict[str, exp.Expr] = {}
    latest: dict[str, exp.Expr] = {}
    for step in needed_steps(rewires, [name]):
        child, parent = (latest.get(n) or rows.rows(catalog, n) for n in (step.key.table, step.key.parent))
        label = f"step{len(steps)}"
        steps[label] = _rewired(catalog, step, child, parent, horizon, draw)
        latest[step.key.table] = trees.table(label)
    if not steps:
        return rows.rows(catalog, name)
    time: exp.Expr = trees.column("t")
    if table.time_column is not None:
        time = rows.seconds(rows.slot(table, table.time_column), table.time_unit)
    query = exp.select(trees.column("r"), *rows.slots(table), trees.alias(time, "t")).from_(latest[name])
    for label, step_query in steps.items():
        query = query.with_(label, as_=step_query, copy=False)
    return query


def written(rewires: Sequence[Rewire], table: str) -> set[str]:
    """The key columns of `table` that get other values."""
    return {column for step in rewires if step.key.table == table for column in step.written}


def needed_steps(rewires: Sequence[Rewire], tables: Collection[str]) -> tuple[Rewire, ...]:
    """The tables' own rewirings, and the earlier ones that rewrite what those read."""
    read = {(step.key.table, column) for step in rewires if step.key.table in tables for column in step.written}
    needed = []
    for step in reversed(rewires):
        key = step.key
        if any((key.table, column) in read for column in step.written):
            needed.append(step)
            read.update((key.table, column) for column in key.columns)
            read.update((key.parent, column) for column in key.parent_columns)
    return tuple(reversed(needed))


def _rewired(
    catalog: Catalog, step: Rewire, child: exp.Expr, parent: exp.Expr, horizon: int | None, draw: Draw
) -> exp.Expr:
    key = step.key
    ours, theirs = catalog.tables[key.table], catalog.tables[key.parent]
    outputs = []
    for column in ours.columns:
        value: exp.Expr = rows.slot(ours, column, "c")
        if column in step.written:
            new = rows.slot(theirs, key.parent_columns[key.columns.index(column)], "p")
            value = fill("coalesce(cast_to_type($new, $old), $old)", new=new, old=value)
        outputs.append(trees.alias(value, rows.slot(ours, column).name))
    links = fill(
        "SELECT c.r, p.grp AS family, p.n AS choices, p.relabelled FROM $child AS c JOIN parents AS p ON $linked "
        "WHERE $exists",
        child=child,
        linked=rows.linked(catalog, key, "c", "p"),
        exists=rows.in_horizon(ours, horizon, "c"),
    )
    row_keys = key_list(step.row_keys(draw))
    return fill(
        "WITH parents AS (SELECT *, $relabelled AS relabelled FROM $parents AS a), "
        "linked AS (SELECT * FROM $links AS s) "
        "SELECT c.r, $outputs, c.t FROM $child AS c LEFT JOIN $new AS m ON m.r = c.r "
        "LEFT JOIN parents AS p ON p.grp = m.family AND p.i = m.j",
        parents=numbered(
            rows.first_by_key(theirs, key.parent_columns, parent, horizon),
            [rows.slot(theirs, column) for column in step.pinned_parent_columns],
        ),
        relabelled=moved("a", key_list(step.parent_keys(draw))),
        links=numbered(links, [trees.column("family")]),
        outputs=outputs,
        child=child,
        new=fill(
            _NEW_PARENT[step.replacement],
            place=moved("a", row_keys),
            drawn=bijection(trees.column("r"), exp.Literal.number(MAX_SIZE), exp.Literal.number(0), row_keys),
        ),
    )
