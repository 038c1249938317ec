"""DuckDB's functions in other dialects, where sqlglot has no translation or one that gives other values."""

from sqlglot import Dialect, Parser, exp

from whyview.sql import trees
from whyview.sql.errors import UnsupportedSQLError
from whyview.sql.trees import fill
from whyview.sql.views.comparisons import in_utf8
from whyview.sql.views.lineage import ZONED, type_of

# SQLite's own functions stop at milliseconds, so the fraction is read from the text. They need "+01:00" for "+01".
_SQLITE_DAY = "COALESCE(JULIANDAY({0}), JULIANDAY({0} || ':00'), JULIANDAY({0}, 'unixepoch'))"
_SQLITE_FRACTION = "CAST('0' || SUBSTR({0}, 20) AS REAL)"

_EPOCH = {
    "postgres": "CASE WHEN ISFINITE({0}) THEN DATE_PART('epoch', {0}) END",
    "mysql": "(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', {0}) / 1e6)",
    "sqlite": f"(ROUND(({_SQLITE_DAY} - 2440587.5) * 86400 - {_SQLITE_FRACTION}) + {_SQLITE_FRACTION})",
    "bigquery": "(UNIX_MICROS(CAST({0} AS TIMESTAMP)) / 1e6)",
    "clickhouse": "(toUnixTimestamp64Micro(toDateTime64({0}, 6, 'UTC')) / 1e6)",
    "exasol": "SECONDS_BETWEEN({0}, TIMESTAMP '1970-01-01 00:00:00')",
    "oracle": "((CAST({0} AS DATE) - DATE '1970-01-01') * 86400)",
    **dict.fromkeys(("dremio", "druid"), "EXTRACT(EPOCH FROM {0})"),
    **dict.fromkeys(("doris", "singlestore", "starrocks"), "TIMESTAMPDIFF(SECOND, '1970-01-01', {0})"),
    **dict.fromkeys(("fabric", "tsql"), "(DATEDIFF_BIG(MICROSECOND, '1970-01-01', {0}) / 1e6)"),
}
_TIME_AS_TEXT = {
    "mysql": "TRIM(TRAILING '.' FROM TRIM(TRAILING '0' FROM TIME_FORMAT({0}, '%H:%i:%s.%f')))",
    "sqlite": "(SUBSTR({0} || ':00', 1, 8) || RTRIM(RTRIM(SUBSTR({0}, 9), '0'), '.'))",
}
_LAST_DAY_OF_YEAR = "((365 * ($y - 1969) + floor($y / 4) - floor($y / 100) + floor($y / 400) - 478) * 86400)"

_STANDARD = {
    *("AVG", "COUNT", "MAX", "MIN", "SUM", "DENSE_RANK", "LAG", "LEAD", "RANK", "ROW_NUMBER"),
    *("CAST", "COALESCE", "EXISTS", "EXTRACT", "GREATEST", "LEAST", "NULLIF"),
    *("ABS", "CEIL", "EXP", "FLOOR", "LN", "POWER", "ROUND", "SIGN", "SQRT"),
    *("CHR", "CONCAT", "LENGTH", "LOWER", "REPLACE", "SUBSTRING", "TRIM", "UPPER"),
}
_ALSO = {
    "postgres": {"CONCAT_WS", "ISFINITE", "LEFT", "MD5", "REGEXP_REPLACE", "RIGHT", "SPLIT_PART", "STDDEV", "NTILE"},
    "mysql": {"CONCAT_WS", "DATE", "LEFT", "REGEXP_REPLACE", "RIGHT", "STDDEV", "NTILE", "TIMESTAMP", "YEAR", "MONTH"},
    "sqlite": {"DATE", "DATETIME", "NTILE", "TYPEOF"},
}
"""With `_STANDARD`, the functions that a dialect has under the name by which sqlglot knows them."""


def translate_functions(select: exp.Select, dialect: str) -> None:
    """In place. A function that `dialect` is not known to have is refused."""
    # From the leaves, so that a translation can hold those of its arguments as text.
    for node in reversed(list(select.walk())):
        if syntax := _lacking(node, dialect):
            raise UnsupportedSQLError(f"it uses {syntax}, which would fail there or mean something else")
        if (translated := _translated(node, dialect)) is not None:
            node.replace(translated)
        elif isinstance(node, exp.Func) and not _is_year_end(node) and _passed_through(node, dialect):
            name = trees.text(node).partition("(")[0].lower()
            raise UnsupportedSQLError(f"it calls {name}(), for which whyview knows no equivalent there")


