"""Column permutations as SQL: which row donates its values to which."""

from collections.abc import Sequence
from functools import partial

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Catalog
from whyview.sql.perturbations.bijection import bijection, key_list
from whyview.sql.perturbations.plan import Scope
from whyview.sql.trees import fill
from whyview.sql.views.predicates import term_tree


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


def scope_rows(catalog: Catalog, scope: Scope, horizon: int | None) -> exp.Expr:
    """The rows that trade values, with the columns of `rows.rows`."""
    table = catalog.tables[scope.table]
    tests = [rows.in_horizon(table, horizon)]
    if scope.outside is not None:
        kept = scope.outside.tree(partial(rows.slot, table))
        tests.append(fill("($kept)" if scope.inverted else "NOT coalesce($kept, FALSE)", kept=kept))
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
    catalog: Catalog, scope: Scope, horizon: int | None, draws: Sequence[list[int]], wanted: exp.Table | None = None
) -> exp.Expr:
    """(draw, r, donor): under the round keys `draws[draw]`, row `r` takes the values of row `donor`.

    Rows outside the scope have no entry. `wanted` is a table of the only rows `r` to answer for.
    """
    namer = partial(rows.slot, catalog.tables[scope.table])
    groups = [fill("coalesce($part, FALSE)", part=term_tree(term, namer)) for term in scope.groups]
    asked = (
        fill("SELECT * FROM scope WHERE r IN (SELECT r FROM $wanted)", wanted=wanted)
        if wanted
        else trees.table("scope")
    )
    return fill(
        "WITH scope AS (SELECT r, grp, i, n FROM $numbered AS s) "
        "SELECT m.draw, m.r, b.r AS donor FROM $places AS m JOIN scope AS b ON b.grp = m.grp AND b.i = m.j",
        numbered=numbered(scope_rows(catalog, scope, horizon), groups),
        places=places(asked, draws),
    )
