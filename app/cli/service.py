"""The commands that run the service: `serve` and `worker`."""

import argparse
from typing import TYPE_CHECKING

from whyview.cli.arguments import Commands, command
from whyview.console import note

if TYPE_CHECKING:
    from whyview.service.settings import Settings

_FLAGS = ("workspace", "device", "host", "port", "workers")


def register(commands: Commands) -> None:
    serve = command(commands, "serve", _serve, "serve the dashboard and the HTTP API, with a worker process")
    worker = command(commands, "worker", _worker, "run the jobs of a server, here or on another machine")
    for parser in (serve, worker):
        parser.add_argument("--workspace", metavar="DIR", help="where files are kept (default: ./whyview-workspace)")
        parser.add_argument("--device", help="where jobs run: auto (CUDA if present), cpu or cuda:N")
        parser.epilog = "Each flag, and every other setting, is also a WHYVIEW_* variable: see docs/settings.md."
    serve.add_argument("--host", help="the address to listen on (default: 127.0.0.1; any other needs WHYVIEW_TOKEN)")
    serve.add_argument("--port", help="the port to listen on (default: 8000)")
    serve.add_argument("--workers", metavar="N", help="worker processes to start unless there is a broker (default: 1)")
    worker.add_argument("--check", action="store_true", help="only exit 0 if a worker is alive on this machine, else 1")


def _settings(arguments: argparse.Namespace) -> "Settings":
    from whyview.service.settings import read_settings

    return read_settings(**{name: getattr(arguments, name, None) for name in _FLAGS})


def _serve(arguments: argparse.Namespace) -> None:
    from whyview.service.commands import serve

    serve(_settings(arguments))


def _worker(arguments: argparse.Namespace) -> int:
    from whyview.service.commands import is_worker_alive, work

    if arguments.check:
        alive = is_worker_alive(_settings(arguments))
        note("A worker is alive on this machine." if alive else "No worker is alive on this machine.")
        return 0 if alive else 1
    work(_settings(arguments))
    return 0
