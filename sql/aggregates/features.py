"""Aggregates as one query: for each path its rows, then its aggregates, and last one row for each instance."""

from collections import defaultdict
from collections.abc import Mapping

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.aggregates.aggregate import ROW_AGE, Aggregate, Constant, Function, Limit, Operand, RowTest
from whyview.sql.aggregates.joins import INSTANCE, Joined, Target
from whyview.sql.aggregates.wording import identifier
from whyview.sql.catalog.paths import Path
from whyview.sql.trees import fill

_FUNCTIONS: dict[Function, str] = {
    "value": "max($v)",
    "count": "count($v)",
    "distinct": "count(DISTINCT $v)",
    "share": "avg($v)",
    "mean": "avg($v)",
    "sum": "sum($v)",
    "min": "min($v)",
    "max": "max($v)",
    "mode": "mode($v ORDER BY $v)",
}
_MEAN = "sum($v * $weight) / sum(CASE WHEN $v IS NOT NULL THEN $weight END)"
# Parts of rows add up to a whole number only nearly.
_COUNT = "floor(coalesce(sum($v * $weight), 0) * 1e6 + 0.5) / 1e6"
_WEIGHTED: dict[Function, str] = {"count": _COUNT, "share": _MEAN, "mean": _MEAN, "sum": "sum($v * $weight)"}


def literal(value: Constant) -> exp.Expr:
    return trees.string(value) if isinstance(value, str) else exp.Literal.number(f"{value + 0.0:.15g}")


def features(target: Target, aggregates: Mapping[str, Aggregate], instances: exp.Table) -> exp.Select:
    """The task's entity and time columns and the named `aggregates`, for each row of `instances`."""
    by_path: dict[tuple[Path, tuple[Limit, ...]], dict[str, Aggregate]] = defaultdict(dict)
    for name, aggregate in aggregates.items():
        by_path[aggregate.path, aggregate.limits][name] = aggregate
    # A WITH clause would hide a table of its name.
    taken = {*target.catalog.stored_names, instances.name.lower()}
    distinct, source_of = trees.unused_name("instances", taken), dict[str, str]()
    query = exp.select(*target.key_columns(INSTANCE)).from_(exp.alias_(instances, INSTANCE, table=True))
    if by_path:
        query.with_(distinct, exp.select(*target.key_columns()).distinct().from_(instances.copy()), copy=False)
    for (path, limits), named in by_path.items():
        stem = identifier(target.end(path).name)
        rows, terms = (trees.unused_name(f"{stem}_{part}", taken) for part in ("rows", "terms"))
        reader, source = _RowReader(target, path, limits), trees.table(distinct)
        outputs = [trees.alias(reader.aggregate(aggregate), name) for name, aggregate in named.items()]
        grouped = exp.select(*target.key_columns(), *outputs, copy=False).from_(trees.table(rows), copy=False)
        if reader.weight is not None:
            grouped.where(reader.weight > 0, copy=False)
        for stage in reader.joined.stages:
            read = trees.unused_name(f"{stem}_read", taken)
            query.with_(trees.name(read), stage.from_(exp.alias_(source, INSTANCE, table=True)), copy=False)
            source = trees.table(read)
        query.with_(trees.name(rows), reader.rows(source), copy=False)
        query.with_(trees.name(terms), grouped.group_by(*target.key_columns(), copy=False), copy=False)
        same = (trees.column(key, terms).eq(trees.column(key, INSTANCE)) for key in target.keys)
        query.join(trees.table(terms), on=trees.all_of(same), join_type="left", copy=False)
        source_of |= dict.fromkeys(named, terms)
    for name, aggregate in aggregates.items():
        value = trees.column(name, source_of[name])
        output = trees.alias(fill("coalesce($v, 0)", v=value), name) if aggregate.zero_without_rows else value
        query.select(output, copy=False)
    return query


