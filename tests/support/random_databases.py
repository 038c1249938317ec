"""Small random databases and explanations, with everything awkward that the catalog allows."""

import datetime
import random

import pyarrow as pa

from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.schema import ForeignKeySpec, Schema, TableSpec, Task
from whyview.sql.catalog.writer import new_database
from whyview.sql.views.explanation import Explanation
from whyview.sql.views.predicates import Condition, Filter, Value

TABLES = ["items", "order", "a.b", 'q"t', "größe", "scope", "my table", "parent", "linked", "x;--", "why_items"]
COLUMNS = ["rowid", "r", "c0", "select", "it's", "a b", "名前", "t", "n", "date", "left", 'd"q', "x.y", "k", "$p"]
WORDS = ["A", "B", "it's", 'say "hi"', "a\\b", "", "ü;"]
EPOCH = datetime.datetime(2020, 1, 1)
HORIZON = int((EPOCH + datetime.timedelta(days=2)).replace(tzinfo=datetime.UTC).timestamp())


def random_database(path, seed):
    """Write a database and return its task.

    It draws NULLs, orphans, empty and one-row tables, self-references, composite and string keys,
    tables without a key, two foreign keys to one parent, and keys and times inside foreign keys.
    """
    rng = random.Random(seed)
    tables, specs = {}, {}
    for position, name in enumerate(rng.sample(TABLES, rng.randint(2, 5))):
        size = rng.choice([9, 16]) if position == 0 else rng.choice([0, 1, 7, 20, 40, 40])
        tables[name], specs[name] = _random_table(rng, name, size, tables, specs, entity=position == 0)
    entity = next(iter(tables))
    key = specs[entity].primary_key
    instances = {f"key{i}": tables[entity][column] for i, column in enumerate(key)}
    count = len(instances["key0"])
    temporal = rng.random() < 0.7
    task = Task(
        name="task",
        kind="binary",
        entity_table=entity,
        entity_columns=tuple(instances),
        query="",
        target_column="y",
        time_column="at" if temporal else None,
        horizon=HORIZON if temporal else None,
    )
    instances |= {"y": [i % 2 for i in range(count)], "split": ["val"] * count, "at": [_day(2)] * count}
    with new_database(path) as writer:
        for name, table in tables.items():
            writer.add_table(name, table)
        task = writer.add_instances(task, pa.table(instances))
        writer.set_schema(Schema(tables=specs, tasks=(task,)))
    return task


def _day(number):
    return EPOCH + datetime.timedelta(days=number)


