"""The command that shows what a task asks: `preview`."""

import argparse
from typing import TYPE_CHECKING

from whyview.cli.arguments import Commands, add_task, command
from whyview.sql.errors import WhyviewError

if TYPE_CHECKING:
    from whyview.sql.tasks.preview import TaskPreview


def register(commands: Commands) -> None:
    parser = command(commands, "preview", _preview, "check a task, and show its instances and its labels over time")
    add_task(parser)
    parser.add_argument("--format", choices=("text", "sql", "json"), default="text", help="sql prints its query")


def _preview(arguments: argparse.Namespace) -> None:
    from whyview import text
    from whyview.sql.database import Database
    from whyview.sql.tasks.forecasts.written_out import written_out
    from whyview.sql.tasks.instances import find_task
    from whyview.sql.tasks.preview import preview
    from whyview.sql.tasks.task_file import read_task_document

    with Database(arguments.database) as database:
        task, query = find_task(database, arguments.task), None
        if all(task.query != stored.query for stored in database.catalog.schema.tasks):
            query = written_out(read_task_document(arguments.task), database).query
        shown = preview(database, task, query)
    if arguments.format == "json":
        print(shown.model_dump_json(indent=2))
    elif arguments.format == "text":
        text.say(_table(shown))
    elif query is None:
        raise WhyviewError(f"The task {task.name!r} has no `query` and no `forecast`, so there is no SQL to show.")
    else:
        text.show_sql(query)


def _table(shown: "TaskPreview") -> str:
    from whyview.explainers.results.words import amount

    lines = [("Split", "Time", "Instances", shown.mean_name)]
    for period in shown.periods or shown.splits:
        time = " to ".join(dict.fromkeys(filter(None, [period.first, period.last])))
        lines.append((period.split, time, f"{period.instances:,}", "" if period.mean is None else amount(period.mean)))
    width = max(len(time) for _, time, _, _ in lines)
    rows = (f"{split:5}  {time:{width}}  {count:>9}  {mean}".rstrip() for split, time, count, mean in lines)
    return "\n".join([shown.summary, "", *rows])
