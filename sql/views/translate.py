"""A script's views as trees for another system. Explanations and distillations take the same way."""

from typing import NamedTuple

from sqlglot import exp
from sqlglot.dialects import DIALECT_MODULE_NAMES
from sqlglot.errors import ErrorLevel, SqlglotError

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog, find_name
from whyview.sql.catalog.connection import META
from whyview.sql.errors import UnsupportedSQLError, WhyviewError, first_line, unknown
from whyview.sql.safety import parse_statements
from whyview.sql.views.comments import Types, read_types
from whyview.sql.views.comparisons import compare_alike
from whyview.sql.views.functions import translate_functions
from whyview.sql.views.lineage import Columns, ValueType, resolve, tables_read
from whyview.sql.views.on_source import put_on_source, read_as_loaded, source_columns, source_dialect
from whyview.sql.views.parse import view_query
from whyview.sql.views.prune import prune

# These are query languages of another kind, which have no CREATE VIEW.
DIALECTS = tuple(sorted(set(DIALECT_MODULE_NAMES) - {"dax", "prql", "solr", "tableau"}))

RUN_ON = {"duckdb": "DuckDB", "mysql": "MySQL and MariaDB", "postgres": "PostgreSQL", "sqlite": "SQLite"}
"""The dialects whose exports the tests run, and on what."""

NEEDS = "This view needs a table "

_STATUS = "whyview's tests "

# PostgreSQL cuts a longer name short, and MySQL refuses it.
_NAME_BYTES = 63


class Translated(NamedTuple):
    name: str
    select: exp.Select
    comments: list[str]


def status(dialect: str) -> str:
    if dialect in RUN_ON:
        return f"{_STATUS}run the {dialect} dialect, on {RUN_ON[dialect]}."
    return f"{_STATUS}have never run the {dialect} dialect, so check the results before you rely on them."


def translate(sql: str, dialect: str, catalog: Catalog | None = None) -> list[Translated]:
    """With a `catalog`, for the database that it was loaded from. Without, types are known only from comments."""
    if dialect not in DIALECTS:
        raise unknown("dialect", dialect, DIALECTS)
    views, listed = dict[str, Translated](), Types()
    for tree in parse_statements(sql, "The views file"):
        comments = [text for text in tree.comments or [] if not text.strip().startswith(_STATUS)]
        listed |= {name: kinds for text in comments for name, kinds in read_types(text).items()}
        name, select = view_query(tree)
        views[name] = Translated(name, select, [text for text in comments if not read_types(text)])
    if not views:
        raise WhyviewError("The views file has no CREATE VIEW statement.")
    if dialect == trees.DIALECT and source_dialect(catalog) != dialect:
        return list(views.values())  # They are for the file that `load` wrote.
    tables = {name: {column: ValueType(kind) for column, kind in kinds.items()} for name, kinds in listed.items()}
    tables |= {name: source_columns(catalog, name, dialect) for name in catalog.tables} if catalog else {}
    taken = set(map(str.lower, views))
    names = {name: _short(name, dialect, taken) for name in views}
    return [_translated(view, dialect, catalog, tables, names) for view in views.values()]


def _translated(
    view: Translated, dialect: str, catalog: Catalog | None, tables: dict[str, Columns], names: dict[str, str]
) -> Translated:
    """Adds the view's columns to `tables`. Only a distillation's instances are there already."""
    select, name, instance_columns = prune(view.select), names[view.name], tables.get(view.name, {})
    tables[view.name] = {c: t if t.name else instance_columns.get(c, t) for c, t in resolve(select, tables).items()}
    try:
        read_as_loaded(select, dialect)
        if dialect != trees.DIALECT:
            compare_alike(select, dialect)
            translate_functions(select, dialect)
        written(select, dialect)
    except UnsupportedSQLError as error:
        refusal = f"The view {view.name} cannot be written in {dialect}: {str(error).rstrip('.')}."
        if not instance_columns:
            raise UnsupportedSQLError(f"{refusal} Rewrite that view, and export again.") from None
        # A task's own query is not worth the rest of the script, which works for any instances.
        copy = trees.table(f"{view.name}_copy")
        advice = _how_to_copy(trees.table(view.name), copy, "run the original script on the database in DuckDB")
        select = exp.select(*map(trees.column, instance_columns)).from_(copy)
        return Translated(name, select, [*view.comments, refusal, *advice])
    comments = list(view.comments)
    for table in tables_read(select):
        if table.db == META:
            stored = trees.table(table.name, META)
            copy = trees.table(f"{META}_{table.name}") if dialect == "sqlite" else stored
            comments += _how_to_copy(stored, copy, "open the database that whyview wrote in DuckDB")
        if table.db or not (read := find_name(table.name, names)):
            put_on_source(table, dialect, catalog)
        elif names[read] != table.name:
            table.replace(exp.alias_(trees.table(names[read]), trees.name(table.alias_or_name), table=True))
    return Translated(name, select, comments)


def _how_to_copy(rows: exp.Table, copy: exp.Table, first: str) -> list[str]:
    return [
        f"{NEEDS}{trees.text(copy)} with the task's instances. To make it, {first},",
        f"run COPY {trees.text(rows)} TO 'instances.csv', and load that file. Or write a view of your own instances.",
    ]


def _short(name: str, dialect: str, taken: set[str]) -> str:
    if dialect not in ("postgres", "mysql") or len(name.encode()) <= _NAME_BYTES:
        return name
    return trees.unused_name(name.encode()[: _NAME_BYTES - 4].decode(errors="ignore"), taken)


def written(tree: exp.Expr, dialect: str) -> str:
    """Every name is quoted, since most systems would otherwise change its case."""
    try:
        return tree.sql(dialect=dialect, identify=True, pretty=True, unsupported_level=ErrorLevel.RAISE)
    except SqlglotError as error:
        raise UnsupportedSQLError(first_line(error)) from None
