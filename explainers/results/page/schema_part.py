"""The picture of the schema: its tables, and what each set of views shows of them."""

from collections.abc import Collection

from pydantic import BaseModel

from whyview.explainers.results.outcomes import Measured
from whyview.explainers.results.page.blocks import Part
from whyview.explainers.results.result import Core, FrontierPoint, Result


def schema(result: Result, views: Measured) -> Part:
    """What `assets/schema.js` needs whichever views are on show."""
    hops = _hops(result, [join.name for table in result.tables for join in table.joins])
    # The rows of these tables matter by their number or their times, which views show without any column.
    driving = {driver.table for driver in result.drivers if driver.kind != "column"}
    items = result.measured_on.item_table
    tables = [
        {
            "name": table.name,
            "hops": hops.get(table.name, len(hops)),
            "isItem": table.name == items,
            "drives": table.name in driving,
            "columns": [column.model_dump(exclude={"shown"}) for column in table.columns],
            "joins": [join.model_dump(exclude={"kept"}) for join in table.joins],
        }
        for table in result.tables
    ]
    # A recommender reaches a table from either side, so only its drivers' paths tell which joins lead somewhere.
    leading = items and [join for driver in result.drivers for join in driver.path]
    return {"tables": tables, "choosesJoins": isinstance(views, Core) or "join" in result.language, "leading": leading}


class Shown(BaseModel):
    """What some views show, by name."""

    tables: list[str]
    columns: list[str]
    joins: list[str]
    filters: list[tuple[str, str]]


def shown_by(result: Result, views: Measured) -> Shown:
    if isinstance(views, Core):
        tables = [table for table in result.tables if table.name in views.tables]
        keys = [f"{table.name}.{c.name}" for table in tables for c in table.columns if c.role in ("key", "time")]
        # The views of one entity have the same filters in the core as in the language.
        filters = [(table.name, table.where) for table in tables if table.where and table.where in views.sql]
        return Shown(
            tables=views.tables, columns=keys + views.columns + views.joins, joins=views.joins, filters=filters
        )
    return Shown(
        tables=[table.name for table in result.tables if table.shown],
        columns=[f"{table.name}.{column.name}" for table in result.tables for column in table.columns if column.shown],
        joins=[join.name for table in result.tables for join in table.joins if join.kept],
        filters=[(table.name, table.where) for table in result.tables if table.where is not None],
    )


def shown_at(result: Result, point: FrontierPoint) -> Shown:
    """What the answer shows, with what the language chooses taken from `point`."""
    shown = shown_by(result, result)
    if "join" in result.language:
        shown.tables, shown.joins = list(_hops(result, point.joins)), point.joins
    tables = [table for table in result.tables if table.name in shown.tables]
    columns = {f"{table.name}.{column.name}": column for table in tables for column in table.columns}
    data = point.columns if "projection" in result.language else [name for name in columns if columns[name].read]
    shown.columns = [name for name in columns if name in (data if columns[name].role == "data" else shown.columns)]
    if "selection" in result.language:
        # With no predicate, a table that the answer filters is either still whole or still empty.
        emptied = [name for name, _ in shown.filters if "WHERE FALSE;" in point.sql.splitlines()]
        terms = {name: [term.sql for term in point.predicates if term.table == name] for name in shown.tables}
        shown.filters = [(name, " OR ".join(sql) or "FALSE") for name, sql in terms.items() if sql or name in emptied]
    return shown


def _hops(result: Result, joins: Collection[str]) -> dict[str, int]:
    """By table, the number of `joins` that it lies from the entity's."""
    links = [{table.name, join.parent} for table in result.tables for join in table.joins if join.name in joins]
    hops: dict[str, int] = {}
    level, distance = {table.name for table in result.tables[:1]}, 0
    while level:
        hops |= dict.fromkeys(level, distance)
        level, distance = {name for link in links if link & level for name in link} - set(hops), distance + 1
    return hops
