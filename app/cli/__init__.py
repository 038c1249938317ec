"""The `whyview` command. Each module in `COMMANDS` adds its subcommands through `register`.

Commands import what they need when they run, so that `--help` starts without torch.
"""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from whyview import __version__
from whyview.cli.signals import unwinding_on_signals
from whyview.console import report_error, report_warning, warnings_to
from whyview.sql.errors import WhyviewError

COMMANDS = ["demo", "data", "tasks", "models", "analyses", "views", "service"]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise WhyviewError(f"{message}. See `{self.prog} --help`.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="whyview",
        description="Explain a model trained on a relational database with SQL views.",
        epilog="New here? Run `whyview demo`.",
    )
    parser.add_argument("--version", action="version", version=f"whyview {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in COMMANDS:
        importlib.import_module(f"whyview.cli.{module}").register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 2 for bad input."""
    parser = build_parser()
    try:
        with unwinding_on_signals(), warnings_to(report_warning):
            arguments = parser.parse_args(argv)
            if "run" not in arguments:
                parser.print_help()
                return 0
            status = arguments.run(arguments) or 0
            sys.stdout.flush()
            return status
    except WhyviewError as error:
        report_error(str(error))
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader, `head` for one, has left. Python flushes stdout once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
