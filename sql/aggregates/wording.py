"""An aggregate in words, and as the name of a column."""

import re

from whyview.sql.aggregates.aggregate import LAST_ROW, Aggregate, Constant, Window, reaches_many
from whyview.sql.aggregates.joins import Joined, Target
from whyview.sql.aggregates.times import FIRST_DAY, LAST_DAY, Unit
from whyview.sql.catalog.paths import Path

_LONGEST_NAME = 52
"""PostgreSQL cuts names at 63 bytes, and a number or two may follow."""

_FUNCTIONS = {"mean": "mean", "sum": "sum of", "min": "lowest", "max": "highest", "distinct": "number of distinct"}
_FUNCTIONS["mode"] = "most frequent"
_OF_DATES = {"min": "earliest", "max": "latest"}
_AGES = {
    "min": "{unit}s since the last {table} row",
    "max": "{unit}s since the first {table} row",
    "mean": "mean age in {unit}s of {table} rows",
    "value": "age in {unit}s of its {table} row",
}


def identifier(text: str) -> str:
    """Lower-case ASCII words, which need no quotes in any system."""
    words = re.sub(r"[^a-z0-9]+", "_", text.lower())[:_LONGEST_NAME].strip("_")
    return words if words[:1].isalpha() else f"x_{words}".rstrip("_")


def label(target: Target, aggregate: Aggregate) -> str:
    """For example "share of results rows with statusId = 1 in the last 64 rows"."""
    path, (what, window) = aggregate.path, _parts(target, aggregate)
    of_column = aggregate.operand is not None and aggregate.operand.column is not None and not aggregate.predicate
    if of_column and reaches_many(path) and path[-1].to_parent:
        what += f" over its {counted_table(target, path)} rows"
    is_infinite = aggregate.operand is not None and (target.end(path).name, aggregate.operand.column) in target.infinite
    bounds = f" (infinity counts as {LAST_DAY}, and -infinity as {FIRST_DAY})" * is_infinite
    return what + _way(target, path) + (window and f" in the {window}") + limit(aggregate) + bounds


def limit(aggregate: Aggregate) -> str:
    """For example ", of the last 16 orders rows and a random 8 items rows of each orders row"."""
    path, parts = aggregate.path, []
    for hop, size, is_last in aggregate.limits:
        table = f" {path[hop].target}" * (sum(not other.to_parent for other in path) > 1)
        each = f" of each {path[hop].source} row" * reaches_many(path[:hop])
        parts.append(f"{'the last' if is_last else 'a random'} {size}{table} row{'s' * (size > 1)}{each}")
    return f", of {' and '.join(parts)}" if parts else ""


def measure(aggregate: Aggregate, start: str, whose: str = "the instance's") -> str:
    """What a cohort table parts the instances by. The aggregate's path begins at the table `start`."""
    table = aggregate.path[-1].target if aggregate.path else start
    if aggregate.operand is None:
        return (
            f"number of visible rows that the join to {table} gives{limit(aggregate)}" if aggregate.path else "one row"
        )
    if aggregate.operand.form == "age":
        return f"days since the latest visible {table} row"
    if aggregate.function == "value":
        return f"{aggregate.operand.column}"
    function = (_FUNCTIONS | _OF_DATES)[aggregate.function]
    return f"{function} {aggregate.operand.column} among {whose} visible {table} rows{limit(aggregate)}"


def column_name(target: Target, aggregate: Aggregate) -> str:
    """The label without its small words. The window stays, however long the rest is."""
    what, window = _parts(target, aggregate)
    window += "".join(f" of {size}" for _, size, _ in aggregate.limits)
    what = what.replace("number of", "count").replace(" >= ", " from ").replace(" <= ", " up to ")
    what = identifier(re.sub(r" (of|the|its|rows?|with)\b", "", what))
    return identifier(f"{what[: _LONGEST_NAME - len(window) - 1]} {window}")


def counted_table(target: Target, path: Path) -> str:
    """The table that has one row for each joined row. Parents beyond it only add columns."""
    return next((hop.target for hop in reversed(path) if not hop.to_parent), target.end(path).name)


def constant(value: Constant) -> str:
    if isinstance(value, str):
        return f"'{value}'"
    return f"{value:.15g}" if float(f"{value:.15g}") == value else repr(float(value))


def _parts(target: Target, aggregate: Aggregate) -> tuple[str, str]:
    """What is computed, and in which window."""
    path, function, operand = aggregate.path, aggregate.function, aggregate.operand
    table, counted, unit = target.end(path).name, counted_table(target, path), Joined(target, path).unit
    window = "" if aggregate.window is None else _window(aggregate.window, unit)
    if operand is None:
        return f"number of {counted} rows", window
    if operand.column is None:
        return _AGES[function].format(unit=unit, table=counted), window
    if aggregate.predicate is not None:
        column, (operator, values) = f"{table}." * (table != counted) + operand.column, aggregate.predicate
        test = f"{column} {'=' if operator == 'in' else operator} {' or '.join(map(constant, values))}"
        test = f"no {column}" if operator == "null" else test
        if function == "share" and aggregate.window == LAST_ROW:
            return f"whether the last {counted} row has {test}", ""
        return f"{'share' if function == 'share' else 'number'} of {counted} rows with {test}", window
    column = {"year": "year of ", "age": "days since "}.get(operand.form, "") + f"{table}.{operand.column}"
    if function == "mean" and aggregate.window == LAST_ROW:
        return f"latest {column}", ""
    words = _FUNCTIONS | (_OF_DATES if operand.form == "year" else {})
    return (column if function == "value" else f"{words[function]} {column}"), window


def _way(target: Target, path: Path) -> str:
    """Nothing where the tables that are named leave no doubt."""
    if len(path) == 2 and path[0].key == path[1].key and path[0].to_parent and not path[1].to_parent:
        return f" (of the same {' and '.join(path[0].key.columns)})"
    ends = [{key.table, key.parent} for key in target.catalog.foreign_keys]
    if any(hop.source == hop.target or ends.count({hop.source, hop.target}) > 1 for hop in path):
        hops = (f"{hop.key}{' upwards' * (hop.to_parent and hop.source == hop.target)}" for hop in path)
        return f" (via {', '.join(hops)})"
    return f" (via {path[0].target})" if len(path) == 2 and counted_table(target, path) != path[0].target else ""


def _window(window: Window, unit: Unit) -> str:
    size, noun = window.size, "row" if window.kind == "rows" else str(unit)
    if noun == "day" and size >= 365 and size % 365 == 0:
        size, noun = size / 365, "year"
    elif noun == "day" and size < 1:
        size, noun = (size * 24, "hour") if size * 24 > 0.99 else (size * 1440, "minute")
    return f"last {noun}" if round(size) == 1 else f"last {size:.0f} {noun}s"
