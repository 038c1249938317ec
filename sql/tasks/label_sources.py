"""Which of the database's columns give a query's label away."""

from collections.abc import Iterator

from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.optimizer.qualify import qualify
from sqlglot.optimizer.scope import Scope, build_scope
from sqlglot.schema import MappingSchema

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, ColumnRef, find_name


def label_sources(catalog: Catalog, query: exp.Query, position: int) -> dict[ColumnRef, bool] | None:
    """The columns that output number `position` of `query` is computed from, or None if that is unclear.

    A column maps to True if the label reads it row by row, and to False if only through an
    aggregate, a window or a subquery.
    """
    tables: dict[str, object] = {
        table.name.lower(): {column.lower(): "UNKNOWN" for column in table.columns} for table in catalog.tables.values()
    }
    tree = query.copy()
    for name in tree.find_all(exp.Identifier):
        name.set("this", name.this.lower())
    try:
        schema = MappingSchema(tables, dialect=trees.DIALECT, normalize=False)
        scope = build_scope(qualify(tree, schema=schema, dialect=trees.DIALECT, validate_qualify_columns=False))
        if scope is None:
            return None
        origins = list(_of_output(scope, position, True))
    except (SqlglotError, LookupError, ValueError, RecursionError):
        return None
    found: dict[ColumnRef, bool] = {}
    for table_name, column_name, direct in origins:
        table = find_name(table_name, catalog.tables)
        column = table and find_name(column_name, catalog.tables[table].columns)
        if table and column:
            found[ColumnRef(table, column)] = direct or found.get(ColumnRef(table, column), False)
    return found


def _of_output(scope: Scope, position: int, direct: bool) -> Iterator[tuple[str, str, bool]]:
    if isinstance(scope.expression, exp.SetOperation):
        for branch in scope.set_operation_scopes:
            yield from _of_output(branch, position, direct)
    elif isinstance(scope.expression, exp.Select):
        if scope.expression.is_star:
            raise LookupError("a star over unknown columns")
        output = scope.expression.selects[position]
        inner = [found for child in scope.subquery_scopes for found in child.traverse()]
        for column in output.find_all(exp.Column):
            select = column.find_ancestor(exp.Select)
            home = next((found for found in inner if found.expression is select), scope)
            summed = column.find_ancestor(exp.AggFunc, exp.Window, exp.Filter, exp.Select) is not select
            yield from _of_column(home, column, direct and home is scope and not summed)


def _of_column(scope: Scope | None, column: exp.Column, direct: bool) -> Iterator[tuple[str, str, bool]]:
    while scope is not None and column.table not in scope.sources:
        scope = scope.parent
    source = scope and scope.sources[column.table]
    if isinstance(source, exp.Table):
        yield source.name, column.name, direct
    elif isinstance(source, Scope) and isinstance(source.expression, exp.Query):
        yield from _of_output(source, source.expression.named_selects.index(column.name), direct)
