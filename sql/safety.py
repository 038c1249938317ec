"""Parsing SQL that a user wrote, without running it."""

import logging

import sqlglot
from sqlglot import exp
from sqlglot.errors import ParseError, SqlglotError

from whyview.sql.errors import UnsupportedSQLError, first_line
from whyview.sql.trees import DIALECT

MAX_DEPTH = 200
_MOST_BRACKETS = 40
"""Where sqlglot's parser meets Python's limit on recursion."""

_CHANGES = (exp.DML, exp.DDL, exp.Command, exp.Drop, exp.Alter, exp.Into, exp.Set, exp.Pragma)

# sqlglot logs a warning for a statement that it cannot read; we refuse those with our own message.
logging.getLogger("sqlglot").addFilter(lambda record: "unsupported syntax" not in record.getMessage())


def parse_statements(sql: str, what: str, dialect: str = DIALECT) -> list[exp.Expr]:
    """The statements in `sql`. `what` names the text in errors."""
    too_deep = UnsupportedSQLError(
        f"{what} is nested too deeply: whyview reads {MAX_DEPTH} levels of operators, and about {_MOST_BRACKETS} of "
        "brackets. Write it with fewer levels."
    )
    try:
        parsed = sqlglot.parse(sql, read=dialect)
    except ParseError as error:
        if isinstance(error.__cause__, RecursionError):
            raise too_deep from None
        place = error.errors[0] if error.errors else {}
        where = f" at line {place['line']}, near {place['highlight']!r}" if place.get("line") else ""
        raise UnsupportedSQLError(f"{what} is not valid SQL{where}.") from None
    except RecursionError:
        raise too_deep from None
    except (SqlglotError, ValueError) as error:
        raise UnsupportedSQLError(f"{what} is not valid SQL: {first_line(error)}") from None
    statements = [s for s in parsed if s is not None and not isinstance(s, exp.Semicolon)]
    if any(depth(statement) > MAX_DEPTH for statement in statements):
        raise too_deep
    return statements


def depth(tree: exp.Expr) -> int:
    """The levels in `tree`. A run of ANDs or of ORs is one level, however long."""
    deepest, pending = 0, [(tree, 1)]
    while pending:
        node, level = pending.pop()
        deepest = max(deepest, level)
        for child in node.iter_expressions():
            same_run = isinstance(node, exp.Connector) and type(child) is type(node)
            pending.append((child, level + (not same_run)))
    return deepest


def read_only_query(sql: str, what: str, dialect: str = DIALECT) -> exp.Query:
    """`sql` as one SELECT. The whole tree is checked, since a WITH clause can hide a DELETE."""
    statements = parse_statements(sql, what, dialect)
    if len(statements) != 1 or not isinstance(statements[0], exp.Query):
        raise UnsupportedSQLError(f"{what} must be a single SELECT statement.")
    change = statements[0].find(*_CHANGES)
    if change is not None:
        raise UnsupportedSQLError(f"{what} contains {change.key.upper()}, but it may only read.")
    return statements[0]
