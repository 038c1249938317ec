"""The SELECT that a forecast stands for."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, ForeignKey, Table
from whyview.sql.errors import NotFoundError, WhyviewError
from whyview.sql.tasks.forecasts.cutoffs import Calendar
from whyview.sql.tasks.forecasts.document import COMPARISON, Tally
from whyview.sql.tasks.forecasts.events import Events, row_expression
from whyview.sql.tasks.spans import Span
from whyview.sql.trees import fill

_FUNCTIONS = {"sum": exp.Sum, "mean": exp.Avg, "min": exp.Min, "max": exp.Max}
_OPERATORS = {"!=": exp.NEQ, "<>": exp.NEQ, "<": exp.LT, "<=": exp.LTE, ">": exp.GT, ">=": exp.GTE}


def measured(catalog: Catalog, tally: Tally) -> tuple[Table, exp.Expr | None]:
    """The table whose rows are tallied, and the value of each: a column, or SQL that starts with one."""
    figure, of = tally.figure
    if figure == "count":
        return catalog.table(of), None
    try:
        table, column = catalog.column(of)
    except NotFoundError:
        value = row_expression(of, f"`{figure}: {of}`")
        first = next((column for column in value.find_all(exp.Column, bfs=False) if column.table), None)
        if first is None or first is value or figure == "items":
            raise
        return catalog.table(first.table), value
    if figure != "items" and catalog.tables[table].family(column) not in ("integer", "real", "boolean"):
        kind = catalog.tables[table].columns[column]
        raise WhyviewError(f"`{figure}` needs numbers, and {table}.{column} has type {kind}. Use `count` with `where`.")
    is_flag = catalog.tables[table].family(column) == "boolean"
    return catalog.tables[table], fill("CAST($x AS INTEGER)" if is_flag else "$x", x=trees.column(column))


@dataclass
class ForecastQuery:
    """Each entity that exists at a cut-off, joined to one summary of its rows for the label and one for `among`."""

    catalog: Catalog
    entity: Table
    calendar: Calendar
    item_key: ForeignKey | None

    def __post_init__(self) -> None:
        # No name of ours may hide one of the user's.
        tables, columns = set(self.catalog.stored_names), {name.lower() for name in self.entity.primary_key}
        self._names = {name: trees.unused_name(name, tables) for name in ("cutoffs", "known", "future", "past")}
        label = self.item_key.columns[0] if self.item_key else "label"
        self.cutoff, self._since, self._value, self.label = (
            trees.unused_name(name, columns) for name in ("cutoff", "since", "value", label)
        )
        self._keys = [trees.column(name) for name in self.entity.primary_key]
        self._now = trees.column(self.cutoff, self._names["cutoffs"])
        self._parts: dict[str, exp.Expr] = {}
        self._select = exp.select(*self._keys, trees.column(self.cutoff)).from_(trees.table(self._names["known"]))
        exists = trees.column(self._since) <= trees.column(self.cutoff)
        self._select.join(trees.table(self._names["cutoffs"]), on=exists, copy=False)

    def add_labels(self, tally: Tally) -> None:
        events = self._events(measured(self.catalog, tally)[0])
        time, self._label_way = events.time(self.calendar.yearly), events.way_to(self.entity.name, tally.via)
        window = [time > self._now, time <= self._now + self.calendar.step(self.calendar.within)]
        self._select.select(trees.alias(self._joined("future", tally, events, window), self.label), copy=False)

    def add_filter(self, tally: Tally, last: Span | None) -> None:
        events = self._events(measured(self.catalog, tally)[0])
        time = events.time(self.calendar.yearly)
        window = [*([] if last is None else [time > self._now - self.calendar.step(last)]), time <= self._now]
        tested = tally.model_copy(update={"test": tally.test or "> 0"})
        self._select.where(self._joined("past", tested, events, window), copy=False)

    def tree(self, times: list[datetime], starts: list[datetime]) -> exp.Expr:
        parts = {"cutoffs": self.calendar.query(times, starts, self.cutoff), "known": self._known(), **self._parts}
        named = [exp.CTE(this=part, alias=exp.TableAlias(this=trees.name(self._names[n]))) for n, part in parts.items()]
        self._select.set("with_", exp.With(expressions=named))
        return self._select

    def _events(self, table: Table) -> Events:
        return Events(self.catalog, table, set(self._names.values()))

    def _named_keys(self, values: list[exp.Expr]) -> list[exp.Expr]:
        pairs = zip(values, self.entity.primary_key, strict=True)
        return [value if value.name == name else trees.alias(value, name) for value, name in pairs]

    def _joined(self, part: str, tally: Tally, events: Events, window: Sequence[exp.Expr]) -> exp.Expr:
        """Add the `tally` for each entity and cut-off, and return its value there, or whether that passes its test."""
        (figure, _), (_, of) = tally.figure, measured(self.catalog, tally)
        keys = self._named_keys(events.key(events.way_to(self.entity.name, tally.via)))
        conditions = [] if tally.where is None else [events.bound(row_expression(tally.where, "`where`"))]
        if of is None:
            value = fill("count(*)")
        elif figure == "items" and self.item_key is not None:
            (value,) = events.key((self.item_key,))[:1]
            conditions.append(value.is_(exp.null()).not_())
        else:
            value = _FUNCTIONS[figure](this=events.bound(of))
        summary = events.select([*keys, self._now, trees.alias(value, self._value)])
        summary = summary.join(trees.table(self._names["cutoffs"]), on=trees.all_of(window)).where(*conditions)
        summary.set("group", exp.Group(all=True))
        self._parts[part] = summary

        # Of no rows, the count and the sum are 0. The other figures do not exist, and so neither does the instance.
        has_zero, found = figure in ("count", "sum"), trees.column(self._value, self._names[part])
        shared = tuple(map(trees.name, (*self.entity.primary_key, self.cutoff)))
        self._select.join(trees.table(self._names[part]), using=shared, join_type="left" * has_zero, copy=False)
        result = fill("coalesce($value, 0)" if has_zero else "$value", value=found)
        if (test := COMPARISON.fullmatch(tally.test or "")) is None:
            return result
        return _OPERATORS.get(test[1], exp.EQ)(this=result, expression=exp.Literal.number(test[2]))

    def _known(self) -> exp.Expr:
        """Each entity, and since when it exists: its own time, or else that of the first row that refers to it."""
        yearly, since = self.calendar.yearly, trees.column(self._since)
        if self.entity.has_time:
            own = self._events(self.entity)
            return own.select([*self._keys, trees.alias(own.time(yearly), self._since)])
        direct = [(key,) for key in self.catalog.foreign_keys if key.parent == self.entity.name]
        sightings = []
        for way in dict.fromkeys([self._label_way, *direct]):
            if (table := self.catalog.tables[way[0].table]).has_time:
                events = self._events(table)
                outputs = [*self._named_keys(events.key(way)), trees.alias(events.time(yearly), self._since)]
                sightings.append(events.select(outputs))
        known = fill(
            "SELECT $keys, $first FROM $entities AS entities JOIN $rows AS dated USING (k) GROUP BY ALL",
            keys=self._keys,
            first=trees.alias(exp.Min(this=exp.column(since.this, "dated")), self._since),
            entities=trees.table(self.entity.name),
            rows=exp.union(*sightings, distinct=False) if len(sightings) > 1 else sightings[0],
        )
        known.args["joins"][0].set("using", [key.this.copy() for key in self._keys])
        return known
