"""Column permutations as SQL: which row donates its values to which."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog
from whyview.sql.perturbations.bijection import bijection, key_list
from whyview.sql.perturbations.steps import Perturbation, Rewrite, Step
from whyview.sql.trees import fill
from whyview.sql.views.predicates import Filter, Term, term_tree

Permutation = Literal["joint", "independent"]


@dataclass(frozen=True)
class Traders:
    """The rows of `table` that trade values: those within the horizon for which `outside` is not true.

    Rows trade only with rows on which each of `groups` has the same truth. Those are the parts of
    the predicate that sit in columns which do not move; without them a row could move into the view.
    If `inverted`, the rows for which `outside` is true trade instead.
    """

    table: str
    outside: Filter | None = None
    groups: tuple[Term, ...] = ()
    inverted: bool = False


@dataclass(frozen=True)
class Shuffle(Step):
    """`columns` move together among `traders`. `label` picks the permutation.

    It leaves the shape as it is. Its twin is `shuffle` below, run for just the rows that a model has sampled.
    """

    traders: Traders
    columns: tuple[str, ...]
    label: tuple[str, ...]

    noun, resamples = "columns", False

    def on(self, tables: Collection[str]) -> Self | None:
        return self if self.traders.table in tables else None

    def write(self, rewrite: Rewrite) -> None:
        donors = shuffle(rewrite.catalog, self.traders, rewrite.horizon, [rewrite.draw.keys(*self.label)])
        rewrite.donations.append((self.columns, donors))


def shuffles_in(plan: Perturbation) -> Iterator[Shuffle]:
    return (step for step in plan if isinstance(step, Shuffle))


def shuffles_of(traders: Traders, columns: list[str], permutation: Permutation) -> Iterator[Shuffle]:
    """How `columns` move in `traders`. Where a column goes does not depend on which others move."""
    role = "hidden" if traders.outside is None else "outside"
    together = columns
    if permutation == "independent":
        # The predicate's columns stay together, or their new combination might satisfy it.
        together = [column for column in columns if traders.outside and column in traders.outside.columns]
        yield from (Shuffle(traders, (c,), (role, traders.table, c)) for c in columns if c not in together)
    if together:
        yield Shuffle(traders, tuple(together), (role, traders.table))


def numbered(source: exp.Expr, groups: Sequence[exp.Expr] = ()) -> exp.Expr:
    """`source` plus `grp` (the first row of a row's group), `i` (its place there) and `n` (the group's size)."""
    return fill(
        "SELECT *, min(r) OVER (PARTITION BY $groups) AS grp, count(*) OVER (PARTITION BY $groups) AS n, "
        "row_number() OVER (PARTITION BY $groups ORDER BY r) - 1 AS i FROM $source AS s",
        source=source,
        groups=groups,
    )


def moved(of: str, keys: exp.Expr) -> exp.Expr:
    """The place that the bijection gives a row of `numbered` under the alias `of`."""
    return bijection(trees.column("i", of), trees.column("n", of), trees.column("grp", of), keys)


def trading_rows(catalog: Catalog, traders: Traders, horizon: int | None) -> exp.Expr:
    """The rows that trade values, with the columns of `rows.rows`."""
    table = catalog.tables[traders.table]
    tests = [rows.in_horizon(table, horizon)]
    if traders.outside is not None:
        kept = traders.outside.tree(partial(rows.slot, table))
        tests.append(fill("($kept)" if traders.inverted else "NOT coalesce($kept, FALSE)", kept=kept))
    return fill("SELECT * FROM $rows AS s WHERE $tests", rows=rows.rows(catalog, table.name), tests=trees.all_of(tests))


def places(source: exp.Expr, draws: Sequence[list[int]]) -> exp.Expr:
    """(draw, r, grp, j): under the round keys `draws[draw]`, the row `r` of `source` takes from place `j` of its group.

    `source` has the columns of `numbered`. Only its rows are worked on, however large their groups are.
    """
    values = exp.Values(
        expressions=[exp.Tuple(expressions=[exp.Literal.number(at), key_list(keys)]) for at, keys in enumerate(draws)],
        alias=exp.TableAlias(this=trees.name("v"), columns=[trees.name("draw"), trees.name("k")]),
    )
    return fill(
        "SELECT draws.draw, a.r, a.grp, $place AS j FROM $source AS a, $draws AS draws",
        place=moved("a", trees.column("k", "draws")),
        source=source,
        draws=exp.select("*").from_(values),
    )


def shuffle(
    catalog: Catalog, traders: Traders, horizon: int | None, draws: Sequence[list[int]], wanted: exp.Table | None = None
) -> exp.Expr:
    """(draw, r, donor): under the round keys `draws[draw]`, row `r` takes the values of row `donor`.

    Rows that do not trade have no entry. `wanted` is a table of the only rows `r` to answer for.
    """
    namer = partial(rows.slot, catalog.tables[traders.table])
    groups = [fill("coalesce($part, FALSE)", part=term_tree(term, namer)) for term in traders.groups]
    asked = (
        fill("SELECT * FROM scope WHERE r IN (SELECT r FROM $wanted)", wanted=wanted)
        if wanted
        else trees.table("scope")
    )
    return fill(
        "WITH scope AS (SELECT r, grp, i, n FROM $numbered AS s) "
        "SELECT m.draw, m.r, b.r AS donor FROM $places AS m JOIN scope AS b ON b.grp = m.grp AND b.i = m.j",
        numbered=numbered(trading_rows(catalog, traders, horizon), groups),
        places=places(asked, draws),
    )
