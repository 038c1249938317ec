"""What each feature needs of its query: which columns of which tables, and the part of the query that computes it.

The nodes of the query's tree need each other. An output needs its SELECT's rows and the outputs that it names; those
rows need the SELECT's clauses and joins, except for joins that can neither add nor drop a row.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import duckdb
from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.optimizer.qualify import qualify

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, ColumnRef, find_name
from whyview.sql.features.query import ASKED, FeatureQuery
from whyview.sql.features.reading import cte_of

_CLAUSES = ("where", "group", "having", "qualify", "order", "limit", "offset", "distinct", "windows")
_AGGREGATES = (exp.AggFunc, exp.Filter, exp.List)
_UNTRACED = (exp.Columns, exp.TableColumn, exp.PositionalColumn, exp.TableSample)


class UntraceableError(Exception):
    """The query has a form in which names do not show what is read."""


class Cell(NamedTuple):
    """A column at one of the places where the query reads a table. `ASKED` is such a table too."""

    place: int
    table: str
    column: str


@dataclass(frozen=True)
class Needs:
    """The ids of nodes, and the cells and the places of tables that they read."""

    nodes: frozenset[int]
    cells: frozenset[Cell]
    places: frozenset[tuple[int, str]]

    @property
    def columns(self) -> frozenset[ColumnRef]:
        return frozenset(ColumnRef(cell.table, cell.column) for cell in self.cells if cell.table != ASKED)

    @property
    def tables(self) -> frozenset[str]:
        return frozenset(table for _, table in self.places) - {ASKED}


class Lineage:
    """Of `features`, which are positions among the columns of `query`."""

    def __init__(self, query: FeatureQuery, features: Sequence[int]) -> None:
        self._catalog = query.database.catalog
        self._root = _qualified(query.selecting(features), self._catalog, len(query.keys))
        self._outputs = dict(zip(features, self._root.selects[1:], strict=True))
        self._edges: dict[int, list[exp.Expr | Cell]] = {}
        self._readers: dict[int, list[exp.Expr]] = {}
        for table in self._root.find_all(exp.Table):
            if (cte := cte_of(table)) is not None:
                self._readers.setdefault(id(cte), []).append(table)

    def needs(self, features: Iterable[int]) -> Needs:
        pending: list[exp.Expr | Cell] = [self._root.selects[0], *(self._outputs[at] for at in features)]
        nodes, cells, places = set[int](), set[Cell](), set[tuple[int, str]]()
        while pending:
            if isinstance(node := pending.pop(), Cell):
                cells.add(node)
            elif id(node) not in nodes:
                nodes.add(id(node))
                if id(node) not in self._edges:
                    self._edges[id(node)] = list(self._needed_by(node))
                pending += self._edges[id(node)]
                if table := self._stored(node):
                    places.add((id(node), table))
        return Needs(frozenset(nodes), frozenset(cells), frozenset(places))

    def sliced(self, features: Sequence[int]) -> exp.Expr:
        """What `FeatureQuery.selecting` gives, less all that these features do not need."""
        needed, copy = self.needs(features).nodes, self._root.copy()
        own = _query_of(_sources(self._root)[1])
        for node, twin in list(zip(self._root.walk(), copy.walk(), strict=True)):
            if isinstance(node, exp.Join | exp.CTE) and id(node.this) not in needed:
                twin.pop()
            elif not _is_output(node) or id(node) in needed or node.parent is self._root:
                continue
            elif node.parent is own and not _aggregates(node):
                twin.pop()
            else:  # It keeps its position, and a SELECT that aggregates goes on doing so.
                stand_in = exp.Count(this=exp.Star()) if _aggregates(node) else exp.null()
                twin.replace(trees.alias(stand_in, node.alias_or_name or "unused"))
        for clause in [clause for clause in copy.find_all(exp.With) if not clause.expressions]:
            clause.pop()
        copy.set("expressions", [copy.selects[0], *(self._outputs[at].copy() for at in features)])
        return copy

    def equalities(self, needs: Needs) -> Iterator[list[Cell]]:
        """Cells that a condition among `needs` holds equal."""
        for test in self._root.find_all(exp.EQ, exp.NullSafeEQ, exp.In):
            owner = test.find_ancestor(exp.Join, exp.Select)
            if owner is None or id(owner.this if isinstance(owner, exp.Join) else owner) not in needs.nodes:
                continue
            other = test.args.get("query") if isinstance(test, exp.In) else test.expression
            ours, theirs = (list(self._copied(side)) for side in (test.this, other))
            if ours and theirs:
                yield [cell for cell in ours + theirs if cell in needs.cells]

    def _copied(self, value: exp.Expr | Cell | None) -> Iterator[Cell]:
        """The cells whose values `value` takes as they are."""
        if isinstance(value, Cell):
            yield value
        elif isinstance(value, exp.Alias | exp.Paren | exp.Cast):
            yield from self._copied(value.this)
        elif isinstance(value, exp.Subquery):
            yield from (cell for output in _outputs_at(value, 0) for cell in self._copied(output))
        elif isinstance(value, exp.Column):
            yield from (cell for origin in self._resolved(value)[1:] for cell in self._copied(origin))

    def _needed_by(self, node: exp.Expr) -> Iterator[exp.Expr | Cell]:
        if node.parent is not None and _is_output(node):
            yield node.parent
            yield from self._named_in(node)
        elif isinstance(node, exp.Select):
            yield from self._rows_of(node)
        elif isinstance(node, exp.SetOperation):
            yield from (node.this, node.expression)
            if not isinstance(node, exp.Union) or any(map(node.args.get, ("distinct", "order", "limit"))):
                yield from _all_outputs(node)
        elif (inner := _query_of(node)) is not None:
            yield inner
        elif not self._stored(node):  # A table function, or VALUES.
            yield from self._named_in(node)
        if isinstance(node.parent, exp.Join):
            yield from (
                each for part in ("on", "match_condition") for each in self._named_in(node.parent.args.get(part))
            )

    def _rows_of(self, select: exp.Select) -> Iterator[exp.Expr | Cell]:
        yield from (source for source in _sources(select) if not self._optional(source, select))
        for clause in (select.args.get(name) for name in _CLAUSES):
            for part in clause if isinstance(clause, list) else [clause]:
                yield from self._named_in(part)
        group, distinct = select.args.get("group"), select.args.get("distinct")
        by_position = any(
            isinstance(key.this if isinstance(key, exp.Ordered) else key, exp.Literal) or key.name.upper() == "ALL"
            for clause in filter(None, (group, select.args.get("order")))
            for key in clause.expressions
        )
        for output in select.selects:
            is_key = group is not None and group.args.get("all") and not _aggregates(output)
            if is_key or by_position or (distinct and not distinct.args.get("on")) or output.find(exp.Explode):
                yield output

    def _optional(self, source: exp.Expr, select: exp.Select) -> bool:
        """Whether the rows of `select` are the same without this join."""
        join, inner = source.parent, _query_of(source)
        if not isinstance(join, exp.Join) or join.kind in ("SEMI", "ANTI") or join.side in ("RIGHT", "FULL"):
            return False
        condition = join.args.get("on")
        if join.side == "LEFT":
            # The query returns one row for each instance, so more rows could only show in what sums them up.
            return join.method == "ASOF" or _is_one_row(inner) or not self._summed(select)
        return _is_one_row(inner) and (condition is None or condition == exp.true())

    def _summed(self, node: exp.Expr | None) -> bool:
        """Whether the rows of `node` may be aggregated or picked from on their way to the result."""
        if node is None:
            return False
        if isinstance(node, exp.CTE):
            return any(map(self._summed, self._readers.get(id(node), ())))
        sums = isinstance(node, exp.Select) and any(map(_aggregates, node.selects))
        return sums or any(map(node.args.get, ("group", "qualify", "limit"))) or self._summed(node.parent)

    def _named_in(self, value: exp.Expr | None) -> Iterator[exp.Expr | Cell]:
        for node in value.walk(prune=lambda node: isinstance(node, exp.Query)) if value else ():
            if isinstance(node, exp.Query):
                yield from (node.unnest(), *_all_outputs(node))
            elif isinstance(node, exp.Column):
                yield from self._resolved(node)

    def _resolved(self, column: exp.Column) -> list[exp.Expr | Cell]:
        """The source that `column` comes from, and then the outputs or the cell."""
        inside = list(_ancestors(column))
        for select in (node for node in inside if isinstance(node, exp.Select)):
            if not column.table:
                named = [output for output in select.selects if output.alias == column.name]
                if named or column.name.upper() == "ALL":
                    return [select, *(output for output in named if not any(output is node for node in inside))]
            for source in _sources(select):
                if source.alias == column.table and not any(source is node for node in inside):
                    return [source, *self._offered(source, column.name)]
        raise UntraceableError(f"the column {column.name}")

    def _offered(self, source: exp.Expr, name: str) -> Sequence[exp.Expr | Cell]:
        if (table := self._stored(source)) is not None:
            column = name if table == ASKED else find_name(name, self._catalog.tables[table].columns)
            if column is None or source.alias_column_names:
                raise UntraceableError(f"the column {name}")
            return [Cell(id(source), table, column)]
        if (inner := _query_of(source)) is None:
            return []
        names = inner.named_selects
        for renaming in filter(None, (cte_of(source) if isinstance(source, exp.Table) else None, source)):
            names[: len(renaming.alias_column_names)] = renaming.alias_column_names
        if name not in names:
            raise UntraceableError(f"the column {name}")
        return _outputs_at(inner, names.index(name))

    def _stored(self, node: exp.Expr) -> str | None:
        if not isinstance(node, exp.Table) or not isinstance(node.this, exp.Identifier):
            return None
        return ASKED if node.name == ASKED else find_name(node.name, self._catalog.tables) if node.db else None


def _qualified(query: exp.Expr, catalog: Catalog, keys: int) -> exp.Select:
    """With stars written out and each column behind its source's alias."""
    for node in query.walk():
        if isinstance(node, exp.Pivot):
            raise UntraceableError("its PIVOT")
        if isinstance(node, exp.Coalesce):
            node.meta["given"] = True
        elif isinstance(node, exp.Join) and node.method == "ASOF" and node.args.get("using"):
            node.meta["last_is_time"] = True
    tables = {name: table.columns for name, table in catalog.tables.items()}
    tables[ASKED] = dict.fromkeys(["place", *(f"k{at}" for at in range(keys))], "")
    schema: dict[str, object] = {
        "main": {trees.name(t).sql(trees.DIALECT): _untyped(columns) for t, columns in tables.items()}
    }
    try:
        root = qualify(query, trees.DIALECT, schema=schema, validate_qualify_columns=False, quote_identifiers=False)
    except (SqlglotError, AssertionError, LookupError, ValueError, RecursionError) as error:
        raise UntraceableError(str(error)) from None
    for node in list(root.walk()):
        _check_traceable(node)
        _mend_using(node)
    assert isinstance(root, exp.Select)
    return root


