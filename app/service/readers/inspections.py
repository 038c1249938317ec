"""Looking into what a client sent. These functions run in a reader process, never in the API's."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field
from sqlglot import exp
from sqlglot.errors import SqlglotError

from whyview.models.bundles.needs import estimator_needs
from whyview.models.estimators.formats import format_of
from whyview.service import limits
from whyview.service.jobs.requests import JobRequest, SourceRequest
from whyview.service.logs import collected_warnings
from whyview.service.readers.option_checks import check_options, check_wishes
from whyview.service.readers.pool import open_database, reader_limits
from whyview.service.settings import Settings
from whyview.service.storage import schemas
from whyview.service.storage.bundles import check_bundle
from whyview.sql import trees
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import NotFoundError, UnsupportedSQLError, unknown
from whyview.sql.ingest.schema_file import SchemaDocument
from whyview.sql.safety import read_only_query
from whyview.sql.tasks.forecasts.written_out import written_out
from whyview.sql.tasks.instances import find_task, task_query
from whyview.sql.tasks.preview import TaskPreview, preview
from whyview.sql.tasks.task_document import TaskDocument, relbench_name
from whyview.sql.tasks.task_file import task_from_document
from whyview.sql.yaml_files import parse_yaml


@dataclass(frozen=True)
class Admission:
    """What a request's task turned out to be, and what there was to say about it."""

    task: Task | None
    warnings: list[str]


class CheckedTask(TaskPreview):
    """A task's instances and labels in figures, and what a job on it would warn of."""

    stored: bool = Field(description="Whether it is the task that is stored with the database under its `name`.")
    warnings: list[str]


def preload(settings: Settings) -> None:
    """Being called has made the process import this module, which is all there is to do."""


def needs_of_estimator(settings: Settings, path: Path) -> set[str]:
    return estimator_needs(format_of(path))


def describe_database(settings: Settings, path: Path) -> dict[str, Any]:
    return schemas.describe_database(settings, path, reader_limits(settings))


def admit(
    settings: Settings, request: JobRequest, database_path: Path, model_paths: list[Path], proved: Admission | None
) -> Admission:
    """Check `request` against its database and its models. A task that is `proved` is not worked out again."""
    with collected_warnings() as warnings, open_database(database_path, settings) as database:
        task = proved.task if proved and proved.task else _resolve_task(database, request.task, settings)[0]
        reads = [check_bundle(model_path, settings, database.catalog, task) for model_path in model_paths]
        check_options(database, task, request, settings)
        check_wishes(database.catalog, request, reads)
    return Admission(task, list(dict.fromkeys([*(proved.warnings if proved else ()), *warnings])))


def admit_schema_file(settings: Settings, request: SourceRequest) -> Admission:
    """Check what can be checked of a schema file without the source."""
    given, what = {} if request.schema_file is None else request.schema_file, "The schema file"
    document = SchemaDocument.checked(parse_yaml(given, what, "schema file") if isinstance(given, str) else given, what)
    for name, task in document.tasks.items():
        limits.check_sql(task.query or "", f"The query of task {name!r}", settings)
    for table, entry in document.tables.items():
        for column, written in entry.types.items():
            _check_type(f"{table}.{column}", written)
    return Admission(None, [])


def _check_type(column: str, written: str) -> None:
    """The loader casts while its connection may still read files, so a client's type must hold no computation."""
    try:
        computes = exp.DataType.build(written, dialect=trees.DIALECT).find(exp.Func, exp.Query) is not None
    except (SqlglotError, ValueError, RecursionError):
        computes = True
    if computes:
        raise UnsupportedSQLError(
            f"The schema file gives {column} the type {written!r}. Write a plain type, such as VARCHAR, BIGINT or DATE."
        )


def preview_task(settings: Settings, wanted: str | TaskDocument, database_path: Path) -> CheckedTask:
    with collected_warnings() as warnings, open_database(database_path, settings) as database:
        task, sql = _resolve_task(database, wanted, settings)
        shown, stored = (
            preview(database, task, sql),
            {(each.name, each.query) for each in database.catalog.schema.tasks},
        )
    return CheckedTask(**dict(shown), stored=(task.name, task.query) in stored, warnings=warnings)


def _resolve_task(database: Database, wanted: str | TaskDocument, settings: Settings) -> tuple[Task, str | None]:
    """The task, and the query that its file has or stands for."""
    stored, sql = {task.name: task for task in database.catalog.schema.tasks}, None
    given = _named_or_written(wanted, stored) if isinstance(wanted, str) else wanted
    if isinstance(given, Task):
        task = given
        limits.check_sql(task.query, f"The query of task {task.name!r}", settings)
    else:
        document = written_out(given, database)
        if (sql := document.query) is not None:
            limits.check_sql(sql, "The task's query", settings)
            query = read_only_query(sql, "The task's query")
            limits.check_task_size(database, query, settings, limits.QUICK_COUNT_SECONDS)
        task = task_from_document(document, database)
    if sql is None:
        limits.check_task_size(database, task_query(task), settings, limits.QUICK_COUNT_SECONDS)
    database.describe(task_query(task))
    return find_task(database, task), sql


def _named_or_written(text: str, stored: dict[str, Task]) -> Task | TaskDocument:
    """Not left to `find_task`, which would take an unknown name for the path of a file."""
    if text in stored:
        return stored[text]
    if not text or re.search(r":\s|\n", text):
        fields = parse_yaml(text, "The task", "task file")
        return stored.get(relbench_name(fields) or "") or TaskDocument.checked(fields, "The task")
    if text.lower().endswith((".yaml", ".yml", ".json")):
        raise NotFoundError(f"Unknown task {text!r}. The server reads no file by its name: send the file's content.")
    raise unknown("task", text, stored)
