"""A WHERE clause as an OR of terms. Anything else than comparing a column with a constant is refused."""

from collections.abc import Callable
from itertools import product

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import type_family
from whyview.sql.errors import UnsupportedSQLError
from whyview.sql.views.predicates import COMPARISONS, Condition, Operator, Term, Value

MAX_TERMS = 20_000

Resolver = Callable[[exp.Column], tuple[str, str]]
"""Gives a column's name as the table spells it, and its DuckDB type."""

_OPERATORS = {kind: operator for operator, kind in COMPARISONS.items()}
_NEGATED: dict[Operator, Operator] = {"=": "<>", "<>": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_MIRRORED: dict[Operator, Operator] = {"=": "=", "<>": "<>", "<": ">", ">": "<", "<=": ">=", ">=": "<="}

ALWAYS: frozenset[Term] = frozenset([frozenset()])
NEVER: frozenset[Term] = frozenset()


def refuse(node: exp.Expr, place: str) -> UnsupportedSQLError:
    """An error that names the construct at `node`."""
    if isinstance(node, exp.Query | exp.Exists) or (isinstance(node, exp.In) and node.args.get("query")):
        construct = "a subquery"
    elif isinstance(node, exp.Window):
        construct = "a window function"
    elif isinstance(node, exp.AggFunc):
        construct = "an aggregate function"
    elif isinstance(node, exp.Cast | exp.Case | exp.Like | exp.ILike | exp.Collate):
        construct = node.key.upper()
    else:
        construct = "a function call" if isinstance(node, exp.Func) else "an expression"
    sql = trees.text(node)
    return UnsupportedSQLError(f"{construct} in {place} is not supported: {sql[:80]}{'...' * (len(sql) > 80)}")


def bare(node: exp.Expr) -> exp.Expr:
    """`node` without its parentheses."""
    while isinstance(node, exp.Paren):
        node = node.this
    return node


def operands(node: exp.Expr, kind: type[exp.Connector]) -> list[exp.Expr]:
    """The operands of a run of ANDs or of ORs, left to right."""
    found, pending = [], [node]
    while pending:
        part = bare(pending.pop())
        if isinstance(part, kind):
            pending += [part.expression, part.this]
        else:
            found.append(part)
    return found


def both(parts: list[frozenset[Term]]) -> frozenset[Term]:
    """The AND of `parts`, multiplied out."""
    result = ALWAYS
    for part in parts:
        if len(result) * len(part) > MAX_TERMS:
            raise UnsupportedSQLError(f"a WHERE clause of more than {MAX_TERMS} alternatives is not supported")
        result = frozenset(left | right for left, right in product(result, part))
    return result


def either(parts: list[frozenset[Term]]) -> frozenset[Term]:
    """The OR of `parts`."""
    result = NEVER.union(*parts)
    return ALWAYS if result >= ALWAYS else result


def parse_predicate(node: exp.Expr, resolve: Resolver, negated: bool = False) -> frozenset[Term]:
    """The terms that are true exactly where `node` is true, or where it is false if `negated`."""
    node = bare(node)
    every, some = (either, both) if negated else (both, either)

    def compare(column: exp.Expr, operator: Operator, literal: exp.Expr) -> frozenset[Term]:
        condition = Condition(_column(column, resolve), _NEGATED[operator] if negated else operator, _value(literal))
        return frozenset([frozenset([condition])])

    if isinstance(node, exp.Not):
        return parse_predicate(node.this, resolve, not negated)
    if isinstance(node, exp.And | exp.Or):
        parts = [parse_predicate(part, resolve, negated) for part in operands(node, type(node))]
        return every(parts) if isinstance(node, exp.And) else some(parts)
    if isinstance(node, exp.Boolean):
        return ALWAYS if node.this != negated else NEVER
    if isinstance(node, exp.Column) and resolve(node)[1] == "BOOLEAN":
        return frozenset([frozenset([_is(resolve(node)[0], not negated)])])
    if type(node) in _OPERATORS:
        operator = _OPERATORS[type(node)]
        if isinstance(bare(node.expression), exp.Column) and not isinstance(bare(node.this), exp.Column):
            return compare(node.expression, _MIRRORED[operator], node.this)
        return compare(node.this, operator, node.expression)
    if isinstance(node, exp.Between) and not node.args.get("symmetric"):
        return every([compare(node.this, ">=", node.args["low"]), compare(node.this, "<=", node.args["high"])])
    if isinstance(node, exp.In) and node.expressions:
        return some([compare(node.this, "=", item) for item in node.expressions])
    if isinstance(node, exp.Is):
        return _parse_is(node, resolve, negated != bool(node.args.get("negate")))
    raise refuse(node, "WHERE")


def _parse_is(node: exp.Is, resolve: Resolver, negated: bool) -> frozenset[Term]:
    name = _column(node.this, resolve)
    if isinstance(node.expression, exp.Null):
        conditions = [Condition(name, "is not null" if negated else "is null")]
    elif isinstance(node.expression, exp.Boolean) and resolve(next(node.find_all(exp.Column)))[1] == "BOOLEAN":
        truth = node.expression.this
        conditions = [_is(name, not truth), Condition(name, "is null")] if negated else [_is(name, truth)]
    else:
        raise refuse(node, "WHERE")
    return frozenset(frozenset([condition]) for condition in conditions)


def _is(column: str, truth: bool) -> Condition:
    return Condition(column, "=", Value(str(truth).lower(), "boolean"))


def _column(node: exp.Expr, resolve: Resolver) -> str:
    node = bare(node)
    if not isinstance(node, exp.Column):
        raise refuse(node, "WHERE")
    return resolve(node)[0]


def _value(node: exp.Expr) -> Value:
    node = bare(node)
    if isinstance(node, exp.Literal):
        return Value(node.name, "string") if node.is_string else Value(node.name.replace("_", ""), "number")
    if isinstance(node, exp.Neg) and isinstance(node.this, exp.Literal) and not node.this.is_string:
        return Value(f"-{_value(node.this).text}", "number")
    if isinstance(node, exp.Boolean):
        return Value(str(node.this).lower(), "boolean")
    if type(node) is exp.Cast and node.this.is_string and type_family(trees.text(node.to)) in ("date", "timestamp"):
        return Value(node.this.name, trees.text(node.to))
    if isinstance(node, exp.Column):
        raise UnsupportedSQLError(f"a comparison of two columns that is no foreign key is not supported: {node.parent}")
    if isinstance(node, exp.Null):
        raise UnsupportedSQLError("a comparison with NULL is not supported; write IS NULL")
    raise refuse(node, "WHERE")
