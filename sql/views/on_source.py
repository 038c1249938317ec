"""A view for the database that its tables came from: with their names there, and selecting the same rows."""

import logging
import re

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, find_name
from whyview.sql.catalog.connection import META
from whyview.sql.errors import UnsupportedSQLError
from whyview.sql.trees import fill
from whyview.sql.views.comparisons import Operand, comparable, compare_alike
from whyview.sql.views.lineage import tables_read

logger = logging.getLogger(__name__)


def on_source(select: exp.Select, dialect: str, catalog: Catalog | None) -> exp.Select:
    """`select` for a system of `dialect`. Without a `catalog`, names and literals are all there is to go by."""
    select = select.copy()
    tables = tables_read(select)
    # A distillation has WITH clauses. It casts its numbers itself, and a quoted 0.4 cannot be compared with a count.
    if catalog is None:
        if not select.ctes:
            compare_alike(select, dialect, lambda column: Operand())
        for table in tables:
            if dialect in ("postgres", "mysql") and not table.db and re.fullmatch(r"[^.]+\.[^.]+", table.name):
                _put(table, trees.table(*table.name.split(".")[::-1]))
        return select
    if select.ctes:  # A distillation: it also reads its own views, and qualifies every column of a table.
        tables = [table for table in tables if find_name(table.name, catalog.tables)]
    tables = [table for table in tables if table.db != META]
    named = {table.alias_or_name: catalog.table(table.name).name for table in tables}

    def owner(column: exp.Column) -> str | None:
        aliases = [find_name(column.table, named)] if column.table else [] if select.ctes else list(named)
        return next((named[a] for a in aliases if a and find_name(column.name, catalog.tables[named[a]].columns)), None)

    for column in list(select.find_all(exp.Column)):
        if (name := owner(column)) is not None:
            column.set("this", trees.name(catalog.tables[name].column(column.name)))
            column.set("table", trees.name(find_name(column.table, named) or "") if column.table else None)
            if column.name == catalog.specs[name].row_number:
                _drop_output(select, column, name)
    if not select.ctes:
        compare_alike(select, dialect, lambda column: _operand(catalog, owner(column), column.name))
    for table in tables:
        _put(table, _relation(catalog, named[table.alias_or_name], dialect))
    return select


def _put(table: exp.Table, relation: exp.Expr) -> None:
    """Replace `table`, whose columns keep their qualifier."""
    if table.alias or relation.name != table.name:
        relation.set("alias", exp.TableAlias(this=trees.name(table.alias_or_name)))
    table.replace(relation)


def _drop_output(select: exp.Select, column: exp.Column, table: str) -> None:
    output = column.parent if isinstance(column.parent, exp.Alias) else column
    if output.parent is not select or output.arg_key != "expressions":
        raise UnsupportedSQLError(f"A view depends on {table}.{column.name}, the row number that only `load` gives.")
    logger.warning(
        "%s.%s is the row number that `load` gave, so the exported views do not show it.", table, column.name
    )
    output.pop()
    if not select.expressions:
        select.select(trees.alias(exp.Literal.number(1), "present"), copy=False)


def _operand(catalog: Catalog, name: str | None, column: str) -> Operand:
    if name is None:
        return Operand()
    kind, source = catalog.tables[name].columns[column], catalog.specs[_origin(catalog, name)].source
    if source is None:
        return Operand(kind)
    return Operand(kind, converted=source.types.get(column) != kind, nulled=column in source.nulled)


def _origin(catalog: Catalog, name: str) -> str:
    """The table of the source that holds the columns of `name`."""
    flat = catalog.specs[name].distinct_from
    return name if flat is None else catalog.table(flat).name


def _relation(catalog: Catalog, name: str, dialect: str) -> exp.Expr:
    """The table on the source, or the query for a parent that `load` made of each key's earliest row."""
    table, origin = catalog.tables[name], _origin(catalog, name)
    source = catalog.specs[origin].source
    stored = trees.table(origin) if source is None else trees.table(source.name, source.namespace)
    if origin == name:
        return stored
    keys = [comparable(trees.column(key), _operand(catalog, name, key), dialect) for key in table.primary_key]
    time_column = catalog.tables[origin].time_column
    order = [exp.Ordered(this=trees.column(time_column), nulls_first=False)] if time_column else keys
    place = trees.unused_name("place", set(map(str.lower, table.columns)))
    rows = fill(
        "SELECT $columns FROM (SELECT $columns, $numbered FROM $stored WHERE $filled) AS numbered WHERE $place = 1",
        columns=list(map(trees.column, table.columns)),
        numbered=trees.alias(
            exp.Window(this=exp.RowNumber(), partition_by=keys, order=exp.Order(expressions=order).copy()), place
        ),
        stored=stored,
        filled=trees.all_of(trees.column(key).is_(exp.null()).not_() for key in table.primary_key),
        place=trees.column(place),
    )
    return exp.Subquery(this=rows)
