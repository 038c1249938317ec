"""From the text of a feature query, as its owner has it, to a tree over this database's tables."""

from collections.abc import Mapping

from sqlglot import exp
from sqlglot.errors import ErrorLevel, SqlglotError

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, find_name
from whyview.sql.catalog.connection import META
from whyview.sql.errors import UnsupportedSQLError, first_line, unknown
from whyview.sql.safety import read_only_query
from whyview.sql.views.translate import DIALECTS

WHAT = "The feature query"
INSTANCES = "instances"

_HIDING_TABLES = ("query", "query_table")


def in_duckdb(sql: str, dialect: str = trees.DIALECT) -> str:
    """The one SELECT `sql` in DuckDB's dialect."""
    if dialect not in DIALECTS:
        raise unknown("dialect", dialect, DIALECTS)
    try:
        query = read_only_query(sql, WHAT, dialect)
    except UnsupportedSQLError as error:
        if "{{" in sql or "{%" in sql:
            raise UnsupportedSQLError(
                f"{WHAT} is a template. Run `dbt compile`, and give the file from target/compiled."
            ) from None
        other = " If it is not DuckDB's SQL, name its dialect." * (dialect == trees.DIALECT and "valid" in str(error))
        raise UnsupportedSQLError(f"{error}{other}") from None
    if dialect == trees.DIALECT:
        return sql
    # Where `/` of whole numbers is whole, it is DuckDB's `//`, which divides any other numbers as `/` does.
    for division in [node for node in query.find_all(exp.Div) if node.args.get("typed")]:
        division.replace(exp.IntDiv(this=division.this, expression=division.expression))
    try:
        return query.sql(trees.DIALECT, pretty=True, unsupported_level=ErrorLevel.RAISE)
    except SqlglotError as error:
        raise UnsupportedSQLError(f"{WHAT} cannot be translated from {dialect}: {first_line(error)}") from None


def read_query(sql: str, catalog: Catalog, instances: exp.Query) -> exp.Query:
    """`sql` with the query `instances` in place of that name, and each of the database's tables as `main.<table>`."""
    query = read_only_query(sql, WHAT)
    if not query.args.get("limit") and not query.args.get("distinct"):
        query.set("order", None)
    for column in query.find_all(exp.Column):
        if column.db and find_name(column.table, [*catalog.tables, INSTANCES]):
            column.set("db", None)
            column.set("catalog", None)
    for table in list(query.find_all(exp.Table)):
        if isinstance(table.this, exp.Anonymous) and table.this.name.lower() in _HIDING_TABLES:
            raise UnsupportedSQLError(f"{WHAT} calls {table.this.name}(), which hides what it reads. Name the table.")
        if not isinstance(table.this, exp.Identifier) or cte_of(table) is not None:
            continue
        name = _table_named(table, catalog)
        if table.name.lower() == INSTANCES and not (table.db and name):
            _put(instances, table)
        elif name is None:
            raise unknown("table in the feature query:", exp.table_name(table, trees.DIALECT), catalog.tables)
        else:
            table.set("alias", table.args.get("alias") or exp.TableAlias(this=table.this.copy()))
            for part, value in (("this", trees.name(name)), ("db", trees.name("main")), ("catalog", None)):
                table.set(part, value)
    return query


def _table_named(table: exp.Table, catalog: Catalog) -> str | None:
    """A table that was loaded from a server also goes by its name there."""
    place = (table.db.lower(), table.name.lower())
    for name, spec in catalog.specs.items():
        if spec.source and (spec.source.namespace.lower(), spec.source.name.lower()) == place:
            return name
    return None if place[0] == META else find_name(table.name, catalog.tables)


def cte_of(table: exp.Table) -> exp.CTE | None:
    """The CTE that `table` names. One cannot see itself or those after it, unless the WITH is recursive."""
    inside: exp.Expr | None = None
    node: exp.Expr | None = None if table.db else table
    while node is not None:
        if isinstance(node, exp.CTE):
            inside = node
        elif (clause := node.args.get("with_")) is not None:
            for cte in clause.expressions:
                if cte is inside and not clause.recursive:
                    break
                if cte.alias.lower() == table.name.lower():
                    return cte
        node = node.parent
    return None


def stored_tables(query: exp.Expr, catalog: Catalog) -> list[tuple[exp.Table, str]]:
    """Each place where a tree from `read_query` reads one of the database's tables, with the table's name."""
    named = ((table, find_name(table.name, catalog.tables)) for table in query.find_all(exp.Table) if table.db)
    return [(table, name) for table, name in named if name]


def reading_from(query: exp.Expr, catalog: Catalog, sources: Mapping[str, exp.Query]) -> exp.Expr:
    """A copy of `query` that reads each of `sources` in place of the table of that name."""
    query = query.copy()
    for table, name in stored_tables(query, catalog):
        if name in sources:
            _put(sources[name], table)
    return query


def _put(source: exp.Query, place: exp.Table) -> None:
    kept = {part: place.args.get(part) for part in ("pivots", "joins", "sample")}
    alias = place.args.get("alias") or exp.TableAlias(this=place.this.copy())
    place.replace(exp.Subquery(this=source.copy(), alias=alias, **kept))
