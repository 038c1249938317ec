"""`--server URL`: running a command's job on a whyview server."""

import argparse
from typing import Any

from whyview.sql.progress import Progress


def add_server(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--server", metavar="URL", help="run on this whyview server; DB and MODEL are uploaded, or are ids there"
    )
    parser.add_argument("--token", help="the server's API token (default: WHYVIEW_TOKEN, which `ps` does not show)")


def run_remote(arguments: argparse.Namespace, kind: str, options: dict[str, Any], progress: Progress) -> dict[str, Any]:
    """The result of the job `kind` on `arguments.server`. `options` is its request less database, model and task."""
    from whyview.client import Client

    with Client(arguments.server, token=arguments.token) as client:
        return client.run(kind, arguments.database, arguments.model, arguments.task, progress=progress, **options)
