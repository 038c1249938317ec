"""Compiling a forecast to the query that its user would otherwise write by hand."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, ForeignKey, Table
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.paths import table_time
from whyview.sql.errors import NotFoundError, WhyviewError
from whyview.sql.tasks import splits
from whyview.sql.tasks.cutoffs import MOST_CUTOFFS, Calendar
from whyview.sql.tasks.events import Events, row_expression
from whyview.sql.tasks.forecast_document import COMPARISON, Tally
from whyview.sql.tasks.spans import DAY, Span, at_second, coverage
from whyview.sql.tasks.task_document import TaskDocument
from whyview.sql.tasks.task_source import entity_table
from whyview.sql.trees import fill

_USUAL_INSTANCES = 500_000
_FEWEST_CUTOFFS = 12
_FUNCTIONS = {"sum": exp.Sum, "mean": exp.Avg, "min": exp.Min, "max": exp.Max}
_OPERATORS = {"!=": exp.NEQ, "<>": exp.NEQ, "<": exp.LT, "<=": exp.LTE, ">": exp.GT, ">=": exp.GTE}
_FIGURE_WORDS = {"count": "number", "sum": "sum", "mean": "mean", "min": "least", "max": "greatest"}


def written_out(task: TaskDocument, database: Reader) -> TaskDocument:
    """`task` with a `query`, and all that goes with one, in place of its forecast. Any other task stays as it is."""
    if (forecast := task.forecast) is None:
        return task
    catalog, entity = database.catalog, entity_table(database.catalog, task.entity)
    table, within = _measured(catalog, forecast)[0], Span.parse(forecast.within)
    calendar = Calendar(Span.parse(task.every or forecast.within), within, _is_yearly(catalog, table, within))
    item_key = None if forecast.items is None else _item_key(catalog, forecast.items, entity)
    query = _Query(catalog, entity, calendar, item_key)
    query.add_labels(forecast)
    if task.among is not None:
        query.add_filter(task.among, None if task.among.last is None else Span.parse(task.among.last))
    times, starts = _cutoffs(task, table, entity, calendar, database)
    tree = query.tree(times, starts)
    if not database.row(fill("SELECT EXISTS (SELECT 1 FROM $query AS q)", query=tree))[0]:
        conditions = " and ".join(["`where`"] * bool(forecast.where) + ["`among`"] * bool(task.among))
        raise WhyviewError(
            f"The forecast has no instance at any cut-off. Check {conditions or f'the join to {entity.name}'}."
        )
    fields: dict[str, Any] = task.model_dump(exclude_none=True, include={"name", "description", "hide", "horizon", "k"})
    return TaskDocument.checked(
        {
            "name": f"{entity.name}-forecast",
            "description": _sentence(task),
            "entity": entity.name,
            "query": trees.text(tree, pretty=True),
            "key": entity.primary_key,
            "label": query.label,
            "time": query.cutoff,
            "time_unit": "year" if calendar.yearly else None,
            "split": dict(zip(("val", "test"), map(calendar.text, starts), strict=False)),
        }
        | ({"item": item_key.parent} if item_key else {"kind": "regression" if forecast.test is None else "binary"})
        | {name: value for name, value in fields.items() if value},
        "The forecast",
    )


def _measured(catalog: Catalog, tally: Tally) -> tuple[Table, exp.Expr | None]:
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


def _item_key(catalog: Catalog, name: str, entity: Table) -> ForeignKey:
    table, column = catalog.column(name)
    for key in catalog.tables[table].foreign_keys:
        if key.columns == (column,):
            return key
    others = (key for key in catalog.tables[table].foreign_keys if key.parent != entity.name)
    possible = [str(key) for key in others if len(key.columns) == 1]
    raise WhyviewError(
        f"`items` needs a column that by itself refers to the table of items, and {table}.{column} does not. "
        f"Add that join in the schema file{', or choose from: ' * bool(possible)}{', '.join(possible)}."
    )


def _is_yearly(catalog: Catalog, table: Table, within: Span) -> bool:
    if not table.has_time:
        return False
    owner, time = table_time(catalog, table, table.name)
    if owner.family(time.name) == "date" and within.seconds % DAY:
        raise WhyviewError(f"The rows are dated by the day, so {within} cannot be told. Write it in days.")
    return time.unit == "year"


def _cutoffs(
    task: TaskDocument, table: Table, entity: Table, calendar: Calendar, database: Reader
) -> tuple[list[datetime], list[datetime]]:
    """The cut-offs, and those at which val and test begin."""
    covered = coverage(database, table.name)
    if covered.strays:
        database.warn_once(
            f"The rows of {table.name} run from {calendar.text(covered.first)} to {calendar.text(covered.last)}, but "
            f"for {covered.strays} far from all others. The cut-offs stay within that range."
        )
    first = covered.first if task.since is None else max(covered.first, at_second(splits.moment(task.since, None)))
    end = covered.last
    if task.horizon is not None:
        end = min(end, at_second(splits.moment(task.horizon, None, last=True)))
    times = calendar.times(first, end, MOST_CUTOFFS + 1)
    if task.every is None and task.since is None and not (task.split and task.split.has_moments):
        (entities,) = database.row(fill("SELECT count(*) FROM $entity", entity=trees.table(entity.name, "main")))
        times = times[-min(max(_FEWEST_CUTOFFS, _USUAL_INSTANCES // max(entities, 1)), MOST_CUTOFFS) :]
    if len(times) > MOST_CUTOFFS:
        raise WhyviewError(
            f"A cut-off every {calendar.every} makes over {MOST_CUTOFFS:,}. Give a longer `every`, or a later `since`."
        )
    starts = calendar.starts(times, task.split or splits.SplitDocument()) if times else None
    if starts is None:
        raise WhyviewError(
            f"The rows of {table.name} from {calendar.text(first)} to {calendar.text(end)} are too short a history "
            f"to look {calendar.within} ahead, once to train and once more to validate. Give a shorter `within`"
            f"{' or `every`' * (calendar.every.length > calendar.within.length)}."
        )
    return times, starts


@dataclass
class _Query:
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
        events = self._events(_measured(self.catalog, tally)[0])
        time, self._label_way = events.time(self.calendar.yearly), events.way_to(self.entity.name, tally.via)
        window = [time > self._now, time <= self._now + self.calendar.step(self.calendar.within)]
        self._select.select(trees.alias(self._joined("future", tally, events, window), self.label), copy=False)

    def add_filter(self, tally: Tally, last: Span | None) -> None:
        events = self._events(_measured(self.catalog, tally)[0])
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
        (figure, _), (_, of) = tally.figure, _measured(self.catalog, tally)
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


def _sentence(task: TaskDocument) -> str:
    """What is predicted, and for whom."""

    def words(tally: Tally, when: str) -> str:
        figure, of = tally.figure
        what = f"the {of}" if figure == "items" else f"the {_FIGURE_WORDS[figure]} of {of}"
        test = COMPARISON.fullmatch(tally.test or "")
        verdict = f" is {'' if test[1] in (None, '=', '==') else test[1] + ' '}{test[2]}" if test else ""
        return f"{what}{f' where {tally.where}' * bool(tally.where)} {when}{verdict}"

    whom, forecast = "", task.forecast
    if (among := task.among) is not None:
        tested = among.model_copy(update={"test": among.test or "> 0"})
        whom = f" for which {words(tested, f'in the last {Span.parse(among.last)}' if among.last else 'so far')}"
    what = forecast and "whether " * bool(forecast.test) + words(forecast, f"in the next {Span.parse(forecast.within)}")
    return f"For each row of {task.entity}{whom}: {what}."