def _lacking(node: exp.Expr, dialect: str) -> str | None:
    """What sqlglot would write unchanged, or wrongly. We know most of it only for the systems that we run."""
    if isinstance(node, exp.GenerateSeries) and (node.args.get("is_end_exclusive") or dialect != "postgres"):
        return "range() or generate_series()"
    is_step = isinstance(node, exp.Add | exp.Sub) and not isinstance(node.right, exp.Interval)
    uses = {
        "GROUP BY ALL with *": isinstance(node, exp.Group) and node.args.get("all"),
        "an ASOF or POSITIONAL join": isinstance(node, exp.Join) and node.method in ("ASOF", "POSITIONAL"),
        "* with EXCLUDE, REPLACE or RENAME": isinstance(node, exp.Star) and any(node.args.values()),
        "FILTER": isinstance(node, exp.Filter) and dialect == "mysql",
        "a list": isinstance(node, exp.Array) and dialect != "postgres",
        "LIKE": isinstance(node, exp.Like) and dialect != "postgres",
        "+ or - on a time": is_step
        and dialect != "postgres"
        and any(type_of(v).is_time for v in node.iter_expressions()),
    }
    return next((syntax for syntax, is_used in uses.items() if is_used and dialect in _ALSO), None)


def _translated(node: exp.Expr, dialect: str) -> exp.Expr | None:
    if isinstance(node, exp.TimeToUnix):
        if _is_year_end(node.this):
            return fill(_LAST_DAY_OF_YEAR, y=node.this.args["year"])
        if dialect == "mysql" and type_of(node.this).name == ZONED:
            return _written("UNIX_TIMESTAMP({0})", node.this, dialect)
        return _written(_EPOCH[dialect], node.this, dialect) if dialect in _EPOCH else None
    if isinstance(node, exp.Cast) and node.is_type("text", "varchar"):
        if type_of(node.this).name == "BOOLEAN":
            return fill("CASE WHEN $v THEN 'true' WHEN NOT $v THEN 'false' END", v=node.this)
        if type_of(node.this).name == "TIME" and dialect in _TIME_AS_TEXT:
            return _written(_TIME_AS_TEXT[dialect], node.this, dialect)
    if isinstance(node, exp.Div | exp.Avg) and not isinstance(node.this, exp.Distinct):
        # Many systems divide integers and decimals to a few digits only.
        node.set("this", node.this if type_of(node.this).name == "DOUBLE" else exp.cast(node.this, "DOUBLE"))
    if dialect == "mysql" and isinstance(node, exp.Literal) and not node.name.isascii():
        # A view's definition does not keep such text reliably.
        literal = in_utf8(exp.var(f"X'{node.name.encode().hex()}'"))
        literal.add_comments([node.name])
        return literal
    return None


def _is_year_end(node: exp.Expr) -> bool:
    is_date = isinstance(node, exp.DateFromParts) and isinstance(node.parent, exp.TimeToUnix)
    return is_date and (node.text("month"), node.text("day")) == ("12", "31")


def _written(template: str, value: exp.Expr, dialect: str) -> exp.Expr:
    if value.find(exp.Query):
        raise UnsupportedSQLError("it converts the time that a subquery gives, which whyview cannot do there")
    return exp.Var(this=template.format(value.sql(dialect=dialect, identify=True)))


def _passed_through(function: exp.Func, dialect: str) -> bool:
    """Without a translation, sqlglot prints its own name for a function and raises nothing."""
    if isinstance(function, exp.Binary | exp.Case):
        return False
    name = (function.name if isinstance(function, exp.Anonymous) else function.sql_name()).upper()
    parser = Dialect.get_or_raise(dialect).parser_class
    if name in _STANDARD or name in _ALSO.get(dialect, ()) or parser.FUNCTIONS.get(name) != Parser.FUNCTIONS.get(name):
        return False
    if isinstance(function, exp.If) and isinstance(function.parent, exp.Case):
        return False
    return function.sql(dialect=dialect).upper().startswith(f"{name}(")
