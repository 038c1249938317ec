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
from whyview.sql.catalog.catalog import Catalog
from whyview.sql.database import Database
from whyview.sql.errors import UnsupportedSQLError, WhyviewError, first_line, unknown
from whyview.sql.files import PathLike
from whyview.sql.safety import parse_statements
from whyview.sql.views.lineage import tables_read
from whyview.sql.views.on_source import on_source
from whyview.sql.views.parse import view_query

# These are query languages of another kind, which have no CREATE VIEW.
DIALECTS = tuple(sorted(set(DIALECT_MODULE_NAMES) - {"dax", "prql", "solr", "tableau"}))

DBT_SOURCE = "whyview"

# SQLite cannot replace a view, and the others can only add columns to one.
_DROP_FIRST = ("sqlite", "postgres", "redshift", "materialize", "risingwave")

# PostgreSQL cuts a longer name short, and MySQL refuses it.
_NAME_BYTES = 63


def _views(sql: str, dialect: str, catalog: Catalog | None) -> list[tuple[str, exp.Select]]:
    found = [view_query(tree) for tree in parse_statements(sql, "The views file")]
    if not found:
        raise WhyviewError("The views file has no CREATE VIEW statement.")
    if dialect == trees.DIALECT and _source_dialect(catalog) != dialect:
        return found  # They are for the file that `load` wrote.
    taken = {name.lower() for name, _ in found}
    return [(_short(name, dialect, taken), on_source(select, dialect, catalog)) for name, select in found]


def _source_dialect(catalog: Catalog | None) -> str | None:
    return next((spec.source.dialect for spec in catalog.specs.values() if spec.source), None) if catalog else None


def _short(name: str, dialect: str, taken: set[str]) -> str:
    if dialect not in ("postgres", "mysql") or len(name.encode()) <= _NAME_BYTES:
        return name
    return trees.unused_name(name.encode()[: _NAME_BYTES - 4].decode(errors="ignore"), taken)


def _written(tree: exp.Expr, dialect: str) -> str:
    """Every name is quoted, since most systems would otherwise change its case."""
    if dialect not in DIALECTS:
        raise unknown("dialect", dialect, DIALECTS)
    try:
        return tree.sql(dialect=dialect, identify=True, pretty=True, unsupported_level=ErrorLevel.RAISE)
    except SqlglotError as error:
        raise UnsupportedSQLError(f"The views cannot be written in {dialect}: {first_line(error)}") from None


def to_dialect(sql: str, dialect: str, catalog: Catalog | None = None) -> str:
    """The script of views `sql` in `dialect`. It can be run again and again."""
    statements, replace = [], dialect not in _DROP_FIRST
    views = dict(_views(sql, dialect, catalog))
    # A view cannot be dropped while another reads it.
    for name in [] if replace else reversed(views):
        if any(not table.db and table.name in views for table in tables_read(views[name])):
            statements.append(_written(exp.Drop(tables=[trees.table(name)], kind="VIEW", exists=True), dialect) + ";")
    for name, select in views.items():
        drop = exp.Drop(tables=[trees.table(name)], kind="VIEW", exists=True)
        create = exp.Create(this=trees.table(name), kind="VIEW", replace=replace, expression=select)
        statements.append(
            "\n".join(_written(part, dialect) + ";" for part in ([create] if replace else [drop, create]))
        )
    return ("\nGO\n\n" if dialect in ("tsql", "fabric") else "\n\n").join(statements) + "\n"


def dbt_files(sql: str, dialect: str = trees.DIALECT, catalog: Catalog | None = None) -> dict[str, str]:
    """By file name, one dbt model for each view and a `sources.yml` for the tables that they read."""
    views, files, taken = _views(sql, dialect, catalog), {}, set[str]()
    tables = dict.fromkeys((t.db or "main", t.name) for _, select in views for t in tables_read(select))
    models = {("main", name): trees.unused_name(_plain(name), taken) for name, _ in views}
    tables = {table: None for table in tables if table not in models}
    sources = {table: trees.unused_name(_plain(table[1]), taken) for table in tables}
    named = set[str]()
    groups = {schema: trees.unused_name(DBT_SOURCE, named) for schema in dict.fromkeys(schema for schema, _ in tables)}
    calls = {plain: f"{{{{ source('{groups[schema]}', '{plain}') }}}}" for (schema, _), plain in sources.items()}
    calls |= {plain: f"{{{{ ref('{plain}') }}}}" for plain in models.values()}
    # Tables are written as markers, so that their Jinja goes in after the user's own braces are escaped.
    marker = "whyview_source_"
    while marker in sql:
        marker += "x"
    for name, select in views:
        for table in tables_read(select):
            alias = exp.TableAlias(this=trees.name(table.alias_or_name))
            plain = (sources | models)[table.db or "main", table.name]
            table.replace(exp.Table(this=exp.var(f"{marker}{plain}"), alias=alias))
        body = re.sub(f"{marker}(\\w+)", lambda found: calls[found[1]], _no_jinja(_written(select, dialect)))
        files[f"{models['main', name]}.sql"] = f"{{{{ config(materialized='view') }}}}\n\n{body}\n"
    entries: dict[str, list[dict]] = {schema: [] for schema in groups}
    for (schema, identifier), plain in sources.items():
        entries[schema].append({"name": plain, "identifier": _no_jinja(identifier), "quoting": {"identifier": True}})
    listed = [{"name": groups[schema], "schema": _no_jinja(schema), "tables": entries[schema]} for schema in groups]
    document = {"version": 2, "sources": listed}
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


def export(
    views: str, dialect: str | None = None, *, dbt: PathLike | None = None, database: PathLike | None = None
) -> str:
    """The SQL text `views` in `dialect`. With `dbt`, also write them as dbt models to that folder.

    With `database`, the file that the views are over, they are written for the database that it was loaded from,
    whose dialect is then the default.
    """
    catalog = None
    if database is not None:
        with Database(database) as opened:
            catalog = opened.catalog
    dialect = dialect or _source_dialect(catalog) or trees.DIALECT
    script = to_dialect(views, dialect, catalog)
    if dbt is not None:
        write_dbt(dbt_files(views, dialect, catalog), dbt)
    return script
