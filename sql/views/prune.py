"""Taking out of a query the layers and the outputs that it does not use, such as a task's split and label."""

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import find_name


def prune(select: exp.Select) -> exp.Select:
    """The same rows, in any order.

    >>> trees.text(prune(trees.fill("SELECT a AS b FROM (SELECT *, md5(a) AS c FROM t ORDER BY c) AS q")))
    'SELECT a AS b FROM t'
    """
    if not _has_only(select, "expressions", "from_") or not isinstance(
        source := select.args["from_"].this, exp.Subquery
    ):
        return select
    inner = source.this
    if not isinstance(inner, exp.Select) or source.alias_column_names or not _is_row_by_row(inner):
        return select
    named = {output.alias_or_name: output.unalias() for output in inner.selects if not output.is_star}
    has_star, outputs = any(output == exp.Star() for output in inner.selects), []
    for output in select.selects:
        column = output.unalias()
        name = find_name(column.name, named)
        # Only one of a star and a name may give the column.
        if not isinstance(column, exp.Column) or column.is_star or has_star == bool(name):
            return select
        value = named[name].copy() if name else trees.column(column.name)
        is_named = isinstance(value, exp.Column) and value.name == output.alias_or_name
        outputs.append(value if is_named else trees.alias(value, output.alias_or_name))
    merged = inner.copy()
    merged.set("expressions", outputs)
    merged.set("order", None)
    # A bare name may mean an output that is now gone.
    bare = {c.name.lower() for c in merged.find_all(exp.Column) if not c.table and c.parent_select is merged}
    return select if bare & {output.alias.lower() for output in inner.selects} else prune(merged)


def _has_only(select: exp.Select, *clauses: str) -> bool:
    return "from_" in select.args and all(key in clauses for key, value in select.args.items() if value)


def _is_row_by_row(select: exp.Select) -> bool:
    """Whether its rows do not depend on its outputs."""
    functions = (f for output in select.selects for f in output.find_all(exp.AggFunc, exp.Explode, exp.Anonymous))
    return _has_only(select, "expressions", "from_", "joins", "where", "order") and all(
        function.parent_select is not select or function.find_ancestor(exp.Window) for function in functions
    )
