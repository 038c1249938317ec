"""`CREATE VIEW` statements back into an `Explanation`. They are parsed, never run.

Every part of the tree is either understood or refused by name.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, Table, find_name
from whyview.sql.errors import NotFoundError, UnsupportedSQLError, WhyviewError, unknown
from whyview.sql.safety import parse_statements
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.parse_predicates import ALWAYS, bare, both, either, operands, parse_predicate, refuse
from whyview.sql.views.predicates import Filter, Term
from whyview.sql.views.write import ViewStatement, statement

_CLAUSES = {
    "columns": "a column list",
    "distinct": "DISTINCT",
    "group": "GROUP BY",
    "laterals": "LATERAL",
    "order": "ORDER BY",
    "pivots": "PIVOT",
    "windows": "WINDOW",
}


class ParsedViews(NamedTuple):
    """What the views show, the views as whyview writes them, and whether any of them joins."""

    explanation: Explanation
    views: list[ViewStatement]
    joined: bool


@dataclass
class _Source:
    """One appearance of a table in a view, with the columns and rows that it shows."""

    alias: str
    table: Table
    columns: set[str] = field(default_factory=set)
    terms: frozenset[Term] = ALWAYS


def parse_views(sql: str, catalog: Catalog) -> ParsedViews:
    """Parse a script of projections, foreign-key joins and selections over the catalog's tables."""
    views: list[ViewStatement] = []
    sources: list[_Source] = []
    taken = set(catalog.stored_names)
    for number, tree in enumerate(parse_statements(sql, "The views file"), start=1):
        place = f"Statement {number}"
        try:
            name, select = view_query(tree)
            place = f"The view {name}"
            if trees.unused_name(name, taken) != name:
                raise UnsupportedSQLError("its name is already that of a table or of another view")
            sources += _ViewReader(catalog).read(select)
        except (UnsupportedSQLError, NotFoundError) as error:
            raise type(error)(f"{place}: {str(error).rstrip('.')}.") from None
        views.append(statement(name, select))
    if not views:
        raise WhyviewError("The views file has no CREATE VIEW statement.")
    shown: dict[str, set[str]] = defaultdict(set)
    for source in sources:
        shown[source.table.name] |= source.columns
    terms = {name: _common_rows(catalog, name, [s for s in sources if s.table.name == name]) for name in shown}
    filters = [Filter(name, found) for name, found in terms.items() if found != ALWAYS]
    return ParsedViews(Explanation.showing(catalog, shown, filters), views, len(sources) > len(views))


def _only(node: exp.Expr, *understood: str) -> None:
    for key, value in node.args.items():
        if value and key not in understood:
            raise UnsupportedSQLError(f"{_CLAUSES.get(key, key.strip('_').upper())} is not supported")


def view_query(tree: exp.Expr) -> tuple[str, exp.Select]:
    """The name and the SELECT of a `CREATE VIEW` statement."""
    if not isinstance(tree, exp.Create) or tree.kind != "VIEW":
        word = f"CREATE {tree.kind}" if isinstance(tree, exp.Create) else trees.text(tree).split(maxsplit=1)[0]
        raise UnsupportedSQLError(f"{word.upper()} is not supported; the file may hold only CREATE VIEW statements")
    _only(tree, "this", "kind", "expression", "replace", "exists", "properties")
    for item in tree.args["properties"].expressions if tree.args.get("properties") else []:
        if not isinstance(item, exp.TemporaryProperty):
            raise UnsupportedSQLError(f"{item.key.removesuffix('property').upper()} is not supported")
    if not isinstance(tree.this, exp.Table):
        raise UnsupportedSQLError("a column list after the view's name is not supported; use AS in the SELECT")
    select = tree.expression
    while isinstance(select, exp.Subquery):
        _only(select, "this")
        select = select.this
    if not isinstance(select, exp.Select):
        raise UnsupportedSQLError(f"{select.key.upper() if select else 'a view without a query'} is not supported")
    for node in select.walk():
        node.comments = None
    return tree.this.name, select


