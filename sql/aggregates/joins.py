"""The rows that each instance reaches along a path by its time, in the database's own names."""

from dataclasses import dataclass
from typing import Self

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.aggregates import times
from whyview.sql.aggregates.aggregate import Limit, Operand, reaches_many
from whyview.sql.aggregates.instances import instance_query
from whyview.sql.aggregates.times import Time, Unit
from whyview.sql.catalog.catalog import Catalog, ColumnRef, Table, find_name
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.paths import Path, Relation
from whyview.sql.catalog.schema import Task
from whyview.sql.tasks.instances import task_query
from whyview.sql.trees import fill

INSTANCE = "i"


@dataclass(frozen=True)
class Target:
    """A task on a database. `keys` are its entity and time columns, with their types.

    `instances` is a query for those columns. They see no row after `horizon`, whatever their own time. The
    `infinite` columns hold the time 'infinity' or '-infinity'.
    """

    catalog: Catalog
    task: Task
    keys: dict[str, str]
    instances: exp.Expr
    horizon: int | None = None
    infinite: frozenset[ColumnRef] = frozenset()

    @classmethod
    def of(cls, database: Reader, task: Task) -> Self:
        types = database.describe(task_query(task))
        names = [*task.entity_columns, *filter(None, [task.time_column])]
        keys = {name: types[find_name(name, types) or name] for name in names}
        horizon = task.horizon if task.time_column is None else None
        return cls(
            database.catalog, task, keys, instance_query(database, task, list(keys)), horizon, _infinite(database)
        )

    def key_columns(self, of: str | None = None) -> list[exp.Expr]:
        return [trees.column(name, of) for name in self.keys]

    def end(self, path: Path) -> Table:
        return self.catalog.tables[path[-1].target if path else self.task.entity_table]

    @property
    def has_time(self) -> bool:
        return self.task.time_column is not None or self.horizon is not None

    @property
    def moment(self) -> Time | None:
        """An instance's time."""
        name = self.task.time_column
        return None if name is None else Time.of(trees.column(name, INSTANCE), self.keys[name], self.task.time_unit)


def _infinite(database: Reader) -> frozenset[ColumnRef]:
    tables = database.catalog.tables.values()
    dated = (ColumnRef(t.name, name) for t in tables for name in t.columns if t.family(name) in ("date", "timestamp"))
    query = "SELECT NOT (isfinite(min($v)) AND isfinite(max($v))) FROM $table"
    return frozenset(
        column
        for column in dated
        if database.row(fill(query, v=trees.column(column.column), table=trees.table(column.table, "main")))[0]
    )


def _chance(limit: Limit, siblings: list[exp.Expr], time: Time | None) -> exp.Expr:
    """The places that later rows leave, over the rows that compete for them."""
    if not limit.is_last or time is None:
        return fill("least(1, $size / count(*) OVER (PARTITION BY $siblings))", size=limit.size, siblings=siblings)
    over = "OVER (PARTITION BY $siblings ORDER BY $time DESC)"
    # MySQL's rank has no sign, so it cannot be taken from an integer that is smaller.
    chance = f"least(1, ({limit.size + 1}.0 - rank() {over}) / (count(*) {over} + 1 - rank() {over}))"
    return fill(chance, siblings=siblings, time=time.value)


