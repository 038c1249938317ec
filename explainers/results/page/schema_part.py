"""The picture of the schema: its tables, and what each set of views shows of them."""

from collections.abc import Collection

from whyview.explainers.results.outcomes import Measured
from whyview.explainers.results.page.blocks import Part
from whyview.explainers.results.result import ColumnStatus, Core, FrontierPoint, Result, TableStatus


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


def shown_by(result: Result, views: Measured) -> Part:
    if isinstance(views, Core):
        return _shown([_in_core(table, views) for table in result.tables])
    return _shown(views.tables)


def tables_at(result: Result, point: FrontierPoint) -> list[TableStatus]:
    """The answer's tables, with what the language chooses taken from `point`."""
    chooses_joins, tables = "join" in result.language, []
    kept = point.joins if chooses_joins else _shown(result.tables)["joins"]
    reached = _hops(result, kept)
    for table in result.tables:
        where = table.where
        if "selection" in result.language:
            # With no predicate, a table that the answer filters is either still whole or still empty.
            is_empty = where is not None and "WHERE FALSE;" in point.sql.splitlines()
            terms = [predicate.sql for predicate in point.predicates if predicate.table == table.name]
            where = " OR ".join(terms) or ("FALSE" if is_empty else None)
        columns = [
            column.name
            for column in table.columns
            if (
                f"{table.name}.{column.name}" in point.columns
                if column.role == "data" and "projection" in result.language
                else column.shown or (column.read and not table.shown)
            )
        ]
        tables.append(_showing(table, table.name in reached if chooses_joins else table.shown, columns, kept, where))
    return tables


def _in_core(table: TableStatus, core: Core) -> TableStatus:
    def shows(column: ColumnStatus) -> bool:
        return column.role in ("key", "time") or f"{table.name}.{column.name}" in (*core.columns, *core.joins)

    columns = [column.name for column in table.columns if shows(column)]
    return _showing(table, table.name in core.tables, columns, core.joins, None)


def _showing(table: TableStatus, shown: bool, columns: list[str], joins: list[str], where: str | None) -> TableStatus:
    return TableStatus(
        name=table.name,
        shown=shown,
        where=where if shown else None,
        columns=[column.model_copy(update={"shown": shown and column.name in columns}) for column in table.columns],
        joins=[join.model_copy(update={"kept": join.name in joins}) for join in table.joins],
    )


def _shown(tables: list[TableStatus]) -> Part:
    return {
        "tables": [table.name for table in tables if table.shown],
        "columns": [f"{table.name}.{column.name}" for table in tables for column in table.columns if column.shown],
        "joins": [join.name for table in tables for join in table.joins if join.kept],
        "filters": [(table.name, table.where) for table in tables if table.where is not None],
    }


def _hops(result: Result, joins: Collection[str]) -> dict[str, int]:
    """By table, the number of `joins` that it lies from the entity's."""
    links = [{table.name, join.parent} for table in result.tables for join in table.joins if join.name in joins]
    hops: dict[str, int] = {}
    level, distance = {table.name for table in result.tables[:1]}, 0
    while level:
        hops |= dict.fromkeys(level, distance)
        level, distance = {name for link in links if link & level for name in link} - set(hops), distance + 1
    return hops