class _ViewReader:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._sources: list[_Source] = []
        self._equal: list[tuple[_Source, str, _Source, str]] = []
        self._merged: set[str] = set()

    def read(self, select: exp.Select) -> list[_Source]:
        _only(select, "expressions", "from_", "joins", "where")
        if not select.args.get("from_") or not select.expressions:
            raise UnsupportedSQLError("a SELECT without columns or without FROM is not supported")
        self._add_source(select.args["from_"].this)
        clauses = [clause for join in select.args.get("joins") or [] if (clause := self._add_join(join))]
        if select.args.get("where"):
            clauses.append(select.args["where"].this)
        for output in select.expressions:
            self._add_output(output)
        for clause in clauses:
            for conjunct in operands(clause, exp.And):
                self._add_condition(conjunct)
        self._check_joins()
        return self._sources

    def _add_source(self, node: exp.Expr) -> None:
        if not isinstance(node, exp.Table) or not isinstance(node.this, exp.Identifier):
            raise refuse(node.this if isinstance(node, exp.Table) else node, "FROM")
        _only(node, "this", "alias", "db")
        if node.db.lower() not in ("", "main"):
            raise UnsupportedSQLError(f"the schema {node.db} is not supported; tables are in main")
        if node.args.get("alias"):
            _only(node.args["alias"], "this")
        if find_name(node.alias_or_name, [source.alias for source in self._sources]):
            raise UnsupportedSQLError(f"{node.alias_or_name} appears twice; give one an alias")
        self._sources.append(_Source(node.alias_or_name, self._catalog.table(node.name)))

    def _add_join(self, join: exp.Join) -> exp.Expr | None:
        if join.method or join.side or join.kind not in ("", "INNER", "CROSS"):
            words = " ".join(filter(None, [join.method, join.side, join.kind]))
            raise UnsupportedSQLError(f"{words} JOIN is not supported; use JOIN ... ON a foreign key")
        _only(join, "this", "on", "using", "kind")
        names = [item.name for item in join.args.get("using") or []]
        earlier = [self._resolve(trees.column(name)) for name in names]
        self._add_source(join.this)
        for source, name in earlier:
            self._equal.append((source, name, self._sources[-1], self._sources[-1].table.column(name)))
            self._merged.add(name.lower())
        return join.args.get("on")

    def _source(self, alias: str) -> _Source:
        by_alias = {source.alias: source for source in self._sources}
        found = find_name(alias, by_alias)
        if found is None:
            raise unknown("table", alias, by_alias)
        return by_alias[found]

    def _resolve(self, column: exp.Column) -> tuple[_Source, str]:
        if column.args.get("db") or not isinstance(column.this, exp.Identifier):
            raise refuse(column, "place of a column")
        sources = [self._source(column.table)] if column.table else self._sources
        having = [source for source in sources if find_name(column.name, source.table.columns)]
        if len(having) > 1 and column.name.lower() not in self._merged:
            raise UnsupportedSQLError(f"the column {column.name} is in several of its tables; say which")
        source = (having or sources)[0]
        return source, source.table.column(column.name)

    def _add_output(self, output: exp.Expr) -> None:
        value = bare(output.this if isinstance(output, exp.Alias) else output)
        if isinstance(value, exp.Star):
            self._add_star(value, self._sources)
        elif isinstance(value, exp.Column) and isinstance(value.this, exp.Star):
            self._add_star(value.this, [self._source(value.table)])
        elif isinstance(value, exp.Column):
            source, name = self._resolve(value)
            source.columns.add(name)
        elif not isinstance(value, exp.Literal):
            raise refuse(value, "the SELECT list")

    def _add_star(self, star: exp.Star, sources: list[_Source]) -> None:
        _only(star, "except_", "rename")
        left_out = set()
        for column in star.args.get("except_") or []:
            among = [self._source(column.table)] if column.table else sources
            found = {(s.alias, name) for s in among if (name := find_name(column.name, s.table.columns))}
            if not found:
                raise unknown("column", column.name, among[0].table.columns)
            left_out |= found
        for source in sources:
            source.columns.update(name for name in source.table.columns if (source.alias, name) not in left_out)

    def _add_condition(self, node: exp.Expr) -> None:
        sides = [bare(side) for side in (node.this, node.expression)] if isinstance(node, exp.EQ) else []
        pair = [self._resolve(side) for side in sides if isinstance(side, exp.Column)]
        if len(pair) == 2 and pair[0][0] is not pair[1][0]:
            self._equal.append((*pair[0], *pair[1]))
            return
        used: dict[str, _Source] = {}

        def resolve(column: exp.Column) -> tuple[str, str]:
            source, name = self._resolve(column)
            used[source.alias] = source
            source.columns.add(name)
            return name, source.table.columns[name]

        terms = parse_predicate(node, resolve)
        if len(used) > 1:
            raise UnsupportedSQLError(f"an OR across the tables {' and '.join(used)} is not supported")
        for source in list(used.values()) or self._sources:
            source.terms = both([source.terms, terms])

    def _check_joins(self) -> None:
        """The equalities are whole foreign keys, and they connect all the view's tables."""
        equal = {frozenset([(a.alias, x), (b.alias, y)]) for a, x, b, y in self._equal}
        unexplained, links = set(equal), []
        for child in self._sources:
            for key in child.table.foreign_keys:
                for parent in (s for s in self._sources if s.table.name == key.parent and s is not child):
                    pairs = zip(key.columns, key.parent_columns, strict=True)
                    needed = {frozenset([(child.alias, x), (parent.alias, y)]) for x, y in pairs}
                    if needed <= equal:
                        unexplained -= needed
                        links.append({child.alias, parent.alias})
                        child.columns.update(key.columns)
                        parent.columns.update(key.parent_columns)
        if unexplained:
            condition = " = ".join(".".join(side) for side in min(map(sorted, unexplained)))
            raise UnsupportedSQLError(f"a join that is not a whole foreign key is not supported: {condition}")
        connected = {self._sources[0].alias}
        for _ in self._sources:
            connected = connected.union(*(link for link in links if link & connected))
        if len(connected) < len(self._sources):
            raise UnsupportedSQLError("a CROSS JOIN is not supported; join each table ON a foreign key")


def _common_rows(catalog: Catalog, name: str, sources: list[_Source]) -> frozenset[Term]:
    """The rows of a table whose data all its views show between them."""
    data = set(catalog.data_columns(name))
    terms_to_columns: dict[frozenset[Term], set[str]] = defaultdict(set)
    for source in sources:
        terms_to_columns[source.terms] |= source.columns & data
    every_column = set().union(*terms_to_columns.values())
    if terms_to_columns.get(ALWAYS) == every_column:
        return ALWAYS
    with_data = {terms: columns for terms, columns in terms_to_columns.items() if columns == every_column or columns}
    if any(columns != every_column for columns in with_data.values()):
        raise UnsupportedSQLError(
            f"Views of {name} that differ in both their columns and their WHERE are not supported. "
            "Give them the same columns or the same WHERE."
        )
    return either(list(with_data))
