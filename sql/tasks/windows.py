"""How far the label of a hand-written query looks ahead, as its comparisons of times show."""

from collections.abc import Iterator
from typing import NamedTuple

from sqlglot import exp

from whyview.sql.catalog.catalog import Catalog, Table, find_name
from whyview.sql.catalog.rows import PER_SECOND
from whyview.sql.tasks.spans import DAY, Span

_NONE = Span()
_DEEPEST_ALIAS = 8


class _Sum(NamedTuple):
    """Columns, each with its sign, plus intervals, plus a bare number, whose unit is that of the table's time."""

    columns: tuple[tuple[exp.Column, int], ...] = ()
    span: Span = _NONE
    number: float = 0

    def plus(self, other: "_Sum", sign: int = 1) -> "_Sum":
        columns = (*self.columns, *((column, own * sign) for column, own in other.columns))
        return _Sum(columns, self.span + other.span * sign, self.number + other.number * sign)


def windows(catalog: Catalog, query: exp.Query, time: str) -> dict[str, Span]:
    """For each table whose rows `query` reads after its column `time`, how long after. 0 if it sets no limit."""
    reader, ahead = _Comparisons(catalog, query), dict[str, Span]()
    output = next((each for each in query.selects if each.output_name.lower() == time.lower()), exp.column(time))
    now = reader.sum(output.unalias())
    if now is None or len(now.columns) != 1:
        now = _Sum(((exp.column(time), 1),))
    for difference, strict in reader.differences():
        # The difference is at most 0. Of a row's time less the instance's, that is an upper limit.
        for (column, sign), (other, other_sign) in (difference.columns, difference.columns[::-1]):
            table, own = reader.dated_by(column), now.columns[0][0]
            if table is None or sign == other_sign or other.name.lower() != own.name.lower() or column == own:
                continue
            offset = _Sum().plus(difference, -sign).plus(now, -1)
            reach = offset.span + _in_ticks(table, offset.number - (strict and sign > 0))
            if reach.length > 0 or (sign < 0 and strict and reach.length == 0):
                ahead[table.name] = max(ahead.get(table.name, _NONE), reach, key=lambda span: span.length)
    return ahead


def _in_ticks(table: Table, number: float) -> Span:
    """What adding `number` to the table's time column adds."""
    if table.time_unit == "year":
        return Span(months=12 * int(number))
    if table.time_unit is not None:
        return Span(seconds=round(number / PER_SECOND[table.time_unit]) if abs(number) > 1 else 0)
    return Span(seconds=int(number) * DAY * (table.family(table.time_column or "") == "date"))


class _Comparisons:
    """Names are followed through aliases without regard to scopes, which is right unless a query reuses one."""

    def __init__(self, catalog: Catalog, query: exp.Query) -> None:
        self._query = query
        self._aliases = {alias.alias.lower(): alias.this for alias in query.find_all(exp.Alias)}
        named = (
            (each.alias_or_name.lower(), find_name(each.name, catalog.tables)) for each in query.find_all(exp.Table)
        )
        self._tables = {alias: catalog.tables[name] for alias, name in named if name}

    def dated_by(self, column: exp.Column) -> Table | None:
        """The table whose time column this is."""
        named = self._tables.get(column.table.lower())
        tables = [named] if named else self._tables.values()
        return next((table for table in tables if (table.time_column or "").lower() == column.name.lower()), None)

    def differences(self) -> Iterator[tuple[_Sum, bool]]:
        """Each sum of two columns that a comparison holds at or below 0, and whether strictly below."""
        for node in self._query.find_all(exp.LT, exp.LTE, exp.GT, exp.GTE, exp.EQ, exp.Between):
            if isinstance(node, exp.Between):
                pairs = [(node.args["low"], node.this), (node.this, node.args["high"])]
            else:
                pairs = [(node.this, node.expression)] * (not isinstance(node, exp.GT | exp.GTE))
                pairs += [(node.expression, node.this)] * (not isinstance(node, exp.LT | exp.LTE))
            for small, large in pairs:
                unit = next((each.args["unit"].name for each in (small, large) if isinstance(each, exp.DateDiff)), None)
                low, high = self.sum(small, unit), self.sum(large, unit)
                if low and high and len((difference := low.plus(high, -1)).columns) == 2:
                    yield difference, isinstance(node, exp.LT | exp.GT)

    def sum(self, node: exp.Expr, unit: str | None = None, depth: int = 0) -> _Sum | None:
        """None unless `node` only adds and subtracts. A bare number counts in `unit`, if one is given."""
        if isinstance(node, exp.Column):
            aliased = self._aliases.get(node.name.lower())
            if aliased is None or depth > _DEEPEST_ALIAS or self.dated_by(node):
                return _Sum(((node, 1),))
            inner = self.sum(aliased, unit, depth + 1)
            return inner if inner and inner.columns else _Sum(((node, 1),))
        if isinstance(node, exp.Paren | exp.Cast):
            return self.sum(node.this, unit, depth)
        if isinstance(node, exp.Interval):
            return _interval(f"{node.this.unnest().name} {node.text('unit')}")
        if isinstance(node, exp.Literal) and node.is_number:
            return _interval(f"{node.name} {unit}") if unit else _Sum(number=float(node.name))
        if isinstance(node, exp.Add | exp.DateAdd | exp.Sub | exp.DateDiff):
            left, right = self.sum(node.this, unit, depth), self.sum(node.expression, unit, depth)
            if isinstance(node, exp.DateAdd) and node.args.get("unit"):
                right = _interval(f"{node.expression.name} {node.text('unit')}")
            return left and right and left.plus(right, 1 if isinstance(node, exp.Add | exp.DateAdd) else -1)
        return None


def _interval(text: str) -> _Sum | None:
    try:
        return _Sum(span=Span.parse(text))
    except ValueError:
        return None
