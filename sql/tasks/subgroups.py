"""Narrowing a task to the instances that match a predicate, or to one prediction."""

import csv

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import Table, find_name
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import NotFoundError, UnsupportedSQLError, WhyviewError, first_line, unknown
from whyview.sql.safety import parse_statements
from whyview.sql.tasks.instances import read_instances, task_query
from whyview.sql.tasks.items import Items
from whyview.sql.trees import fill


def subgroup(database: Database, task: Task, where: str) -> Task:
    """The task with only the instances that match `where`, a predicate on the entity's and the task's columns."""
    parsed = parse_statements(where, "The where predicate")
    if len(parsed) != 1 or not isinstance(parsed[0], exp.Condition | exp.Subquery):
        raise UnsupportedSQLError(f"The where predicate must be one SQL condition, such as price > 10, not {where!r}.")
    entity, query = database.catalog.tables[task.entity_table], task_query(task)
    ours = [name for name in database.describe(query) if not find_name(name, entity.columns)]
    # The task's columns that the entity table lacks are offered beside the entity's own.
    narrowed = fill(
        "SELECT * FROM $query AS whyview_task WHERE EXISTS "
        "(SELECT 1 FROM $entity, $instance AS whyview_instance WHERE $same AND ($where))",
        query=query,
        entity=trees.table(entity.name, "main"),
        instance=exp.select("1", *(trees.column(n, "whyview_task") for n in ours)),
        same=trees.all_of(
            trees.column(key, entity.name).eq(trees.column(column, "whyview_task"))
            for key, column in zip(entity.primary_key, task.entity_columns, strict=True)
        ),
        where=parsed[0],
    )
    keys = [*filter(None, [task.time_column]), *task.entity_columns]
    ordered = fill("SELECT * FROM $narrowed AS n ORDER BY $keys", narrowed=narrowed, keys=list(map(trees.column, keys)))
    try:
        database.describe(ordered)
    except WhyviewError as error:
        known = [*entity.columns, *ours]
        named = [] if parsed[0].find(exp.Query, exp.Lambda) else parsed[0].find_all(exp.Column)
        if stray := next((column.name for column in named if not find_name(column.name, known)), None):
            cause = str(unknown("column", stray, known))
        else:
            cause = first_line(error.__cause__ or error)
        raise WhyviewError(f"The where predicate cannot be run on {entity.name}. {cause}") from None
    return task.model_copy(update={"query": trees.text(ordered)})


def single(database: Database, task: Task, key: str, at: str | None) -> Task:
    """The task whose one instance is the entity `key` at the time `at`, by default that of its latest instance."""
    entity = database.catalog.tables[task.entity_table]
    parts = [key] if len(entity.primary_key) == 1 else next(csv.reader([key], skipinitialspace=True), [])
    if len(parts) != len(entity.primary_key):
        raise WhyviewError(f"The key of {entity.name} is {','.join(entity.primary_key)}; give each part, with commas.")
    if at is not None and task.time_column is None:
        raise WhyviewError(f"The task {task.name!r} has no time, so a prediction has no 'at'.")
    outputs = [
        trees.alias(trees.column(c), name) for c, name in zip(entity.primary_key, task.entity_columns, strict=True)
    ]
    matches = (
        fill("CAST($column AS VARCHAR) = $part", column=trees.column(column), part=trees.string(part))
        for column, part in zip(entity.primary_key, parts, strict=True)
    )
    found = fill(
        "SELECT $outputs FROM $entity WHERE $matches LIMIT 1",
        outputs=outputs,
        entity=trees.table(entity.name, "main"),
        matches=trees.all_of(matches),
    )
    if not len(database.query(found)):
        raise unknown_row(database, entity, key)
    extra = [trees.alias(trees.string("val"), task.split_column)]
    if task.time_column is not None:
        extra.append(trees.alias(_moment(database, task, found, key, at), task.time_column))
    query = fill("SELECT *, $extra FROM $found AS e", extra=extra, found=found)
    narrowed = task.model_copy(update={"query": trees.text(query), "target_column": None})
    if not len(read_instances(database, narrowed, "all")):
        raise _too_late(entity, key)
    return narrowed


def item_row(database: Database, items: Items, key: str) -> int:
    if (row := int(items.rows_of([key])[0])) < 0:
        raise unknown_row(database, database.catalog.tables[items.table], key)
    return row


def unknown_row(database: Database, table: Table, key: str) -> NotFoundError:
    """An error for a `key` that `table` lacks, with the one whose spelling is nearest."""
    spelled = fill("concat_ws(',', $columns)", columns=[trees.column(name) for name in table.primary_key])
    nearest = fill(
        "SELECT arg_min(k, (levenshtein(lower(left(k, 100)), lower($key)), k)) FROM (SELECT $k AS k FROM $table)",
        k=spelled,
        key=trees.string(key[:100]),
        table=trees.table(table.name, "main"),
    )
    (found,) = database.row(nearest)
    if found == key:
        return _too_late(table, key)
    hint = "" if found is None else f" The nearest is {found}."
    return NotFoundError(f"{table.name} has no row with {','.join(table.primary_key)} = {key}.{hint}")


def _too_late(table: Table, key: str) -> NotFoundError:
    return NotFoundError(f"The row {key} of {table.name} has no time, or lies after the task's horizon.")


def _moment(database: Database, task: Task, entity: exp.Expr, key: str, at: str | None) -> exp.Expr:
    kind = "TIMESTAMP" if task.time_unit is None else "BIGINT"
    if at is None:
        latest = fill(
            "SELECT CAST(max($time) AS VARCHAR) FROM $query AS q SEMI JOIN $entity AS e ON $same",
            time=trees.column(task.time_column or "", "q"),
            query=task_query(task),
            entity=entity,
            same=trees.all_of(trees.column(c, "q").eq(trees.column(c, "e")) for c in task.entity_columns),
        )
        (at,) = database.row(latest)
        if at is None:
            raise NotFoundError(f"The task {task.name!r} has no instance of {key}. Say when with the option `at`.")
    moment = exp.TryCast(this=trees.string(at), to=exp.DataType.build(kind, dialect=trees.DIALECT))
    if database.row(exp.select(rows.seconds(moment, task.time_unit))) == [None]:
        example = "2020-01-31" if task.time_unit is None else f"a number (unit: {task.time_unit})"
        raise WhyviewError(f"Cannot read {at!r} as a time. Write it as {example}.")
    return moment
