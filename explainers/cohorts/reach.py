"""Instances as SQL, for queries over the rows that they reach."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
from sqlglot import exp

from whyview.explainers.measuring.subject import Subject
from whyview.sql import trees
from whyview.sql.aggregates.aggregate import Limit
from whyview.sql.aggregates.joins import Joined, Target
from whyview.sql.catalog import rows
from whyview.sql.catalog.paths import Path
from whyview.sql.catalog.schema import Task
from whyview.sql.graph.graph import ranges
from whyview.sql.graph.row_cache import select_rows
from whyview.sql.tasks.instances import Instances, task_query
from whyview.sql.trees import fill

MAX_JOINED_ROWS = 3_000_000
INSTANCES = "whyview_instances"


def instance_rows(subject: Subject, instances: Instances, extra: Mapping[str, np.ndarray]) -> exp.Expr:
    """A query with no table behind it: `id`, `key1`, ..., `seconds` if the task has time, and `extra`.

    It is written out once, since copying a tree of so many literals costs more than running it.
    """
    table, (distinct, places) = subject.catalog.tables[subject.entity], np.unique(instances.rows, return_inverse=True)
    texts = {column: fill("CAST($v AS VARCHAR)", v=rows.slot(table, column)) for column in table.primary_key}
    found = select_rows(subject.graph, table.name, texts, distinct)
    outputs = {"id": fill("unnest(range($count))", count=len(instances))}
    for at, column in enumerate(table.primary_key, start=1):
        values = found[column].take(pa.array(places)).to_pylist()
        literals = [exp.Literal.number(v) if table.family(column) == "integer" else trees.string(v) for v in values]
        outputs[f"key{at}"] = fill("unnest($values)", values=exp.Array(expressions=literals))
        if table.family(column) not in ("integer", "text") or table.columns[column] == "UUID":
            outputs[f"key{at}"] = exp.cast(outputs[f"key{at}"], table.columns[column], dialect=trees.DIALECT)
    for name, numbers in {**({} if instances.times is None else {"seconds": instances.times}), **extra}.items():
        literals = [exp.Literal.number(n if isinstance(n, int) else f"{n:.7e}") for n in numbers.tolist()]
        outputs[name] = fill("unnest($values)", values=exp.Array(expressions=literals))
    return exp.Var(this=trees.text(exp.select(*(trees.alias(value, name) for name, value in outputs.items()))))


def task_instances(task: Task) -> exp.Expr:
    """All of a task's instances in the form of `instance_rows`, with their `label`, read from the database."""
    outputs = [trees.alias(trees.column(name), f"key{at}") for at, name in enumerate(task.entity_columns, start=1)]
    if task.time_column is not None:
        outputs.append(trees.alias(rows.seconds(trees.column(task.time_column), task.time_unit), "seconds"))
    if task.target_column is not None and task.kind != "recommendation":
        label = fill("$y" if task.kind == "multiclass" else "CAST($y AS DOUBLE)", y=trees.column(task.target_column))
        outputs.append(trees.alias(label, "label"))
    return fill("SELECT $outputs FROM $query AS task", outputs=outputs, query=task_query(task))


def numbered(subject: Subject, instances: exp.Expr) -> Target:
    """For `instances` in the form of `instance_rows`, which see the rows that the model can see."""
    keys = tuple(f"key{at}" for at, _ in enumerate(subject.catalog.tables[subject.entity].primary_key, start=1))
    time = "seconds" if subject.graph.temporal else None
    names = {"entity_table": subject.entity, "entity_columns": keys, "time_column": time, "time_unit": "s"}
    types = dict.fromkeys(filter(None, ["id", *keys, time]), "")
    return Target(subject.catalog, subject.task.model_copy(update=names), types, instances, subject.graph.horizon)


def along(subject: Subject, path: Path) -> tuple[exp.Select, str]:
    """The joins from `INSTANCES`, which go by `i`, to the end of `path`, and the alias of the table there."""
    joined = Joined(numbered(subject, trees.table(INSTANCES)), path)
    return joined.select(trees.table(INSTANCES), []), joined.alias


def limits_of(subject: Subject, path: Path) -> tuple[Limit, ...]:
    """Where the model's sampler stops on `path`."""
    is_last = subject.sampling.strategy == "last" and subject.task.time_column is not None
    return tuple(
        Limit(at, size, is_last and subject.catalog.tables[hop.target].has_time)
        for at, (hop, size) in enumerate(zip(path, subject.sampling.neighbors, strict=False))
        if size > 0 and not hop.to_parent
    )


def affordable(subject: Subject, instances: Instances, path: Path) -> bool:
    """Whether joining along `path` stays within `MAX_JOINED_ROWS`. The index tells without running it."""
    found = instances.rows
    for hop in path:
        link = subject.graph.link(hop.key)
        if hop.to_parent:
            found = link.parents_of(found)
            found = found[found >= 0]
            continue
        children, start, end = link.children_of(found)
        if (end - start).sum() > MAX_JOINED_ROWS:
            return False
        found = children[ranges(start, end - start)[0]]
    return True
