"""Logs as JSON lines on stderr. A line written on behalf of a job carries the job's id.

People filter on a line's `logger`, so the service spells out its loggers' names and they do not follow its modules.
"""

import json
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime

from whyview.console import warnings_to

current_job: ContextVar[str | None] = ContextVar("job", default=None)

LINK_PREFIX = "whyview_link_"
"""A shared link's secret travels in a header. This finds one that a client has put into a path, or anywhere else."""

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message", "data"}


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
            "job_id": current_job.get(),
            **{key: value for key, value in vars(record).items() if key not in _STANDARD},
            "traceback": self.formatException(record.exc_info) if record.exc_info else None,
        }
        text = json.dumps({key: value for key, value in line.items() if value is not None}, default=str)
        return re.sub(rf"{LINK_PREFIX}[\w-]+", f"{LINK_PREFIX}...", text)


def configure_logs(level: str) -> None:
    """Send whyview's records from `level` up, and the libraries' warnings, to stderr."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    ours = logging.getLogger("whyview")
    ours.handlers.clear()  # The CLI's handler would repeat each warning as plain text.
    ours.setLevel(level.upper())


@contextmanager
def logging_for(job_id: str | None) -> Iterator[None]:
    token = current_job.set(job_id)
    try:
        yield
    finally:
        current_job.reset(token)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The warnings that the CLI would have printed during the block, for a client who cannot see the log."""
    logger, messages = logging.getLogger("whyview"), list[str]()
    level = logger.level
    logger.setLevel(min(logger.getEffectiveLevel(), logging.WARNING))
    try:
        with warnings_to(messages.append):
            yield messages
    finally:
        logger.setLevel(level)
