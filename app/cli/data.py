"""The commands that make a database: `load` and `inspect`."""

import argparse
import sys

from whyview.cli.arguments import Commands, command
from whyview.console import note, progress_bar

_SOURCE = "a postgresql:// or mysql:// URL, a DuckDB or SQLite file, or a folder of CSV, Parquet, JSON or Excel files"
_TABLES = "only these tables, with commas between and * for any text, as in orders,sales.*"


def register(commands: Commands) -> None:
    parser = command(commands, "load", _load, "load data into one DuckDB file with its keys and tasks")
    parser.add_argument("source", metavar="SOURCE", help=f"{_SOURCE}, or a RelBench 3 folder or Hub name")
    parser.add_argument("--out", required=True, metavar="DB", help="the DuckDB file to write")
    parser.add_argument("--schema", metavar="FILE", help="a schema file; without one, keys and times are proposed")
    parser.add_argument("--tables", default="", metavar="NAMES", help=_TABLES)

    parser = command(commands, "inspect", _inspect, "propose keys, time columns and column types as a schema file")
    parser.add_argument("source", metavar="SOURCE", help=_SOURCE)
    parser.add_argument("--out", metavar="FILE", help="the schema file to write; without it, print the text")
    parser.add_argument("--schema", metavar="FILE", help="a schema file to start from, say with an encoding")
    parser.add_argument("--tables", default="", metavar="NAMES", help=_TABLES)


def _load(arguments: argparse.Namespace) -> None:
    from whyview.sql.database import Database
    from whyview.sql.ingest.load import load

    with progress_bar() as progress:
        path = load(
            arguments.source, arguments.out, schema=arguments.schema, tables=arguments.tables, progress=progress
        )
    with Database(path) as database:
        catalog = database.catalog
    tasks = ", ".join(task.name for task in catalog.schema.tasks) or "none"
    note(f"Wrote {path}: {len(catalog.tables)} tables, {len(catalog.foreign_keys)} foreign keys. Tasks: {tasks}.")


def _inspect(arguments: argparse.Namespace) -> None:
    from whyview.sql.ingest.load import inspect

    with progress_bar() as progress:
        text = inspect(
            arguments.source, arguments.out, schema=arguments.schema, tables=arguments.tables, progress=progress
        )
    if arguments.out is not None:
        note(f"Wrote {arguments.out}. Check it, then pass it to `whyview load` with --schema.")
    elif hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.write(text.encode())  # A schema file is UTF-8, whatever the locale.
    else:
        sys.stdout.write(text)
