"""An `Explanation` as `CREATE VIEW` statements."""

from collections.abc import Collection, Iterable, Sequence
from functools import partial
from typing import NamedTuple

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, ForeignKey
from whyview.sql.views.explanation import Explanation

_WIDTH = 100


class ViewStatement(NamedTuple):
    """A view's name and its statement, which ends with a semicolon."""

    name: str
    sql: str


def views(
    explanation: Explanation, catalog: Catalog, entity: str | Sequence[str], joined: bool = False
) -> list[ViewStatement]:
    """One view for each shown table or, if `joined`, for each `entity` table and for each kept join."""
    roots = [entity] if isinstance(entity, str) else entity
    links = [key for key in catalog.foreign_keys if key in explanation.links] if joined else []
    in_a_join = {name for key in links for name in (key.table, key.parent)} - set(roots)
    alone = _in_order(catalog, explanation.tables - in_a_join, roots[0])
    selects = [(name, _table_select(explanation, catalog, name)) for name in alone]
    selects += [(f"{key.table}_{key.parent}", _join_select(explanation, catalog, key)) for key in links]
    taken = set(catalog.stored_names)
    return [statement(trees.unused_name(f"why_{name}", taken), select) for name, select in selects]


def table_views(explanation: Explanation, catalog: Catalog, roots: Sequence[str]) -> dict[str, ViewStatement]:
    """`views` without joins, by table."""
    return dict(zip(_in_order(catalog, explanation.tables, roots[0]), views(explanation, catalog, roots), strict=True))


def _in_order(catalog: Catalog, tables: Collection[str], entity: str) -> list[str]:
    return sorted((name for name in catalog.tables if name in tables), key=lambda name: name != entity)


def script(statements: Iterable[ViewStatement]) -> str:
    return "\n\n".join(view.sql for view in statements) + "\n"


def statement(name: str, select: exp.Select) -> ViewStatement:
    """`CREATE OR REPLACE VIEW name AS select`, with one clause to a line."""
    head = exp.Create(this=trees.table(name), kind="VIEW", replace=True)
    write = trees.writer()
    lines = [f"{write(head)} AS", "SELECT"]
    for position, output in enumerate(select.expressions, start=1):
        item = write(output) + ("," if position < len(select.expressions) else "")
        if position > 1 and len(lines[-1]) + len(item) >= _WIDTH:
            lines.append(" " * len("SELECT"))
        lines[-1] += f" {item}"
    clauses = [select.args["from_"], *(select.args.get("joins") or []), select.args.get("where")]
    lines += [write(clause).strip() for clause in clauses if clause is not None]
    return ViewStatement(name, "\n".join(lines) + ";")


def _table_select(explanation: Explanation, catalog: Catalog, name: str) -> exp.Select:
    # A table without keys may have nothing left to show but that its rows exist.
    outputs: list[exp.Expr] = [trees.column(column) for column in explanation.shown(catalog, name)]
    select = exp.select(*(outputs or [trees.alias(exp.Literal.number(1), "present")])).from_(trees.table(name))
    found = explanation.filter_of(name)
    return select if found is None else select.where(found.tree())


def _join_select(explanation: Explanation, catalog: Catalog, key: ForeignKey) -> exp.Select:
    parent_alias, parent = key.parent, trees.table(key.parent)
    if key.parent == key.table:
        parent_alias = trees.unused_name("parent", {key.table.lower()})
        parent.set("alias", exp.TableAlias(this=trees.name(parent_alias)))
    pairs = list(zip(key.columns, key.parent_columns, strict=True))

    child_columns = explanation.shown(catalog, key.table)
    parent_columns = [c for c in explanation.shown(catalog, key.parent) if (c, c) not in pairs]
    outputs: list[exp.Expr] = [trees.column(column, key.table) for column in child_columns]
    clashing = {column.lower() for column in child_columns}
    taken = clashing | {column.lower() for column in parent_columns}
    for column in parent_columns:
        output: exp.Expr = trees.column(column, parent_alias)
        if column.lower() in clashing:
            output = trees.alias(output, trees.unused_name(f"{parent_alias}_{column}", taken))
        outputs.append(output)

    on = trees.all_of(trees.column(ours, key.table).eq(trees.column(theirs, parent_alias)) for ours, theirs in pairs)
    select = exp.select(*outputs).from_(trees.table(key.table)).join(parent, on=on)
    for name, alias in ((key.table, key.table), (key.parent, parent_alias)):
        if (found := explanation.filter_of(name)) is not None:
            select = select.where(found.tree(partial(trees.column, of=alias)))
    return select
