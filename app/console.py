"""What the CLI writes to stderr: progress, warnings and errors."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars

from whyview.sql.progress import Progress


def note(message: str) -> None:
    """One line for the person at the terminal, apart from the results."""
    print(message, file=sys.stderr)


def report_warning(message: str) -> None:
    note(f"warning: {message}")


def report_error(message: str) -> None:
    note(f"whyview: error: {message}")


class _Warnings(logging.Handler):
    def __init__(self, say: Callable[[str], None]) -> None:
        super().__init__(logging.WARNING)
        self._say, self._said = say, set[str]()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            self._say(message)


@contextmanager
def warnings_to(say: Callable[[str], None]) -> Iterator[None]:
    """Pass on each of whyview's warnings once."""
    logger, handler = logging.getLogger("whyview"), _Warnings(say)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A progress bar on a terminal. Elsewhere nothing is printed, so that logs hold only messages."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Bars(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bars:
        task = bars.add_task("Starting", total=1.0)
        yield lambda stage, done: bars.update(task, description=stage, completed=min(done, 0.999))
