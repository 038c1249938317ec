"""Views for other systems: in another SQL dialect, or as dbt models."""

import logging

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog
from whyview.sql.database import Database
from whyview.sql.errors import WhyviewError
from whyview.sql.files import PathLike
from whyview.sql.views.comments import as_comments
from whyview.sql.views.dbt import free_prefix, models, write_models
from whyview.sql.views.lineage import tables_read
from whyview.sql.views.on_source import source_dialect
from whyview.sql.views.translate import DIALECTS as DIALECTS
from whyview.sql.views.translate import NEEDS, status, translate, written

logger = logging.getLogger(__name__)

# SQLite cannot replace a view, and the others can only add columns to one.
_DROP_FIRST = ("sqlite", "postgres", "redshift", "materialize", "risingwave")


def to_dialect(sql: str, dialect: str, catalog: Catalog | None = None) -> str:
    """The script of views `sql` in `dialect`. It can be run again and again."""
    views, replace = translate(sql, dialect, catalog), dialect not in _DROP_FIRST
    drops = {view.name: exp.Drop(tables=[trees.table(view.name)], kind="VIEW", exists=True) for view in views}
    # A view cannot be dropped while another reads it.
    readers = [view for view in views if any(not t.db and t.name in drops for t in tables_read(view.select))]
    statements = [] if replace else [f"{written(drops[view.name], dialect)};" for view in reversed(readers)]
    for name, select, comments in views:
        create = exp.Create(this=trees.table(name), kind="VIEW", replace=replace, expression=select)
        drop = "" if replace else f"{written(drops[name], dialect)};\n"
        statements.append(f"{drop}{as_comments(comments)}{written(create, dialect)};")
    between = "\nGO\n\n" if dialect in ("tsql", "fabric") else "\n\n"
    return f"{as_comments([status(dialect)])}\n{between.join(statements)}\n"


def dbt_files(
    sql: str, dialect: str = trees.DIALECT, catalog: Catalog | None = None, prefix: str | None = None
) -> dict[str, str]:
    """By file name, one dbt model for each view and a `sources.yml` for the tables that they read."""
    return models(translate(sql, dialect, catalog), dialect, prefix)


def export(
    views: str,
    dialect: str | None = None,
    *,
    dbt: PathLike | None = None,
    database: PathLike | None = None,
    prefix: str | None = None,
) -> str:
    """The SQL text `views` in `dialect`. With `dbt`, also write them as dbt models to that folder.

    With `database`, the file that the views are over, they are written for the database that it was loaded from,
    whose dialect is then the default. `prefix` goes before the dbt models' names. By default they get the folder's
    name, and only if the project has another export.
    """
    if prefix is not None and dbt is None:
        raise WhyviewError("A prefix is for the names of dbt models, so it needs a dbt folder.")
    catalog = None
    if database is not None:
        with Database(database) as opened:
            catalog = opened.catalog
    dialect = dialect or source_dialect(catalog) or trees.DIALECT
    script = to_dialect(views, dialect, catalog)
    if f"\n-- {NEEDS}" in script:
        logger.warning("The views need a table of the task's instances. A comment in them says how to make it.")
    if dbt is not None:
        if prefix is None and (prefix := free_prefix(dbt_files(views, dialect, catalog), dbt)):
            logger.warning("The usual names are taken in that dbt project, so these models' begin with %s_.", prefix)
        write_models(dbt_files(views, dialect, catalog, prefix=prefix), dbt)
    return script
