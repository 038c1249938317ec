"""Writing a database whose tables are queries over another's."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Table
from whyview.sql.catalog.connection import SOURCE, attach
from whyview.sql.catalog.schema import Schema, TableSpec, Task
from whyview.sql.catalog.writer import TARGET, new_database
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks.instances import task_query


def own_time(table: Table, spec: TableSpec) -> tuple[str, TableSpec]:
    """A name for a new column of Unix seconds, and `spec` with that in place of the time from a parent."""
    name = trees.unused_name("whyview_time", {column.lower() for column in table.columns})
    return name, spec.model_copy(update={"time_from": (), "time_column": name, "time_unit": "s"})


def derive(
    source: Database, tables: Mapping[str, tuple[exp.Expr, TableSpec]], tasks: Iterable[Task], out: Path
) -> None:
    """Instances and labels are those of the original data. A task's SQL runs only on the locked-down `source`."""
    with new_database(out) as writer:
        attach(writer.connection, source.path, SOURCE, read_only=True)
        writer.connection.execute(f"USE {SOURCE}; SET enable_external_access = false")
        for name, (query, _) in tables.items():
            writer.add_table(name, query)
        copied = []
        for task in tasks:
            try:
                copied.append(writer.add_instances(task, source.query(task_query(task))))
            except WhyviewError as error:
                raise WhyviewError(f"Cannot copy the task {task.name!r}: {error}") from error
        writer.connection.execute(f"USE {TARGET}")
        specs = {name: spec for name, (_, spec) in tables.items()}
        writer.set_schema(Schema(tables=specs, tasks=tuple(copied), description=source.catalog.schema.description))