def _random_table(rng, name, size, tables, specs, entity):
    names = iter(rng.sample(COLUMNS, len(COLUMNS)))
    columns, foreign_keys, time_column, time_from = {}, [], None, ()

    def add(values, kind, nulls=0.0):
        column = next(names)
        columns[column] = pa.array([None if rng.random() < nulls else value for value in values], kind)
        return column

    if rng.random() < 0.6:
        time_column = add([_day(rng.randint(0, 3)) for _ in range(size)], pa.timestamp("us"), 0 if entity else 0.05)
    parents = [parent for parent in tables if specs[parent].primary_key]
    for parent in rng.choices(parents, k=rng.randint(1, 2)) if parents else []:
        theirs, their_time = specs[parent].primary_key, specs[parent].time_column
        count = len(tables[parent])
        picks = [int(count * rng.random() ** 2) if count and rng.random() < 0.9 else None for _ in range(size)]
        ours = []
        for column in theirs:
            values = tables[parent][column]
            if column == their_time and time_column:
                ours.append(time_column)
                continue
            orphan = {pa.int64(): 999, pa.string(): "nobody"}.get(values.type, _day(9))
            ours.append(add([orphan if at is None else values[at].as_py() for at in picks], values.type, 0.1))
        foreign_keys.append(ForeignKeySpec(columns=tuple(ours), parent=parent))
        if time_column is None and their_time and rng.random() < 0.3:
            time_from = tuple(ours)
        # The parent's key holds a foreign key of its own, so ours overlap.
        for inner in specs[parent].foreign_keys:
            if set(inner.columns) < set(theirs) and rng.random() < 0.7:
                shared = tuple(ours[theirs.index(column)] for column in inner.columns)
                foreign_keys.append(ForeignKeySpec(columns=shared, parent=inner.parent))

    ids = rng.sample(range(3 * size + 1), size)
    style = rng.choice(["number", "text", "timed", "owned", "time", "none"][: 4 if entity else 6])
    if style == "time" and time_column and size <= 7:
        columns[time_column] = pa.array([_day(day) for day in range(size)], pa.timestamp("us"))
        key = (time_column,)
    elif style == "none":
        key = ()
    else:
        own = add([f"id'{i}" for i in ids], pa.string()) if style == "text" else add(ids, pa.int64())
        key = (own,)
        if style == "timed" and time_column:
            key = (own, time_column)
        elif style == "owned" and foreign_keys and len(foreign_keys[0].columns) == 1:
            key = (*foreign_keys[0].columns, own)
    if len(key) == 1 and key != (time_column,) and rng.random() < 0.3:
        values = columns[key[0]]
        boss = add([rng.choice(values.to_pylist()) for _ in range(size)], values.type, 0.2)
        foreign_keys.append(ForeignKeySpec(columns=(boss,), parent=name))

    makers = [
        (lambda: rng.randint(-3, 9), pa.int64()),
        (lambda: round(rng.gauss(0, 5), 3), pa.float64()),
        (lambda: rng.choice(WORDS), pa.string()),
        (lambda: rng.random() < 0.5, pa.bool_()),
        (lambda: _day(rng.randint(-400, 400)).date(), pa.date32()),
    ]
    for make, kind in rng.sample(makers, rng.randint(0 if columns and not entity else 1, 4)):
        add([make() for _ in range(size)], kind, rng.choice([0, 0.2]))
    spec = TableSpec(primary_key=key, foreign_keys=tuple(foreign_keys), time_column=time_column, time_from=time_from)
    return pa.table(columns), spec


def random_explanation(catalog, entity, language, seed):
    """Any explanation of `language`, good or not."""
    rng = random.Random(seed)
    tables, joins = list(catalog.tables), list(catalog.foreign_keys)
    if "join" in language:
        tables, joins = [entity], []
        for key in catalog.foreign_keys:
            if {key.table, key.parent} & set(tables) and rng.random() < 0.5:
                tables += [name for name in {key.table, key.parent} if name not in tables]
                joins.append(key)
    columns = [ColumnRef(name, column) for name in tables for column in catalog.data_columns(name)]
    if "projection" in language:
        columns = [column for column in columns if rng.random() < 0.5]
    filters = []
    for name in tables if "selection" in language else []:
        table = catalog.tables[name]
        if rng.random() < 0.7:
            usable = catalog.data_columns(name) * 2 + [*table.primary_key[-1:], table.time_column]
            usable = [column for column in usable if column]
            count = rng.randint(0 if language == "selection" else 1, 3)
            terms = frozenset(_random_term(rng, table, usable) for _ in range(count if usable else 0))
            if terms or language == "selection":
                filters.append(Filter(name, terms))
    return Explanation.keeping(catalog, entity, tables, columns, joins, filters)


def _random_term(rng, table, usable):
    conditions = []
    for column in rng.choices(usable, k=rng.choice([1, 1, 2])):
        family = table.family(column)
        if rng.random() < 0.15:
            conditions.append(Condition(column, rng.choice(["is null", "is not null"])))
        elif family == "text":
            conditions.append(Condition(column, "=", Value(rng.choice(WORDS), "string")))
        elif family == "boolean":
            conditions.append(Condition(column, "=", Value(rng.choice(["true", "false"]), "boolean")))
        elif family in ("date", "timestamp"):
            day = Value("2020-01-02", rng.choice(["string", "DATE", "TIMESTAMP"]))
            conditions.append(Condition(column, rng.choice(["<", ">="]), day))
        else:
            low = rng.randint(-4, 6)
            bounds = [Condition(column, ">=", Value(str(low), "number"))]
            bounds.append(Condition(column, rng.choice(["<", "<="]), Value(f"{low + 3.5}", "number")))
            conditions += rng.sample(bounds, rng.randint(1, 2))
    return frozenset(conditions)