def _untyped(columns: Iterable[str]) -> dict[str, str]:
    return {trees.name(column).sql(trees.DIALECT): "UNKNOWN" for column in columns}


def _check_traceable(node: exp.Expr) -> None:
    if (
        isinstance(node, _UNTRACED)
        or (isinstance(node, exp.Star) and not isinstance(node.parent, exp.Count))
        or (isinstance(node, exp.With) and node.recursive)
        or (isinstance(node, exp.SetOperation) and node.args.get("by_name"))
        or (isinstance(node, exp.Join) and (node.args.get("using") or not isinstance(node.parent, exp.Select)))
    ):
        raise UntraceableError(f"its {node.key.upper()}")


def _mend_using(node: exp.Expr) -> None:
    """sqlglot writes USING out as equalities, even for ASOF, and its column as a COALESCE that needs both sides."""
    if isinstance(node, exp.Join) and node.meta.get("last_is_time"):
        condition = node.args["on"]
        last = condition.expression if isinstance(condition, exp.And) else condition
        last.replace(exp.GTE(this=last.this, expression=last.expression))
    elif isinstance(node, exp.Coalesce) and not node.meta.get("given") and (select := node.find_ancestor(exp.Select)):
        sides = {join.side for join in select.args.get("joins") or ()}
        if not sides & {"RIGHT", "FULL"}:
            node.replace(node.this)


