"""A random database with a column of every type, and every kind of term, window and selection on it."""

import random

import numpy as np

from whyview.sql import trees
from whyview.sql.aggregates.aggregate import ROW_AGE, Aggregate, Limit, Operand, RowTest, Window
from whyview.sql.aggregates.joins import Target
from whyview.sql.aggregates.shapes import Curve, Lookup
from whyview.sql.aggregates.views import Additive, views
from whyview.sql.catalog.paths import all_paths
from whyview.sql.catalog.schema import ForeignKeySpec, Schema, TableSpec, Task
from whyview.sql.catalog.writer import new_database
from whyview.sql.database import Database
from whyview.sql.trees import fill
from whyview.sql.views.write import script

MOMENTS = ["2019-12-31 00:00:00", "2020-01-01 00:00:00", "2020-01-01 23:59:59.9996", "2020-01-02 00:00:00"]
MOMENTS += ["2020-01-02 00:00:00.00001", "2020-01-02 08:30:00", "2021-03-04 05:06:07"]
CLOCKS = {"TIMESTAMP": None, "TIMESTAMPTZ": None, "DATE": None, "BIGINT": "ms", "INTEGER": "year"}
KEYS = ["ab", "AB", "áb", "ab ", "cd", "Cd", "😀", "😎"]
COLUMNS = {
    "word": ("VARCHAR", ["ok", "OK", "ók", "ok ", "17", "17.0", "it's", "a\\b", "größe", "名前", "😀", "😎", "1ö"]),
    "level": ("ENUM('low', 'high')", ["low", "high"]),
    "flag": ("BOOLEAN", ["true", "false"]),
    "whole": ("INTEGER", ["-3", "0", "1", "17"]),
    "huge": ("BIGINT", ["9007199254740992", "9007199254740993", "1"]),
    "single": ("FLOAT", ["0.7", "0.1", "17.0", "1e-05", "-2.5"]),
    "fraction": ("DOUBLE", ["17.0", "0.30000000000000004", "0.3", "1e-05", "-2.5"]),
    "money": ("DECIMAL(9, 2)", ["17.00", "17.10", "-0.05"]),
    "day": ("DATE", ["1969-07-20", "2020-01-01", "2020-01-02", "2040-02-29"]),
    "moment": ("TIMESTAMP", MOMENTS),
    "zoned": ("TIMESTAMPTZ", MOMENTS),
    "hour": ("TIME", ["08:00:00", "10:00:00", "08:00:00.5"]),
    "token": ("UUID", [f"{digit * 8}-0000-4000-8000-000000000000" for digit in "ab"]),
}
NUMBERS, TIMES = ("whole", "single", "fraction", "money"), ("day", "moment", "zoned")


