"""The command that makes a database: `load`."""

import argparse

from whyview.cli.arguments import Commands, command
from whyview.cli.console import note, progress_bar


def register(commands: Commands) -> None:
    parser = command(commands, "load", _load, "load data into one DuckDB file with its keys and tasks")
    parser.add_argument("source", metavar="SOURCE", help="a RelBench 3 folder or Hub name")
    parser.add_argument("--out", required=True, metavar="DB", help="the DuckDB file to write")


def _load(arguments: argparse.Namespace) -> None:
    from whyview.sql.database import Database
    from whyview.sql.load import load

    with progress_bar() as progress:
        path = load(arguments.source, arguments.out, progress=progress)
    with Database(path) as database:
        catalog = database.catalog
    tasks = ", ".join(task.name for task in catalog.schema.tasks) or "none"
    note(f"Wrote {path}: {len(catalog.tables)} tables, {len(catalog.foreign_keys)} foreign keys. Tasks: {tasks}.")
