"""Compiling a forecast to the query that its user would otherwise write by hand."""

from datetime import datetime
from typing import Any

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, ForeignKey, Table
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.paths import table_time
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks import splits
from whyview.sql.tasks.forecasts.cutoffs import MOST_CUTOFFS, Calendar
from whyview.sql.tasks.forecasts.document import COMPARISON, Tally
from whyview.sql.tasks.forecasts.query import ForecastQuery, measured
from whyview.sql.tasks.spans import DAY, Span, at_second, coverage
from whyview.sql.tasks.task_document import TaskDocument
from whyview.sql.tasks.task_source import entity_table
from whyview.sql.trees import fill

_USUAL_INSTANCES = 500_000
_FEWEST_CUTOFFS = 12
_FIGURE_WORDS = {"count": "number", "sum": "sum", "mean": "mean", "min": "least", "max": "greatest"}


def written_out(task: TaskDocument, database: Reader) -> TaskDocument:
    """`task` with a `query`, and all that goes with one, in place of its forecast. Any other task stays as it is."""
    if (forecast := task.forecast) is None:
        return task
    catalog, entity = database.catalog, entity_table(database.catalog, task.entity)
    table, within = measured(catalog, forecast)[0], Span.parse(forecast.within)
    calendar = Calendar(Span.parse(task.every or forecast.within), within, _is_yearly(catalog, table, within))
    item_key = None if forecast.items is None else _item_key(catalog, forecast.items, entity)
    query = ForecastQuery(catalog, entity, calendar, item_key)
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
