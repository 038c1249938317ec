"""Building blocks for sqlglot trees. Names and values enter SQL only through these."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache

import duckdb
import sqlglot
from sqlglot import exp
from sqlglot.dialects.duckdb import DuckDB

DIALECT = "duckdb"

Filler = exp.Expr | int | Sequence[exp.Expr]


@cache
def _keywords() -> frozenset[str]:
    """Words that DuckDB or sqlglot would not read as a plain name."""
    with duckdb.connect() as connection:
        rows = connection.execute(
            "SELECT keyword_name FROM duckdb_keywords() WHERE keyword_category <> 'unreserved'"
        ).fetchall()
    words = [row[0] for row in rows] + list(DuckDB.parser_class.NO_PAREN_FUNCTION_PARSERS)
    words += [word for phrase in DuckDB.tokenizer_class.KEYWORDS for word in phrase.split()]
    return frozenset(word.lower() for word in words)


def name(text: str) -> exp.Identifier:
    """An identifier, in quotes only where it needs them."""
    plain = re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", text) and text.lower() not in _keywords()
    return exp.Identifier(this=text, quoted=not plain)


def column(text: str, of: str | None = None) -> exp.Column:
    """A column, qualified by the table or alias `of` if given."""
    return exp.Column(this=name(text), table=None if of is None else name(of))


def table(text: str, schema: str | None = None, catalog: str | None = None) -> exp.Table:
    """A table, qualified as far as given."""
    return exp.Table(this=name(text), db=schema and name(schema), catalog=catalog and name(catalog))


def alias(value: exp.Expr, text: str) -> exp.Alias:
    """`value AS text`."""
    return exp.Alias(this=value, alias=name(text))


def string(text: str) -> exp.Expr:
    """A string literal. SQL text cannot hold a NUL character, so that is spelled `chr(0)`."""
    first, *rest = text.split("\0")
    literal: exp.Expr = exp.Literal.string(first)
    for part in rest:
        literal = fill("($left || chr(0) || $right)", left=literal, right=exp.Literal.string(part))
    return literal


def all_of(conditions: Iterable[exp.Expr]) -> exp.Expr:
    """The conjunction, which is TRUE for no conditions."""
    parts = list(conditions)
    return exp.and_(*parts, copy=False) if parts else exp.true()


@cache
def _template(text: str) -> exp.Expr:
    return sqlglot.parse_one(text, read=DIALECT)


def fill(template: str, /, **fillers: Filler) -> exp.Expr:
    """Parse a constant `template` and put trees where it has `$placeholders`.

    A sequence is spliced into the list that holds its placeholder. A table or a query may stand
    in a FROM clause, where it takes the placeholder's alias.

    >>> text(fill("SELECT $columns FROM $source AS s", columns=[column("a b")], source=table("t")))
    'SELECT "a b" FROM t AS s'
    """
    tree = _template(template).copy()
    if isinstance(tree, exp.Placeholder) and isinstance(whole := fillers[tree.name], exp.Expr):
        return whole.copy()
    for hole in list(tree.find_all(exp.Placeholder)):
        filler = fillers[hole.name]
        if isinstance(filler, int):
            hole.replace(exp.Literal.number(filler))
        elif not isinstance(filler, exp.Expr):
            hole.replace([item.copy() for item in filler])
        elif isinstance(hole.parent, exp.Table) and isinstance(filler, exp.Table | exp.Query):
            source = filler.copy() if isinstance(filler, exp.Table) else exp.Subquery(this=filler.copy())
            if hole.parent.args.get("alias"):
                source.set("alias", hole.parent.args["alias"])
            hole.parent.replace(source)
        else:
            hole.replace(filler.copy())
    return tree


def text(tree: exp.Expr, pretty: bool = False) -> str:
    """The DuckDB SQL of `tree`."""
    return tree.sql(dialect=DIALECT, pretty=pretty)


def writer() -> Callable[[exp.Expr], str]:
    """`text`, for many small trees in a row in one thread."""
    return DuckDB().generator().generate


def unused_name(wanted: str, taken: set[str]) -> str:
    """`wanted`, with a number behind it if `taken` has it. The result is added to `taken`.

    `taken` holds lower-case names, because DuckDB ignores case in names.
    """
    result, number = wanted, 1
    while result.lower() in taken:
        number += 1
        result = f"{wanted}_{number}"
    taken.add(result.lower())
    return result
