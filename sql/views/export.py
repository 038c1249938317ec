"""Views for other systems: in another SQL dialect, or as dbt models."""

import re
import shutil
import tempfile
from pathlib import Path

import yaml
from sqlglot import exp
from sqlglot.dialects import DIALECT_MODULE_NAMES
from sqlglot.errors import ErrorLevel, SqlglotError

from whyview.sql import trees
from whyview.sql.errors import UnsupportedSQLError, WhyviewError, first_line, unknown
from whyview.sql.files import PathLike
from whyview.sql.safety import parse_statements
from whyview.sql.views.parse import view_query

# These are query languages of another kind, which have no CREATE VIEW.
DIALECTS = tuple(sorted(set(DIALECT_MODULE_NAMES) - {"dax", "prql", "solr", "tableau"}))

DBT_SOURCE = "whyview"


def _views(sql: str) -> list[tuple[str, exp.Select]]:
    found = [view_query(tree) for tree in parse_statements(sql, "The views file")]
    if not found:
        raise WhyviewError("The views file has no CREATE VIEW statement.")
    return found


def _written(tree: exp.Expr, dialect: str) -> str:
    """Every name is quoted, since most systems would otherwise change its case."""
    if dialect not in DIALECTS:
        raise unknown("dialect", dialect, DIALECTS)
    try:
        return tree.sql(dialect=dialect, identify=True, pretty=True, unsupported_level=ErrorLevel.RAISE)
    except SqlglotError as error:
        raise UnsupportedSQLError(f"The views cannot be written in {dialect}: {first_line(error)}") from None


def to_dialect(sql: str, dialect: str) -> str:
    """The script of views `sql` in `dialect`."""
    # SQLite cannot replace a view.
    statements = (
        exp.Create(this=trees.table(name), kind="VIEW", replace=dialect != "sqlite", expression=select)
        for name, select in _views(sql)
    )
    return ("\nGO\n\n" if dialect in ("tsql", "fabric") else "\n\n").join(
        _written(s, dialect) + ";" for s in statements
    ) + "\n"


def dbt_files(sql: str, dialect: str = trees.DIALECT) -> dict[str, str]:
    """By file name, one dbt model for each view and a `sources.yml` for the tables that they read."""
    views, files, taken = _views(sql), {}, set[str]()
    tables = dict.fromkeys(table.name for _, select in views for table in select.find_all(exp.Table))
    sources = {table: trees.unused_name(_plain(table), taken) for table in tables}
    # Tables are written as markers, so that their Jinja goes in after the user's own braces are escaped.
    marker = "whyview_source_"
    while marker in sql:
        marker += "x"
    for name, select in views:
        for table in list(select.find_all(exp.Table)):
            alias = exp.TableAlias(this=trees.name(table.alias_or_name))
            table.replace(exp.Table(this=exp.var(f"{marker}{sources[table.name]}"), alias=alias))
        body = re.sub(
            f"{marker}(\\w+)", f"{{{{ source('{DBT_SOURCE}', '\\1') }}}}", _no_jinja(_written(select, dialect))
        )
        files[f"{trees.unused_name(_plain(name), taken)}.sql"] = f"{{{{ config(materialized='view') }}}}\n\n{body}\n"
    entries = [
        {"name": plain, "identifier": _no_jinja(table), "quoting": {"identifier": True}}
        for table, plain in sources.items()
    ]
    document = {"version": 2, "sources": [{"name": DBT_SOURCE, "schema": "main", "tables": entries}]}
    return files | {"sources.yml": yaml.safe_dump(document, sort_keys=False, allow_unicode=True)}


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", "_", name)[:100]


def _no_jinja(text: str) -> str:
    return re.sub(r"\{(?=[{%#])", "{{ '{' }}", text)


def write_dbt(files: dict[str, str], folder: PathLike) -> Path:
    """Write `files` to a new or empty folder, all or none."""
    target = Path(folder).expanduser()
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise WhyviewError(f"{target} exists and is not an empty folder. Choose another name.")
    scratch = None
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".whyview-", dir=target.absolute().parent))
        (scratch / "models").mkdir()
        for name, text in files.items():
            (scratch / "models" / name).write_text(text, encoding="utf-8")
        (scratch / "models").replace(target)
    except OSError as error:
        raise WhyviewError(f"Cannot write {target}: {error.strerror}.") from None
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)
    return target


def export(views: str, dialect: str = trees.DIALECT, *, dbt: PathLike | None = None) -> str:
    """The SQL text `views` in `dialect`. With `dbt`, also write them as dbt models to that folder."""
    script = to_dialect(views, dialect)
    if dbt is not None:
        write_dbt(dbt_files(views, dialect), dbt)
    return script
