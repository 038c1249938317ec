"""Which stored tables and views a query reads."""

from sqlglot import exp


def tables_read(select: exp.Select) -> list[exp.Table]:
    """Every mention of one, but not of a table function or of a name that the query's own WITH clauses give."""
    own = {cte.alias.lower() for cte in select.find_all(exp.CTE)}
    named = (table for table in select.find_all(exp.Table) if isinstance(table.this, exp.Identifier))
    return [table for table in named if table.db or table.name.lower() not in own]