def typed_case(path, seed, infinite=False):
    """The database, the views of a model with every kind of term, and selections. The seed picks the `CLOCKS`."""
    rng, clocks = random.Random(seed), list(CLOCKS)
    ours, theirs = clocks[seed % 5], clocks[(seed + seed // 5) % 5]
    key, events = ForeignKeySpec(columns=("owner",), parent="owners"), [rng.choice(KEYS[:-1]) for _ in range(70)]
    specs = {
        "owners": TableSpec(primary_key=("id",)),
        "events": TableSpec(primary_key=("id",), foreign_keys=(key,), time_column="t", time_unit=CLOCKS[theirs]),
    }
    names = {"entity_table": "owners", "entity_columns": ("id",), "time_column": "t", "time_unit": CLOCKS[ours]}
    with new_database(path) as writer:
        writer.add_table("owners", _table(rng, {"id": _column(KEYS, "VARCHAR")}, len(KEYS), infinite))
        odd = ["infinity", "-infinity"] * (infinite and not CLOCKS[theirs])
        times = _times(rng.choices([*MOMENTS, *odd, None], k=70), theirs)
        own = {"id": "unnest(range(70))", "owner": _column(events, "VARCHAR"), "t": times}
        writer.add_table("events", _table(rng, own, 70, infinite))
        asked = _times([MOMENTS[3]] * len(KEYS) + [MOMENTS[-1]] * len(KEYS), ours)
        instances = fill(f"SELECT {_column(KEYS * 2, 'VARCHAR')} AS id, {asked} AS t, 'val' AS split")
        task = writer.add_instances(Task(name="t", kind="regression", query="", **names), instances)
        writer.set_schema(Schema(tables=specs, tasks=(task,)))
    with Database(path) as database:
        target = Target.of(database, task)
    terms = {aggregate: _shape(rng, aggregate) for aggregate in _aggregates(rng, target)}
    return path, script(views(target, Additive(np.array([0.25]), terms))), _selections(rng)


def _column(texts, kind):
    cells = ", ".join("NULL" if text is None else trees.text(trees.string(text)) for text in texts)
    return f"CAST(unnest([{cells}]) AS {kind})"


def _times(texts, kind):
    moments = _column(texts, "TIMESTAMP")
    return {"BIGINT": f"epoch_ms({moments})", "INTEGER": f"year({moments})"}.get(kind, f"CAST({moments} AS {kind})")


def _table(rng, columns, size, infinite):
    for name, (kind, texts) in COLUMNS.items():
        odd = ["infinity", "-infinity"] * (infinite and name in TIMES)
        columns[name] = _column(rng.choices([*texts, *odd, None], k=size), kind)
    return fill("SELECT " + ", ".join(f'{value} AS "{name}"' for name, value in columns.items()))


def _aggregates(rng, target):
    path, years = all_paths("owners", target.catalog.foreign_keys, 1)[1], target.task.time_unit == "year"
    windows = [None, Window("rows", 1), Window("rows", 3), Window("time", 1 if years else 1.25)]
    yield from (Aggregate(path, "count", window=window) for window in windows)
    yield from (Aggregate(path, function, ROW_AGE) for function in ("min", "max", "mean"))
    for limits in ((Limit(0, 2, True),), (Limit(0, 3, False),)):
        yield from (Aggregate(path, "count", window=window, limits=limits) for window in windows)
        yield from (Aggregate(path, f, Operand("money", "number"), limits=limits) for f in ("mean", "sum", "max"))
    for name, (_, texts) in COLUMNS.items():
        forms = ["number", "finite"] if name in NUMBERS else ["year", "age"] if name in TIMES else ["text"]
        operand = Operand(name, rng.choice(forms))
        category = "category" if name in NUMBERS[1:] else "year" if name in TIMES else "text"
        yield from (Aggregate((), "value", own) for own in (operand, Operand(name, category)))
        functions = ["distinct"] if operand.form == "text" else ["mean", "sum", "min", "max"]
        yield from (Aggregate(path, function, operand, None, rng.choice(windows)) for function in functions)
        tests = [RowTest("null")]
        if name in NUMBERS:
            tests += [RowTest(operator, (float(text),)) for operator in ("in", ">=", "<=") for text in texts[:2]]
        elif name not in TIMES:
            tests += [*(RowTest("in", (text,)) for text in texts), RowTest("in", tuple(rng.sample(texts, 2)))]
        yield from (Aggregate(path, rng.choice(["count", "share"]), operand, t, rng.choice(windows)) for t in tests)


def _shape(rng, aggregate):
    points = COLUMNS[aggregate.operand.column][1][:-1] if aggregate.is_text else [-2.5, 0.0, 0.7, 3.0, 2021.0]
    heights = np.array([[round(rng.gauss(0, 0.5), 4)] for _ in range(len(points) + 2)])
    if aggregate.is_text:
        return Lookup(tuple(points), heights[2:], heights[0], heights[1])
    return Curve(tuple(points), heights[2:], heights[0])


def _selections(rng):
    conditions = ["events.word = owners.word"]
    for name, (_, texts) in COLUMNS.items():
        is_bare = name in (*NUMBERS, "huge", "flag")
        constants = [text if is_bare else trees.text(trees.string(text)) for text in texts if "e-" not in text]
        constants = [constant for constant in constants if len(constant) < 18 or name != "fraction"]
        operators = ["=", "<>"] + ["<", ">="] * (name not in ("level", "flag"))
        conditions += [f'events."{name}" {operator} {rng.choice(constants)}' for operator in operators]
        conditions.append(f'events."{name}" IN ({", ".join(rng.sample(constants, 2))}) OR events."{name}" IS NULL')
    joined = "SELECT events.id FROM events JOIN owners ON owner = owners.id"
    return "".join(f"CREATE VIEW v{at} AS {joined} WHERE {test};\n" for at, test in enumerate(conditions))
