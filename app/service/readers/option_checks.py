"""Refusing options that are sure to fail, before they become a job. This runs in a reader process."""

import difflib

from sqlglot import exp

from whyview.explainers.options import ScoreOptions
from whyview.explainers.search.wishes import wished_item
from whyview.service import limits
from whyview.service.jobs.requests import JobRequest, TrainRequest
from whyview.service.readers.training_size import check_training_size
from whyview.service.settings import Settings
from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, ColumnRef, ForeignKey, find_name
from whyview.sql.catalog.schema import Task
from whyview.sql.database import Database
from whyview.sql.errors import NotFoundError, WhyviewError, first_line
from whyview.sql.tasks.instances import task_query
from whyview.sql.tasks.items import read_items
from whyview.sql.tasks.subgroups import item_row, single, subgroup
from whyview.sql.trees import fill
from whyview.sql.views.parse import parse_views

_NAMING_COLUMNS = ("keep", "exclude", "on", "forbid")


def check_options(database: Database, task: Task, request: JobRequest, settings: Settings) -> None:
    for name in limits.SQL_FIELDS:
        limits.check_sql(getattr(request, name, None) or "", f"`{name}`", settings)
    if (views := getattr(request, "views", None)) is not None:
        parse_views(views, database.catalog)
    for option in _NAMING_COLUMNS:
        for name in getattr(request, option, ()):
            _check_column(database.catalog, option, name)
    _check_entity(database, task, request)
    _check_item(database, task, request)
    if isinstance(request, ScoreOptions):
        _check_instances(database, task, request, settings)
    if isinstance(request, TrainRequest):
        limits.check_embedder(request.embedder, settings)
        if task.target_column is None:
            raise WhyviewError(f"The task {task.name!r} has no label, so there is nothing to learn. Give it a `label`.")
        check_training_size(database, task, request, settings)


def check_wishes(catalog: Catalog, request: JobRequest, reads: list[list[ColumnRef | ForeignKey]]) -> None:
    """Refuse to keep or exclude a key, or to keep what one of the models does not read."""
    for read in reads:
        for wish in ("keep", "exclude"):
            for name in getattr(request, wish, ()):
                wished_item(catalog, name, wish, read)


def _check_column(catalog: Catalog, option: str, name: str) -> None:
    known = [f"{table.name}.{column}" for table in catalog.tables.values() for column in table.columns]
    known += map(str, catalog.foreign_keys)
    if find_name(name, known) is not None:
        return
    bare = [each for each in known if each.lower().endswith(f".{name.lower()}")]
    nearest = bare or difflib.get_close_matches(name[:200], known, n=1, cutoff=0.0)
    raise NotFoundError(f"`{option}` names {name!r}, which is no column or join. Did you mean {nearest[0]}?")


def _check_entity(database: Database, task: Task, request: JobRequest) -> None:
    if (entity := getattr(request, "entity", None)) is not None:
        single(database, task, entity, getattr(request, "at", None))


def _check_item(database: Database, task: Task, request: JobRequest) -> None:
    """A task without labels is of whatever kind the model is, which only the job can tell."""
    if (item := getattr(request, "item", None)) is None:
        return
    if task.item_table is not None:
        item_row(database, read_items(database, task), item)
    elif task.target_column is not None:
        raise WhyviewError(f"`item` belongs to a recommendation task, and {task.name!r} is {task.kind}.")


def _check_instances(database: Database, task: Task, options: ScoreOptions, settings: Settings) -> None:
    if options.entity is not None:
        return
    if options.where is not None:
        task = subgroup(database, task, options.where)
    in_split = trees.column(task.split_column).eq(trees.string(options.split))
    chosen = fill(
        "SELECT 1 FROM $query AS q WHERE $in_split",
        query=task_query(task),
        in_split=exp.true() if options.split == "all" else in_split,
    )
    if options.where is not None:
        _check_matches(database, chosen, options)
    if options.instances == "all":
        counted = fill("SELECT count(*) FROM (FROM $q AS c LIMIT $enough)", q=chosen, enough=settings.max_instances + 1)
        limits.check(settings, "max_instances", database.row(counted)[0], "All instances are {} or more")


def _check_matches(database: Database, chosen: exp.Expr, options: ScoreOptions) -> None:
    try:
        found = limits.count_within(database, chosen, 1, limits.QUICK_COUNT_SECONDS)
    except WhyviewError as error:
        raise WhyviewError(f"`where` cannot be run: {first_line(error.__cause__ or error)}") from None
    if found == 0:
        among, mend = (
            ("", "") if options.split == "all" else (f" of the split {options.split}", ", or set `split` to all")
        )
        raise WhyviewError(f"No instance{among} matches `where`. Loosen it{mend}.")
