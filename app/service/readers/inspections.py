"""Looking into what a client sent. These functions run in a reader process, never in the API's."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from sqlglot import exp

from whyview.explainers.options import ScoreOptions
from whyview.models.bundles.manifest import check_fit
from whyview.service import limits
from whyview.service.jobs.requests import JobRequest
from whyview.service.logs import collected_warnings
from whyview.service.readers.pool import open_database
from whyview.service.responses import ColumnSchema, DatabaseSchema, ForeignKeySchema, TableSchema, TaskSchema
from whyview.service.settings import Settings
from whyview.service.storage.bundles import checked_manifest
from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, Table
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import unknown
from whyview.sql.tasks.instances import find_task, task_query
from whyview.sql.tasks.subgroups import subgroup
from whyview.sql.tasks.task_file import TaskDocument, task_from_document
from whyview.sql.trees import fill


@dataclass(frozen=True)
class Admission:
    """What a request's task turned out to be, and what there was to say about it."""

    task: Task
    warnings: list[str]


def preload(settings: Settings) -> None:
    """Being called has made the process import this module, which is all there is to do."""


def describe_database(settings: Settings, path: Path) -> dict[str, Any]:
    with open_database(path, settings) as database:
        tables = [_table_schema(database, table) for table in database.catalog.tables.values()]
        tasks = [TaskSchema(**task.model_dump()) for task in database.catalog.schema.tasks]
    # DuckDB stores a constant column of any length in a few bytes, so the file's size says little.
    cells = sum(table.rows * len(table.columns) for table in tables)
    limits.check(settings, "max_database_cells", cells, "The database has {} cells", "too_large")
    return DatabaseSchema(tables=tables, tasks=tasks).model_dump(mode="json")


def admit(settings: Settings, request: JobRequest, database_path: Path, model_paths: list[Path]) -> Admission:
    """Check `request` against its database and its models."""
    with collected_warnings() as warnings, open_database(database_path, settings) as database:
        task = _resolve_task(database, request.task, settings)
        for model_path in model_paths:
            check_fit(checked_manifest(model_path, settings), database.catalog, task)
        for name in limits.SQL_FIELDS:
            limits.check_sql(getattr(request, name, None) or "", f"`{name}`", settings)
        request.check(database.catalog)
        if isinstance(request, ScoreOptions):
            _check_instances(database, task, request, settings)
    return Admission(task, warnings)


def _resolve_task(database: Database, wanted: str | TaskDocument, settings: Settings) -> Task:
    if isinstance(wanted, str):
        # Looked up here, because `find_task` would take an unknown name for the path of a file.
        stored = {task.name: task for task in database.catalog.schema.tasks}
        if wanted not in stored:
            raise unknown("task", wanted, stored)
        task = stored[wanted]
        limits.check_sql(task.query, f"The query of task {task.name!r}", settings)
    else:
        limits.check_sql(wanted.query or "", "The task's query", settings)
        task = task_from_document(wanted, database)
    database.describe(task_query(task))
    return find_task(database, task)


def _check_instances(database: Database, task: Task, options: ScoreOptions, settings: Settings) -> None:
    if options.where is not None:
        task = subgroup(database, task, options.where)
    if options.instances != "all" or options.entity is not None:
        return
    in_split = trees.column(task.split_column).eq(trees.string(options.split))
    counted = fill(
        "SELECT count(*) FROM (SELECT 1 FROM $query AS q WHERE $in_split LIMIT $enough)",
        query=task_query(task),
        in_split=exp.true() if options.split == "all" else in_split,
        enough=settings.max_instances + 1,
    )
    limits.check(settings, "max_instances", database.row(counted)[0], "All instances are {} or more")


def _table_schema(database: Database, table: Table) -> TableSchema:
    return TableSchema(
        name=table.name,
        rows=database.row(fill("SELECT count(*) FROM $t", t=trees.table(table.name, "main")))[0],
        columns=[
            ColumnSchema(name=name, type=duckdb_type, role=_role(database.catalog, table, name))
            for name, duckdb_type in table.columns.items()
        ],
        primary_key=list(table.primary_key),
        foreign_keys=[
            ForeignKeySchema(
                name=str(key), columns=list(key.columns), parent=key.parent, parent_columns=list(key.parent_columns)
            )
            for key in table.foreign_keys
        ],
        time_column=table.time_column,
    )


def _role(catalog: Catalog, table: Table, column: str) -> Literal["key", "foreign_key", "time", "data"]:
    if any(column in key.columns for key in table.foreign_keys):
        return "foreign_key"
    if column == table.time_column:
        return "time"
    return "key" if column in catalog.key_columns(table.name) else "data"
