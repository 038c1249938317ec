"""Column permutations as SQL: which row donates its values to which."""

from collections.abc import Sequence
from functools import partial

from sqlglot import exp

from whyview.sql import rows, trees
from whyview.sql.bijection import bijection, key_list
from whyview.sql.catalog import Catalog
from whyview.sql.perturbation import Scope
from whyview.sql.predicates import term_tree
from whyview.sql.trees import fill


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


def shuffle(
    catalog: Catalog,
    scope: Scope,
    horizon: int | None,
    draws: Sequence[list[int]],
    wanted: exp.Table | None = None,
    dense: int | None = None,
) -> exp.Expr:
    """(draw, r, donor): under the round keys `draws[draw]`, row `r` takes the values of row `donor`.

    Rows outside the scope have no entry. `wanted` is a table of the only rows `r` to answer for.
    `dense` says that the scope is the row ids below that number; with `wanted`, the user's table
    is then not read at all.
    """
    values = exp.Values(
        expressions=[exp.Tuple(expressions=[exp.Literal.number(at), key_list(keys)]) for at, keys in enumerate(draws)],
        alias=exp.TableAlias(this=trees.name("v"), columns=[trees.name("draw"), trees.name("k")]),
    )
    fillers = {"draws": exp.select("*").from_(values), "place": moved("a", trees.column("k", "draws"))}
    if dense is not None and wanted is not None:
        return fill(
            "SELECT draws.draw, a.r, $place AS donor "
            "FROM (SELECT r, r AS i, $size AS n, 0 AS grp FROM $wanted WHERE r < $size) AS a, $draws AS draws",
            wanted=wanted,
            size=dense,
            **fillers,
        )
    table = catalog.tables[scope.table]
    namer = partial(rows.slot, table)
    in_scope = [rows.in_horizon(table, horizon)]
    if scope.outside is not None:
        in_scope.append(
            fill("($kept)" if scope.inverted else "NOT coalesce($kept, FALSE)", kept=scope.outside.tree(namer))
        )
    source = fill(
        "SELECT * FROM $rows AS s WHERE $in_scope", rows=rows.rows(catalog, table.name), in_scope=trees.all_of(in_scope)
    )
    groups = [fill("coalesce($part, FALSE)", part=term_tree(term, namer)) for term in scope.groups]
    return fill(
        "WITH scope AS (SELECT r, grp, i, n FROM $numbered AS s) SELECT m.draw, m.r, b.r AS donor "
        "FROM (SELECT draws.draw, a.r, a.grp, $place AS j FROM scope AS a, $draws AS draws WHERE $asked) AS m "
        "JOIN scope AS b ON b.grp = m.grp AND b.i = m.j",
        numbered=numbered(source, groups),
        asked=exp.true() if wanted is None else fill("a.r IN (SELECT r FROM $wanted)", wanted=wanted),
        **fillers,
    )
