"""Row predicates as immutable values, and their SQL.

A `Filter` is an OR of `Term`s, and a term is an AND of `Condition`s on one column each. The SQL
that is printed is the SQL that is run, so a predicate selects exactly the rows that were scored.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from sqlglot import exp

from whyview.sql import trees

Operator = Literal["=", "<>", "<", "<=", ">", ">=", "is null", "is not null"]

COMPARISONS: dict[Operator, type[exp.Expr]] = {
    "=": exp.EQ,
    "<>": exp.NEQ,
    ">": exp.GT,
    ">=": exp.GTE,
    "<": exp.LT,
    "<=": exp.LTE,
}

Namer = Callable[[str], exp.Expr]
"""Gives the expression that stands for a column."""


@dataclass(frozen=True)
class Value:
    """A literal. `kind` is "number", "string", "boolean", or the type that the string is cast to."""

    text: str
    kind: str

    def tree(self) -> exp.Expr:
        if self.kind == "number":
            return exp.Literal.number(self.text)
        if self.kind == "boolean":
            return exp.Boolean(this=self.text == "true")
        literal = exp.Literal.string(self.text)
        return literal if self.kind == "string" else exp.cast(literal, self.kind, dialect=trees.DIALECT)


@dataclass(frozen=True)
class Condition:
    """`column operator value`, where the two NULL tests have no value."""

    column: str
    operator: Operator
    value: Value | None = None

    def tree(self, namer: Namer) -> exp.Expr:
        if self.value is not None:
            return COMPARISONS[self.operator](this=namer(self.column), expression=self.value.tree())
        is_null = namer(self.column).is_(exp.null())
        return is_null if self.operator == "is null" else is_null.not_()

    def order(self) -> tuple:
        """Sorts by column, numbers by value, a lower bound before an upper one, NULL last."""
        if self.value is None:
            return (self.column, 1, 0.0, "", 0, self.operator)
        number = float(self.value.text) if self.value.kind == "number" else 0.0
        return (self.column, 0, number, self.value.text, list(COMPARISONS).index(self.operator), self.value.kind)


Term = frozenset[Condition]


def term_order(term: Term) -> list[tuple]:
    return sorted(condition.order() for condition in term)


def term_columns(term: Term) -> list[str]:
    return sorted({condition.column for condition in term})


def term_tree(term: Term, namer: Namer = trees.column) -> exp.Expr:
    """The AND of the term's conditions, with two inclusive bounds on one column as BETWEEN."""
    conditions = sorted(term, key=Condition.order)
    if [c.operator for c in conditions] == [">=", "<="] and len(term_columns(term)) == 1:
        low, high = (c.value.tree() for c in conditions if c.value)
        return exp.Between(this=namer(conditions[0].column), low=low, high=high)
    return trees.all_of(condition.tree(namer) for condition in conditions)


@dataclass(frozen=True)
class Filter:
    """The rows of `table` that satisfy any of `terms`. With no terms, no rows."""

    table: str
    terms: frozenset[Term]

    @property
    def columns(self) -> set[str]:
        return {condition.column for term in self.terms for condition in term}

    @property
    def size(self) -> int:
        """One for each value of an IN list, each range and each NULL test."""
        return sum(len(term_columns(term)) for term in self.terms)

    def tree(self, namer: Namer = trees.column) -> exp.Expr:
        """The predicate as a person would write it: terms that differ in one value become an IN list."""
        lists: dict[tuple[str | None, Term], list[Value]] = {}
        for term in sorted(self.terms, key=term_order):
            equal = min((c for c in term if c.operator == "="), key=Condition.order, default=None)
            if equal is None or equal.value is None:
                lists[None, term] = []
            else:
                lists.setdefault((equal.column, term - {equal}), []).append(equal.value)
        return _any_of(_listed(column, values, rest, namer) for (column, rest), values in lists.items())


def _listed(column: str | None, values: list[Value], rest: Term, namer: Namer) -> exp.Expr:
    if column is None:
        return term_tree(rest, namer)
    literals = [value.tree() for value in values]
    test = namer(column).eq(literals[0]) if len(literals) == 1 else namer(column).isin(*literals)
    return trees.all_of([test, *(c.tree(namer) for c in sorted(rest, key=Condition.order))])


def _any_of(alternatives: Iterable[exp.Expr]) -> exp.Expr:
    parts = list(alternatives)
    if not parts:
        return exp.false()
    result = parts[0] if len(parts) == 1 or not isinstance(parts[0], exp.And) else exp.paren(parts[0], copy=False)
    for part in parts[1:]:
        result = exp.Or(this=result, expression=exp.paren(part, copy=False) if isinstance(part, exp.And) else part)
    return result