class Joined:
    """The joins from the instances, which go by `INSTANCE`, to the end of a path.

    Attributes:
        clock: what dates a joined row for windows: the last child on the path that has a time, or else a parent.
        weight: with `limits`, a row's chance of being read. It is 0 or less for a row that never is.
        stages: the rows up to each limit that further joins follow. Each stands in for the instances in the next.
    """

    def __init__(self, target: Target, path: Path, limits: tuple[Limit, ...] = ()) -> None:
        self._target, self._taken, self._joins = target, {INSTANCE}, list[exp.Join]()
        task, self.table = target.task, target.end(path)
        entity = target.end(())
        keys = dict(zip(entity.primary_key, (trees.column(c, INSTANCE) for c in task.entity_columns), strict=True))
        self.clock: Time | None = None
        self.weight: exp.Expr | None = None
        self._was_read: exp.Expr | None = None
        self.stages, limit_at = list[exp.Select](), {limit.hop: limit for limit in limits}
        if path and not path[0].to_parent and set(path[0].key.parent_columns) <= set(keys):
            columns = keys
        else:
            columns = self._join(entity, keys)
            self.clock = None if path else self._time(entity, columns)
        for at, hop in enumerate(path):
            columns = self._follow(hop, self._close_stage(hop, columns) if at - 1 in limit_at else columns)
            if time := self._time(target.catalog.tables[hop.target], columns) if target.has_time else None:
                self._joins[-1].on(times.visible(time, target.moment, target.horizon), copy=False)
                self.clock = self.clock if self.clock and hop.to_parent else time
            if limit := limit_at.get(at):
                parent = [columns[name] for name in hop.key.columns if reaches_many(path[:at])]
                chance = _chance(limit, [*target.key_columns(INSTANCE), *parent], time)
                self.weight = chance if self.weight is None else self.weight * chance
        self._columns, self.clock = columns, target.moment and self.clock
        self.alias = next(iter(columns.values())).table

    @property
    def unit(self) -> Unit:
        """Of a row's age and of a window."""
        return times.unit_between(self.clock, self._target.moment) if self.clock and self._target.moment else "day"

    def select(self, instances: exp.Expr, outputs: list[exp.Expr]) -> exp.Select:
        query = fill(f"SELECT $outputs FROM $instances AS {INSTANCE}", outputs=outputs, instances=instances)
        assert isinstance(query, exp.Select)
        query.set("joins", [join.copy() for join in self._joins])
        return query.where(self._was_read.copy(), copy=False) if self._was_read else query

    def value(self, operand: Operand) -> exp.Expr:
        """Numbers are doubles, since systems differ in how they add up and compare the other types.

        A FLOAT stays one, because as a double its 0.7 would be less than 0.7.
        """
        time, moment = self.clock, self._target.moment
        if operand.column is not None:
            column, kind = self._columns[operand.column], self.table.columns[operand.column]
            if operand.form == "text":
                return column.copy() if kind == "VARCHAR" else fill("CAST($v AS VARCHAR)", v=column)
            if operand.form in ("number", "finite", "category"):
                is_kept = kind in ("DOUBLE", "FLOAT") or operand.form == "category"
                number = column.copy() if is_kept else fill("CAST($v AS DOUBLE)", v=column)
                is_finite = operand.form == "number" or kind not in ("DOUBLE", "FLOAT")
                return number if is_finite else fill("CASE WHEN abs($v) < 1e308 THEN $v END", v=column)
            if operand.form == "date":
                return times.day(column)
            time = Time.of(column, kind, self.table.time_unit if operand.column == self.table.time_column else None)
            time = time.bounded if (self.table.name, operand.column) in self._target.infinite else time
            if operand.form == "year":
                return time.year
        assert time is not None and moment is not None
        return times.age(time, moment)

    def is_single(self, operand: Operand | None) -> bool:
        """Whether it is an amount whose `value` is a FLOAT."""
        column, form = operand or (None, None)
        return form in ("number", "finite") and self.table.columns[column or ""] == "FLOAT"

    def recency(self) -> exp.Expr:
        """1 for an instance's latest rows. Equal times have equal ranks, so the order of a file plays no part."""
        assert self.clock is not None
        keys = self._target.key_columns(INSTANCE)
        return fill("rank() OVER (PARTITION BY $keys ORDER BY $time DESC)", keys=keys, time=self.clock.value)

    def _close_stage(self, hop: Relation, columns: dict[str, exp.Column]) -> dict[str, exp.Column]:
        """Further joins would repeat or drop the rows that are being ranked. Returns the columns that `hop` needs."""
        outputs, taken = self._target.key_columns(INSTANCE), {name.lower() for name in self._target.keys}

        def carried(value: exp.Expr, wanted: str) -> exp.Column:
            outputs.append(trees.alias(value.copy(), name := trees.unused_name(wanted, taken)))
            return trees.column(name, INSTANCE)

        assert self.weight is not None
        needed = hop.key.columns if hop.to_parent else hop.key.parent_columns
        columns = {name: carried(columns[name], name) for name in needed}
        self.clock = self.clock and self.clock._replace(value=carried(self.clock.value, "row_time"))
        self.weight = carried(self.weight, "weight")
        self.stages.append(self.select(trees.table(INSTANCE), outputs))
        self._joins, self._was_read = [], self.weight > 0
        return columns

    def _time(self, table: Table, columns: dict[str, exp.Column]) -> Time | None:
        if table.time_column is not None:
            time = Time.of(columns[table.time_column], table.columns[table.time_column], table.time_unit)
            return time._replace(may_be_infinite=(table.name, table.time_column) in self._target.infinite)
        if (key := table.time_from) is None or not self._target.has_time:
            return None
        return self._time(self._target.catalog.tables[key.parent], self._follow(Relation(key, True), columns))

    def _follow(self, hop: Relation, columns: dict[str, exp.Column]) -> dict[str, exp.Column]:
        ours, theirs = (hop.key.columns, hop.key.parent_columns)[:: 1 if hop.to_parent else -1]
        equal = {there: columns[here] for here, there in zip(ours, theirs, strict=True)}
        return self._join(self._target.catalog.tables[hop.target], equal)

    def _join(self, table: Table, equal: dict[str, exp.Column]) -> dict[str, exp.Column]:
        """Join `table` where its columns have these values, and give all its columns."""
        alias, source = trees.unused_name(table.name, self._taken), trees.table(table.name)
        if alias != table.name:
            source.set("alias", exp.TableAlias(this=trees.name(alias)))
        on = trees.all_of(trees.column(name, alias).eq(value) for name, value in equal.items())
        self._joins.append(exp.Join(this=source, on=on))
        return {name: trees.column(name, alias) for name in table.columns}
