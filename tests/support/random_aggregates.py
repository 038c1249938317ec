"""Random additive models on any database, and their aggregates in plain Python, one row at a time."""

import datetime
import random
import statistics
from dataclasses import replace

import numpy as np

from support.random_databases import WORDS, random_database
from whyview.sql import trees
from whyview.sql.aggregates.aggregate import ROW_AGE, Aggregate, Limit, Operand, RowTest, Window, reaches_many
from whyview.sql.aggregates.joins import Joined, Target
from whyview.sql.aggregates.shapes import Curve, Lookup
from whyview.sql.aggregates.views import Additive, views
from whyview.sql.catalog.paths import all_paths
from whyview.sql.catalog.schema import ForeignKeySpec, Schema, TableSpec, Task
from whyview.sql.catalog.writer import new_database
from whyview.sql.database import Database
from whyview.sql.trees import fill

UNIX = datetime.datetime(1970, 1, 1)

ENCODINGS = {
    "dates": (None, "DATE '2018-12-31', DATE '2019-12-31', DATE '2020-01-01'"),
    "zoned": (None, "to_timestamp(1546214400), to_timestamp(1577750400), to_timestamp(1577750401)"),
    "millis": ("ms", "1546214400000, 1577750400000, 1577750400001"),
    "years": ("year", "2018, 2019, 2020"),
}
"""By table, the unit of its times and three of them: a year before the last day of 2019, on it, and just after."""


def random_case(path, seed):
    """A random database, its task, a random model and that model's views."""
    target = _target(path, random_database(path, seed))
    model = _random_model(target, random.Random(seed))
    return path, target, model, views(target, model)


def encodings_case(path):
    """One instance, and views that count each table's rows in all and in 30 days, and give the oldest one's age."""
    key, specs = ForeignKeySpec(columns=("owner",), parent="owners"), {"owners": TableSpec(primary_key=("id",))}
    task = Task(name="t", kind="regression", entity_table="owners", entity_columns=("id",), query="", time_column="t")
    with new_database(path) as writer:
        writer.add_table("owners", fill("SELECT 1 AS id"))
        for name, (unit, times) in ENCODINGS.items():
            writer.add_table(name, fill(f"SELECT 1 AS owner, unnest([{times}]) AS t"))
            specs[name] = TableSpec(foreign_keys=(key,), time_column="t", time_unit=unit)
        task = writer.add_instances(task, fill("SELECT 1 AS id, TIMESTAMP '2019-12-31' AS t, 'val' AS split"))
        writer.set_schema(Schema(tables=specs, tasks=(task,)))
    target, terms = _target(path, task), {}
    for way in all_paths("owners", target.catalog.foreign_keys, 1)[1:]:
        recent = Aggregate(way, "count", window=Window("time", 30))
        for aggregate in (Aggregate(way, "count"), recent, Aggregate(way, "max", ROW_AGE)):
            terms[aggregate] = Curve((0.0, 400.0), np.array([[0.0], [400.0]]), np.zeros(1))
    return path, target, views(target, Additive(np.zeros(1), terms))


def _target(path, task):
    with Database(path) as database:
        return Target.of(database, task)


def _random_model(target, rng, size=24):
    paths = all_paths(target.task.entity_table, target.catalog.foreign_keys, 2)
    aggregates = filter(None, (_random_aggregate(target, rng.choice(paths), rng) for _ in range(size)))
    terms = {aggregate: _random_shape(aggregate, rng) for aggregate in aggregates}
    limited = {_limited(target, aggregate, rng): shape for aggregate, shape in terms.items() if not aggregate.window}
    return Additive(np.array([0.25]), terms | limited)


def _limited(target, aggregate, rng):
    limits = (
        Limit(at, rng.randint(1, 2), bool(target.moment) and target.catalog.tables[hop.target].has_time)
        for at, hop in enumerate(aggregate.path)
        if not hop.to_parent
    )
    return replace(aggregate, limits=tuple(limits))


def _random_aggregate(target, path, rng):
    table, timed = target.end(path), Joined(target, path).clock is not None
    operands = [ROW_AGE] * timed
    for column in target.catalog.data_columns(table.name):
        forms = {"integer": ["number"], "real": ["number", "finite"], "date": ["year"] + ["age"] * bool(target.moment)}
        operands += [Operand(column, form) for form in forms.get(table.family(column), ["text"])]
    operand = rng.choice(operands) if operands else None
    if not reaches_many(path):
        return operand and Aggregate(path, "value", operand)
    window = (
        rng.choice([None, Window("time", rng.choice([1, 2])), Window("rows", rng.randint(1, 3))]) if timed else None
    )
    function = rng.choice(["count", "share", "distinct", *["mean", "sum", "min", "max"] * (operand != ROW_AGE)])
    if operand is None or rng.random() < 0.15:
        return Aggregate(path, "count", window=window)
    if operand == ROW_AGE:
        return Aggregate(path, rng.choice(["min", "max", "mean"]), operand, None, window)
    if operand.form == "text":
        tests = [RowTest("in", tuple(rng.sample([*WORDS, "true"], rng.randint(1, 3)))), RowTest("null")]
        function = rng.choice(["count", "share", "distinct"])
    else:
        tests = [RowTest(operator, (float(rng.randint(-2, 5)),)) for operator in ("in", ">=", "<=")]
    return Aggregate(path, function, operand, rng.choice(tests) if function in ("count", "share") else None, window)


