"""Which stored tables and views a query reads, and the types of the values in it."""

from collections.abc import Mapping
from typing import NamedTuple

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Family, find_name, type_family

ZONED = "TIMESTAMP WITH TIME ZONE"


class ValueType(NamedTuple):
    """What is known of a value.

    Attributes:
        name: its type in DuckDB.
        converted: whether the source has another type for it, which `load` changed.
        nulled: whether `load` made some of its values NULL.
        spelled: whether it is text that may have been made of a fraction or a boolean, which systems spell differently.
        respelled: whether it is a foreign key, which `load` made join the rows that it joins in the source.
        row_number_of: the table, if it is the column that `load` added.
    """

    name: str = ""
    converted: bool = False
    nulled: bool = False
    spelled: bool = False
    respelled: bool = False
    row_number_of: str | None = None

    @property
    def family(self) -> Family:
        return type_family(self.name)

    @property
    def is_text(self) -> bool:
        return self.name.startswith(("VARCHAR", "ENUM", "JSON"))

    @property
    def is_time(self) -> bool:
        return self.family in ("date", "timestamp")


Columns = dict[str, ValueType]

_CASTS = {"TEXT": "VARCHAR", "REAL": "FLOAT", "INT": "INTEGER", "TIMESTAMPTZ": ZONED}


def tables_read(select: exp.Select) -> list[exp.Table]:
    """Every mention of one, but not of a table function or of a name that the query's own WITH clauses give."""
    own = {cte.alias.lower() for cte in select.find_all(exp.CTE)}
    named = (table for table in select.find_all(exp.Table) if isinstance(table.this, exp.Identifier))
    return [table for table in named if table.db or table.name.lower() not in own]


def typed(value: exp.Expr, value_type: ValueType) -> exp.Expr:
    value.meta["whyview"] = value_type
    return value


def type_of(value: exp.Expr) -> ValueType:
    """For an expression in a query that `resolve` has been through."""
    if known := value.meta_get("whyview"):
        return known
    if isinstance(value, exp.Alias | exp.Paren | exp.Max | exp.Min | exp.Coalesce):
        return type_of(value.this)
    if isinstance(value, exp.Case):
        return type_of(value.args["ifs"][0].args["true"])
    if isinstance(value, exp.Cast):
        name, inner = trees.text(value.to), type_of(value.this)
        name = _CASTS.get(name, name)
        return ValueType(name, spelled=name == "VARCHAR" and (not inner.name or inner.family == "real"))
    if isinstance(value, exp.Div | exp.Avg | exp.TimeToUnix):
        return ValueType("DOUBLE")
    if isinstance(value, exp.Add | exp.Sub) and isinstance(value.right, exp.Interval):
        return ValueType("TIMESTAMP")
    is_number = value.is_number or isinstance(value, exp.Add | exp.Sub | exp.Mul | exp.Count | exp.Sum | exp.Window)
    return ValueType("NUMBER" if is_number else "")


def resolve(query: exp.Expr, tables: Mapping[str, Columns], outer: Mapping[str, Columns] | None = None) -> Columns:
    """Give each column of `query` its type and its table's spelling, and return the query's own columns.

    `tables` are by name, and `outer` are those that a subquery sees around it, by alias.
    """
    query, tables = query.unnest(), dict(tables)
    for cte in query.ctes if isinstance(query, exp.Query) else []:
        columns = resolve(cte.this, tables, outer)
        tables[find_name(cte.alias, tables) or cte.alias] = {} if cte.alias_column_names else columns
    if isinstance(query, exp.SetOperation):
        resolve(query.right, tables, outer)
        return resolve(query.left, tables, outer)
    if not isinstance(query, exp.Select):
        return {}
    relations = [clause.this for clause in (query.args.get("from_"), *query.args.get("joins", [])) if clause]
    own = {relation.alias_or_name: _columns(relation, tables, outer) for relation in relations}
    visible = own | {alias: columns for alias, columns in (outer or {}).items() if not find_name(alias, own)}
    done = {id(node) for node in (*relations, query.args.get("with_"))}
    for node in query.walk(prune=lambda node: node is not query and (id(node) in done or isinstance(node, exp.Query))):
        if isinstance(node, exp.Column):
            _resolve_column(node, visible)
        elif isinstance(node, exp.Query) and node is not query and id(node) not in done:
            resolve(node, tables, visible)
    starred = {name: known for columns in own.values() for name, known in columns.items() if query.is_star}
    return starred | {output.alias_or_name: type_of(output) for output in query.selects if not output.is_star}


def _columns(relation: exp.Expr, tables: Mapping[str, Columns], outer: Mapping[str, Columns] | None) -> Columns:
    columns: Columns = {}
    if isinstance(series := relation.this, exp.GenerateSeries):
        return dict.fromkeys(relation.alias_column_names, type_of(series.args["start"]))
    if isinstance(relation, exp.Subquery):
        columns = resolve(relation, tables, outer)
    elif isinstance(relation, exp.Table) and relation.db in ("", "main") and (name := find_name(relation.name, tables)):
        relation.set("this", trees.name(name))
        columns = tables[name]
    return {} if relation.alias_column_names else columns


def _resolve_column(column: exp.Column, visible: Mapping[str, Columns]) -> None:
    """Exported names are quoted, so their case must be right."""
    aliases = list(visible)
    if column.table:
        aliases = list(filter(None, [find_name(column.table, visible)]))
        column.set("table", trees.name(aliases[0] if aliases else column.table))
    for alias in aliases:
        if name := find_name(column.name, visible[alias]):
            column.set("this", trees.name(name))
            typed(column, visible[alias][name])
            return
