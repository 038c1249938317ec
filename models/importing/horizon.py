"""Telling whether a checkpoint's categories differ from the database's only because of the task's horizon."""

from whyview.sql.catalog import rows
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.schema import Task
from whyview.sql.tasks.spans import at_second, written
from whyview.sql.trees import fill


def horizon_mend(database: Reader, task: Task, column: ColumnRef, categories: int) -> str | None:
    """What to tell its user, if `column` has had just so many `categories` at some time."""
    table = database.catalog.tables[column.table]
    if not table.has_time or not categories:
        return None
    firsts = fill(
        "SELECT min(t) FROM $rows AS r WHERE $value IS NOT NULL AND t IS NOT NULL GROUP BY $value "
        "ORDER BY 1 LIMIT 2 OFFSET $skipped",
        rows=rows.rows(database.catalog, table.name),
        value=rows.slot(table, column.column),
        skipped=categories - 1,
    )
    times = [written(at_second(time)) for time in database.query(firsts).column(0).to_pylist()]
    if not times or times[1:] == times[:1]:
        return None
    now = (
        "The task has no horizon"
        if task.horizon is None
        else f"The task sees rows up to {written(at_second(task.horizon))}"
    )
    return (
        f"The likely cause is the horizon. {now}, and the column has {categories} from {times[0]}"
        f"{f' until before {times[1]}' if times[1:] else ' on'}. Set `horizon` in the task to the date at which the "
        "training data ended, which in RelBench is the dataset's test_timestamp."
    )