def _random_shape(aggregate, rng):
    count = rng.randint(1, 5)
    heights = np.array([[round(rng.gauss(0, 0.5), 4)] for _ in range(count + 2)])
    if aggregate.is_text:
        return Lookup(tuple(rng.sample([*WORDS, "true"], count)), heights[2:], heights[0], heights[1])
    points = sorted(rng.sample([-300.0, -2.5, 0.0, 1e-7, 0.4, 1.0, 3.0, 7.25, 2019.5, 2021.0], count))
    return Curve(tuple(points), heights[2:], heights[0])


def reference_values(connection, target, aggregates, instances):
    """By aggregate, its value for each of `instances`, which are dicts."""
    tables = {
        name: connection.sql(f"FROM {trees.text(trees.table(name))}").to_arrow_table().to_pylist()
        for name in target.catalog.tables
    }
    return {found: [_value(tables, target, found, instance) for instance in instances] for found in aggregates}


def _linked(tables, row, key, to_parent):
    ours, theirs = (key.columns, key.parent_columns) if to_parent else (key.parent_columns, key.columns)
    wanted = [row[column] for column in ours]
    others = tables[key.parent if to_parent else key.table]
    return [other for other in others if None not in wanted and [other[column] for column in theirs] == wanted]


def _time(tables, target, name, row):
    table = target.catalog.tables[name]
    if (key := table.time_from) is None:
        return row.get(table.time_column)
    return next((_time(tables, target, key.parent, parent) for parent in _linked(tables, row, key, True)), None)


def _reached(tables, target, aggregate, instance):
    """Each row that may be read at the end of the path, with the time that dates it and its chance."""
    entity, moment = target.end(()), instance.get(target.task.time_column)
    key = [instance[column] for column in target.task.entity_columns]
    own = [row for row in tables[entity.name] if [row[column] for column in entity.primary_key] == key]
    found = [(row, None if aggregate.path else _time(tables, target, entity.name, row), 1) for row in own]
    for at, hop in enumerate(aggregate.path):
        limit, before, found = next((limit for limit in aggregate.limits if limit.hop == at), None), found, []
        for start, clock, chance in before:
            rows = [(row, None) for row in _linked(tables, start, *hop)]
            if moment is not None and target.catalog.tables[hop.target].has_time:
                rows = [(row, _time(tables, target, hop.target, row)) for row, _ in rows]
                rows = [(row, time) for row, time in rows if time and time <= moment]
            for row, time in rows:
                if part := _chance(limit, time, [other for _, other in rows]):
                    found.append((row, (clock or time) if hop.to_parent else (time or clock), chance * part))
    return found


def _chance(limit, time, times):
    if limit is None or not limit.is_last:
        return 1 if limit is None else min(1, limit.size / len(times))
    return sorted(times)[-limit.size :].count(time) / times.count(time)


def _read(operand, row, time, moment):
    value = time if operand.column is None else row[operand.column]
    if value is None or operand.form in ("number", "finite"):
        return value
    if operand.form == "text":
        return str(value).lower() if isinstance(value, bool) else value
    value = value if operand.column is None else datetime.datetime.combine(value, datetime.time())
    if operand.form == "year":
        return 1970 + (value - UNIX) / datetime.timedelta(days=365.2425)
    return (moment - value) / datetime.timedelta(days=1)


def _value(tables, target, aggregate, instance):
    found, moment = _reached(tables, target, aggregate, instance), instance.get(target.task.time_column)
    if (window := aggregate.window) is not None and window.kind == "time":
        found = [one for one in found if one[1] > moment - datetime.timedelta(days=window.size)]
    elif window is not None:
        found = [one for one in found if sum(other[1] > one[1] for other in found) < window.size]
    values = [_read(aggregate.operand, row, time, moment) if aggregate.operand else 1 for row, time, _ in found]
    if aggregate.predicate is not None:
        operator, constants = aggregate.predicate
        tests = {"in": lambda v: v in constants, ">=": lambda v: v >= constants[0], "<=": lambda v: v <= constants[0]}
        values = [
            value is None if operator == "null" else value is not None and tests[operator](value) for value in values
        ]
    chances = [chance for value, (_, _, chance) in zip(values, found, strict=True) if value is not None]
    values = [value for value in values if value is not None]
    if aggregate.function == "distinct":
        return len(set(values))
    if aggregate.zero_without_rows:
        return round(float(np.dot(values, chances)), 6 if aggregate.function == "count" else 12)
    if values and aggregate.function in ("share", "mean"):
        return statistics.fmean(values, chances)
    return {"min": min, "max": max, "value": max}[aggregate.function](values) if values else None