def _ancestors(node: exp.Expr) -> Iterator[exp.Expr]:
    while node.parent is not None:
        yield (node := node.parent)


def _sources(select: exp.Select) -> list[exp.Expr]:
    return [part.this for part in (select.args.get("from_"), *(select.args.get("joins") or ())) if part]


def _query_of(source: exp.Expr) -> exp.Query | None:
    """The query that a source in a FROM clause stands for."""
    if isinstance(source, exp.Table):
        cte = cte_of(source)
        return cte.this if cte else None
    inner = source.this if isinstance(source, exp.Lateral | exp.Subquery) else None
    return inner if isinstance(inner, exp.Query) else None


def _outputs_at(query: exp.Expr, position: int) -> list[exp.Expr]:
    if isinstance(query := query.unnest(), exp.SetOperation):
        return _outputs_at(query.this, position) + _outputs_at(query.expression, position)
    if not isinstance(query, exp.Select):
        raise UntraceableError(f"its {query.key.upper()}")
    return [query.selects[position]]


def _all_outputs(query: exp.Query) -> list[exp.Expr]:
    return [output for position in range(len(query.selects)) for output in _outputs_at(query, position)]


def _is_output(node: exp.Expr) -> bool:
    return isinstance(node.parent, exp.Select) and node.arg_key == "expressions"


def _aggregates(output: exp.Expr) -> bool:
    own = output.walk(prune=lambda node: isinstance(node, exp.Query | exp.Window))
    return any(
        node.name.lower() in _aggregate_names() if isinstance(node, exp.Anonymous) else isinstance(node, _AGGREGATES)
        for node in own
    )


@cache
def _aggregate_names() -> frozenset[str]:
    """sqlglot does not know all of DuckDB's."""
    with duckdb.connect() as connection:
        listed = "SELECT function_name FROM duckdb_functions() WHERE function_type = 'aggregate'"
        return frozenset(
            ["geomean", "wavg", "weighted_avg", *(row[0] for row in connection.execute(listed).fetchall())]
        )


def _is_one_row(query: exp.Expr | None) -> bool:
    select = query.unnest() if query else None
    if not isinstance(select, exp.Select) or any(map(select.args.get, ("group", "having", "qualify", "offset"))):
        return False
    return any(map(_aggregates, select.selects))
