"""Mistakes that leave a task valid, and its model worthless. Each is a warning that names the mend."""

import numpy as np
from sqlglot import exp

from whyview.sql import names, trees
from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import find_name, type_family
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.schema import Task
from whyview.sql.tasks.spans import Span, at_second, coverage, written
from whyview.sql.tasks.task_source import Source
from whyview.sql.tasks.windows import windows
from whyview.sql.trees import fill

_SLACK = 0.05
"""The part of a window that may lie past a table's last row, since rows seldom come up to the last moment."""

_FEW = 20


def check_unused_time(database: Reader, task: Task, source: Source, used: set[str | None]) -> None:
    """For a task without time. `used` are the columns of `source` that have another part."""
    catalog = database.catalog
    dated = [name for name, table in catalog.tables.items() if table.has_time and name not in task.hidden_tables]
    if not dated or (source.table and source.table.name == task.entity_table):
        return
    for name, kind in source.types.items():
        is_named = names.is_date(name) or names.is_year(name) or names.flat(name) in ("cutoff", "asof", "time")
        is_time = type_family(kind) in ("date", "timestamp") or (is_named and type_family(kind) in ("integer", "text"))
        # A birthday that came along with the entity's other columns is no cut-off.
        if is_time and name not in used and not find_name(name, catalog.data_columns(task.entity_table)):
            database.warn_once(
                f"The task {task.name!r} does not use the time column {name} of {source.title}, so the model sees "
                f"future rows of {', '.join(dated[:3])}{' and more' * (len(dated) > 3)}, and will look better than it "
                f"is. Add `time: {name}` to the task."
            )
            return


def check_windows(database: Reader, task: Task, source: Source, time: str, instances: exp.Expr) -> None:
    """For a task with time and labels. `instances` have those as `t` and `y`, and `source` calls the first `time`."""
    ahead = windows(database.catalog, source.rows, time) if isinstance(source.rows, exp.Query) else {}
    seconds = rows.seconds(trees.column("t"), task.time_unit)
    if not ahead:
        _check_after_all_rows(database, task, source, seconds, instances)
        return
    tally = "SELECT $t, count(*) FROM $instances AS i WHERE $t IS NOT NULL AND y IS NOT NULL GROUP BY 1 ORDER BY 1"
    times, counts = (c.to_numpy() for c in database.query(fill(tally, t=seconds, instances=instances)).columns)
    moments, yearly = list(map(at_second, times)), task.time_unit == "year"
    for table, window in ahead.items():
        end = coverage(database, table).last
        limit = Span(seconds=int(_SLACK * window.length)).after(end)
        open_ended = np.array([moment >= end or window.after(moment) > limit for moment in moments], dtype=bool)
        if open_ended.any():
            first = int(open_ended.argmax())
            mend = f"End the cut-offs at {written(moments[first - 1], yearly)}" if first else "Give earlier cut-offs"
            database.warn_once(
                f"{counts[open_ended].sum():,} of the {counts.sum():,} labels of {task.name!r} may be false: they look "
                f"{f'{window} ' * bool(window.length)}ahead from {written(moments[first], yearly)} or later, and the "
                f"rows of {table} end at {written(end, yearly)}. {mend}, or write a `forecast`, which chooses them."
            )


def _check_after_all_rows(database: Reader, task: Task, source: Source, seconds: exp.Expr, instances: exp.Expr) -> None:
    """Where no window shows, false labels still do: after the data's end they are all the same."""
    tables = [table for table in database.catalog.tables.values() if table.time_column and table is not source.table]
    if not tables or (source.table and source.table.name == task.entity_table):
        return
    ends = [fill("(SELECT max(t) FROM $rows AS r)", rows=rows.rows(database.catalog, table.name)) for table in tables]
    end, count, labels = database.row(
        fill(
            "SELECT min(last), count(y), count(DISTINCT y) FROM $instances AS i, "
            "(SELECT list_max([$ends]) AS last) AS e WHERE $t >= last",
            instances=instances,
            ends=ends,
            t=seconds,
        )
    )
    if count >= _FEW and labels == 1:
        database.warn_once(
            f"{count:,} labels of {task.name!r} may be false: they are for times from the end of the data on "
            f"({written(at_second(end), task.time_unit == 'year')}), and are all the same. Leave out the instances "
            "whose outcome is not known yet."
        )


def check_classes(database: Reader, task: Task, split: str, labels: np.ndarray) -> None:
    """`labels` are those of `split`, without the missing ones."""
    if task.kind == "recommendation" or not len(labels) or (labels != labels[0]).any():
        return
    label = labels[0] if task.kind == "multiclass" else f"{labels[0]:g}"
    harm = "there is nothing to learn" if split == "train" else "no figure on them says how good a model is"
    mend = "another `split`" if task.time_column is None else "times at which the data has both outcomes"
    database.warn_once(
        f"All {len(labels):,} {split} labels of {task.name!r} are {label}, so {harm}. "
        f"Check how the label is defined, or choose {mend}."
    )
