"""The dated rows that a forecast sums up, each with the entity that it belongs to."""

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, ForeignKey, Table, find_name
from whyview.sql.catalog.paths import table_time
from whyview.sql.catalog.rows import microseconds
from whyview.sql.errors import UnsupportedSQLError, WhyviewError, unknown
from whyview.sql.safety import parse_statements
from whyview.sql.trees import fill

Way = tuple[ForeignKey, ...]


def row_expression(sql: str, what: str) -> exp.Expr:
    """`sql` as a value of one row. A subquery or an aggregate could read rows outside the window."""
    statements = parse_statements(sql, what)
    if len(statements) != 1 or not isinstance(statements[0], exp.Condition):
        raise UnsupportedSQLError(f"{what} must be one SQL expression, such as amount > 0.")
    if statements[0].find(exp.Query, exp.AggFunc, exp.Window):
        raise UnsupportedSQLError(f"{what} may only read one row. For a subquery or an aggregate, write a `query`.")
    return statements[0]


def ways_up(catalog: Catalog, table: str, parent: str, via: str | None = None) -> list[Way]:
    """The shortest chains of foreign keys from `table` to `parent`, of those that pass the key `via`."""
    ways: list[Way] = [(key,) for key in catalog.tables[table].foreign_keys]
    for _ in catalog.tables:
        if arrived := [way for way in ways if way[-1].parent == parent and (via is None or _passes(way, via))]:
            return arrived
        ways = [
            (*way, key)
            for way in ways
            for key in catalog.tables[way[-1].parent].foreign_keys
            if key.parent not in (step.parent for step in way)
        ]
    return []


def _passes(way: Way, via: str) -> bool:
    return any(find_name(via, [str(key), "+".join(key.columns)]) for key in way)


def choices(ways: list[Way]) -> list[str]:
    """For each of several ways, the `via` that chooses it."""
    shared = set(ways[0]).intersection(*ways)
    return list(dict.fromkeys(str(next((key for key in way if key not in shared), way[0])) for way in ways))


class Events:
    """A FROM clause that starts at `table`, and gains a join for each parent whose columns are asked for."""

    def __init__(self, catalog: Catalog, table: Table, taken: set[str]) -> None:
        self.catalog, self.table = catalog, table
        self._aliases: dict[Way, str] = {(): table.name}
        self._taken = taken | {table.name.lower()}

    def way_to(self, parent: str, via: str | None = None) -> Way:
        ways = ways_up(self.catalog, self.table.name, parent, via)
        if len(ways) == 1:
            return ways[0]
        if ways := ways or ways_up(self.catalog, self.table.name, parent):
            raise WhyviewError(
                f"Say how {self.table.name} refers to {parent} with `via`, from: {', '.join(choices(ways))}."
            )
        raise WhyviewError(
            f"No foreign key leads from {self.table.name} to {parent}. Add that join in the schema file."
        )

    def key(self, way: Way) -> list[exp.Expr]:
        """The primary key of the row that `way` leads to."""
        last, wanted = way[-1], self.catalog.tables[way[-1].parent].primary_key
        if set(last.parent_columns) != set(wanted):
            return [trees.column(name, self._alias(way)) for name in wanted]
        return [trees.column(last.columns[last.parent_columns.index(name)], self._alias(way[:-1])) for name in wanted]

    def bound(self, value: exp.Expr) -> exp.Expr:
        """`value` with each column checked and qualified. A parent's is written `parent.column`."""
        return value.transform(lambda node: self._column(node) if isinstance(node, exp.Column) else node)

    def time(self, yearly: bool) -> exp.Expr:
        """The row's time as a timestamp or, if `yearly`, as the first year whose cut-off sees it."""
        if not self.table.has_time:
            raise WhyviewError(
                f"The rows of {self.table.name} have no time, so their future cannot be told from their past. "
                "Give the table a time when you load it."
            )
        _, time = table_time(self.catalog, self.table, self.table.name)
        if time.unit == "year":
            return time.value if yearly else fill("TRY(make_date(CAST($year AS BIGINT), 12, 31))", year=time.value)
        stamp = fill("make_timestamp($us)", us=microseconds(time.value, time.unit)) if time.unit else time.value
        # A year's cut-off is the start of its last day.
        return fill("year($time + INTERVAL 1 DAY - INTERVAL 1 MICROSECOND)", time=stamp) if yearly else stamp

    def select(self, outputs: list[exp.Expr]) -> exp.Select:
        query = exp.select(*outputs).from_(trees.table(self.table.name))
        for way, alias in list(self._aliases.items())[1:]:
            key, parent = way[-1], trees.table(way[-1].parent)
            pairs = zip(key.columns, key.parent_columns, strict=True)
            on = (trees.column(ours, self._aliases[way[:-1]]).eq(trees.column(theirs, alias)) for ours, theirs in pairs)
            if alias != key.parent:
                parent.set("alias", exp.TableAlias(this=trees.name(alias)))
            query = query.join(parent, on=trees.all_of(on), join_type="left")
        return query

    def _alias(self, way: Way) -> str:
        if way not in self._aliases:
            self._alias(way[:-1])
            self._aliases[way] = trees.unused_name(way[-1].parent, self._taken)
        return self._aliases[way]

    def _column(self, column: exp.Column) -> exp.Column:
        owner = self.catalog.table(column.table) if column.table else self.table
        if (name := find_name(column.name, owner.columns)) is None:
            raise unknown(f"column of {owner.name}:", column.name, owner.columns)
        return trees.column(name, self._alias(() if owner is self.table else self.way_to(owner.name)))
