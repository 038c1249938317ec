"""A view for the database that its tables came from: with their names there, and their values as `load` read them."""

import logging
import re

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, find_name
from whyview.sql.errors import UnsupportedSQLError
from whyview.sql.trees import fill
from whyview.sql.views.comparisons import exact, joins_as_source
from whyview.sql.views.lineage import Columns, ValueType, type_of, typed

logger = logging.getLogger(__name__)


def source_dialect(catalog: Catalog | None) -> str | None:
    return next((spec.source.dialect for spec in catalog.specs.values() if spec.source), None) if catalog else None


def source_columns(catalog: Catalog, name: str, dialect: str) -> Columns:
    source, number = catalog.specs[_origin(catalog, name)].source, catalog.specs[name].row_number
    is_server = source is not None and source.dialect == dialect != trees.DIALECT
    keys = {column for key in catalog.tables[name].foreign_keys for column in key.columns}
    return {
        column: ValueType(kind, source.types.get(column) != kind, column in source.nulled, respelled=column in keys)
        if source and is_server
        else ValueType(kind)
        for column, kind in catalog.tables[name].columns.items()
    } | ({number: ValueType("BIGINT", row_number_of=name)} if number else {})


def read_as_loaded(select: exp.Select, dialect: str) -> None:
    """Wherever `select` computes with a column, let it use the value that `load` stored."""
    for column in list(select.find_all(exp.Column)):
        if table := type_of(column).row_number_of:
            _drop_output(select, column, table)
        elif not isinstance(column.parent, exp.Select | exp.Alias | exp.Group) and not joins_as_source(column.parent):
            column.replace(_loaded(column, dialect))


def put_on_source(table: exp.Table, dialect: str, catalog: Catalog | None) -> None:
    """Without a `catalog`, the name is all there is to go by."""
    schema = None if table.db == "main" and dialect != trees.DIALECT else table.db or None
    if catalog is not None and table.db in ("", "main"):
        # A task may read a table of the file that the schema leaves out.
        is_unlisted = table.name.lower() in catalog.stored_names and not find_name(table.name, catalog.tables)
        relation = (
            trees.table(table.name) if is_unlisted else _relation(catalog, catalog.table(table.name).name, dialect)
        )
    elif dialect in ("postgres", "mysql") and not schema and re.fullmatch(r"[^.]+\.[^.]+", table.name):
        relation = trees.table(*table.name.split(".")[::-1])
    elif dialect == "sqlite" and schema:
        # A view there cannot read another schema.
        relation = trees.table(f"{table.db}_{table.name}")
    else:
        relation = trees.table(table.name, schema, table.catalog or None)
    if table.alias or relation.name != table.name:
        relation.set("alias", table.args.get("alias") or exp.TableAlias(this=trees.name(table.name)))
    table.replace(relation)


def _loaded(column: exp.Expr, dialect: str) -> exp.Expr:
    known, value = type_of(column), column.copy()
    loaded = value
    if known.nulled and dialect == "postgres":
        loaded = fill("NULLIF($v, 'NaN')", v=value)
    elif known.nulled:
        parts = (exp.Extract(this=exp.var(part), expression=value.copy()) for part in ("MONTH", "DAY"))
        loaded = fill("CASE WHEN $valid THEN $v END", valid=trees.all_of(part > 0 for part in parts), v=value)
    if known.converted and not (known.is_text and dialect == "mysql"):
        loaded = exp.cast(loaded, "TEXT" if known.is_text else known.name, dialect=trees.DIALECT)
    return typed(loaded, known._replace(converted=False, nulled=False))


def _drop_output(select: exp.Select, column: exp.Column, table: str) -> None:
    output = column.parent if isinstance(column.parent, exp.Alias) else column
    if output.parent is not select or output.arg_key != "expressions":
        raise UnsupportedSQLError(f"it depends on {table}.{column.name}, the row number that only `load` gives")
    logger.warning(
        "%s.%s is the row number that `load` gave, so the exported views do not show it.", table, column.name
    )
    output.pop()
    if not select.expressions:
        select.select(trees.alias(exp.Literal.number(1), "present"), copy=False)


def _origin(catalog: Catalog, name: str) -> str:
    """The table of the source that holds the columns of `name`."""
    flat = catalog.specs[name].distinct_from
    return name if flat is None else catalog.table(flat).name


def _relation(catalog: Catalog, name: str, dialect: str) -> exp.Expr:
    """The table on the source, or the query for a parent that `load` made of each key's earliest row."""
    table, origin = catalog.tables[name], _origin(catalog, name)
    source = catalog.specs[origin].source
    stored = trees.table(origin) if source is None else trees.table(source.name, source.namespace)
    if stored.db == "main" and dialect != trees.DIALECT:
        stored.set("db", None)
    if origin == name:
        return stored
    columns = source_columns(catalog, name, dialect)
    keys = [exact(_loaded(typed(trees.column(key), columns[key]), dialect), dialect) for key in table.primary_key]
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