def numbered_features(target: Target, aggregates: Mapping[str, Aggregate]) -> exp.Select:
    """All columns of `target.instances`, which has an `id` among its keys, and the named `aggregates`."""
    source = trees.table(trees.unused_name("why_instances", set(target.catalog.stored_names)))
    query = features(target, aggregates, source)
    query.set("expressions", [fill(f"{INSTANCE}.*"), *query.selects[len(target.keys) :]])
    first = exp.CTE(this=target.instances, alias=exp.TableAlias(this=source.this.copy()))
    query.set("with_", exp.With(expressions=[first, *query.ctes]))
    return query


class _RowReader:
    """Writes aggregates over one path's rows, and then the query for the columns that they have asked for."""

    def __init__(self, target: Target, path: Path, limits: tuple[Limit, ...]) -> None:
        self.joined, self._taken = Joined(target, path, limits), {name.lower() for name in target.keys}
        self._outputs, self._names = target.key_columns(INSTANCE), dict[Operand | None, str]()
        self.weight: exp.Expr | None = None
        if self.joined.weight is not None:
            self.weight = trees.column(trees.unused_name("weight", self._taken))
            self._outputs.append(trees.alias(self.joined.weight, self.weight.name))

    def rows(self, instances: exp.Table) -> exp.Expr:
        return self.joined.select(instances, self._outputs)

    def aggregate(self, aggregate: Aggregate) -> exp.Expr:
        value = exp.Star() if aggregate.operand is None else self._column(aggregate.operand)
        conditions: list[exp.Expr] = []
        is_single = self.joined.is_single(aggregate.operand)
        if is_single and aggregate.predicate is None:
            value = fill("CAST($v AS DOUBLE)", v=value)
        if aggregate.predicate is not None:
            value = condition(value, aggregate.predicate, is_single)
            if aggregate.function == "share":
                value = fill("CASE WHEN $test THEN 1.0 ELSE 0.0 END", test=value)
            else:
                value, conditions = exp.Star(), [value]
        if (window := aggregate.window) is not None:
            size = literal(window.size)
            conditions.append(self._column(ROW_AGE) < size if window.kind == "time" else self._column(None) <= size)
        if conditions:
            # DuckDB's time for FILTER clauses grows with the square of their number.
            value = fill("CASE WHEN $met THEN $v END", met=trees.all_of(conditions), v=1 if value.is_star else value)
        if self.weight is not None and aggregate.function in _WEIGHTED:
            value = fill(_WEIGHTED[aggregate.function], v=1 if value.is_star else value, weight=self.weight)
        else:
            value = fill(_FUNCTIONS[aggregate.function], v=value)
        if aggregate.rounded and aggregate.operand is not None:
            is_age = aggregate.operand.form == "age"
            return fill("round($v, 2) + 0" if is_age else "CAST(CAST($v AS FLOAT) AS DOUBLE)", v=value)
        return value

    def _column(self, operand: Operand | None) -> exp.Expr:
        """None stands for a row's rank by time."""
        if operand not in self._names:
            wanted, value = "recency", self.joined.recency() if operand is None else self.joined.value(operand)
            if operand is not None:
                ending = {"year": "_year", "age": "_days_ago"}.get(operand.form, "")
                wanted = f"{self.joined.unit}s_ago" if operand.column is None else identifier(operand.column) + ending
            self._names[operand] = trees.unused_name(wanted, self._taken)
            is_named = isinstance(value, exp.Column) and value.name == self._names[operand]
            self._outputs.append(value if is_named else trees.alias(value, self._names[operand]))
        return trees.column(self._names[operand])


def _exactly(value: Constant, digits: int) -> exp.Expr:
    """A number of more `digits` is quoted, so that DuckDB reads it straight into the column's type."""
    if isinstance(value, str) or (float(text := f"{value:.{digits}g}") == value and "e" not in text):
        return literal(value)
    return literal(repr(float(value)))


def condition(value: exp.Expr, predicate: RowTest, is_single: bool = False) -> exp.Expr:
    constants = [_exactly(constant, 7 if is_single else 15) for constant in predicate.values]
    if predicate.operator == "null":
        return value.is_(exp.null())
    if predicate.operator == "in":
        return value.isin(*constants) if len(constants) > 1 else value.eq(constants[0])
    return value >= constants[0] if predicate.operator == ">=" else value <= constants[0]
