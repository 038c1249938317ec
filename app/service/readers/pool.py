"""The processes that open clients' files and run their SQL while a request waits.

The API's own process does neither: a corrupt file can crash DuckDB, its memory limit does not cover
every function, and parsing would hold the interpreter while other requests wait.
"""

import queue
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

import anyio
import anyio.to_thread

from whyview.service.errors import ServiceError, variable
from whyview.service.settings import Settings
from whyview.service.workers.process import CallLimits, IsolatedProcess, ProcessLost
from whyview.sql.catalog.connection import Limits
from whyview.sql.database import Database

P = ParamSpec("P")
T = TypeVar("T")

_WAITING_PER_READER = 64


class ReaderPool:
    """Up to `settings.readers` processes. A further one starts only when all the others are busy."""

    def __init__(self, settings: Settings, role: str) -> None:
        self._settings = settings
        self._processes = [IsolatedProcess(role, settings) for _ in range(settings.readers)]
        self._idle: queue.LifoQueue[IsolatedProcess] = queue.LifoQueue()
        for process in self._processes:
            self._idle.put(process)
        # Requests that wait here must not hold the threads that status reads use.
        self._limiter = anyio.CapacityLimiter(settings.readers)
        self._limits = CallLimits(
            "The request",
            settings.max_query_seconds,
            "max_query_seconds",
            settings.reader_memory_bytes,
            "reader_memory_bytes",
        )

    async def call(
        self, work: str, function: Callable[Concatenate[Settings, P], T], *arguments: P.args, **_: P.kwargs
    ) -> T:
        """`function(settings, *arguments)` in a reader. `work` says what took too long or too much, if it does."""
        if self._limiter.statistics().tasks_waiting >= _WAITING_PER_READER * len(self._processes):
            raise ServiceError(
                "busy", f"Too many requests are waiting. Try again soon, or raise {variable('readers')}."
            )
        limits = replace(self._limits, what=work)
        return await anyio.to_thread.run_sync(self._call, function, arguments, limits, limiter=self._limiter)

    def close(self) -> None:
        for process in self._processes:
            process.close()

    def _call(self, function: Callable[..., T], arguments: tuple, limits: CallLimits) -> T:
        process = self._idle.get()
        try:
            try:
                return process.call(function, self._settings, *arguments, limits=limits)
            except ProcessLost:
                # Perhaps it was killed from outside. Reading changes nothing, so it can be done again.
                return process.call(function, self._settings, *arguments, limits=limits)
        except ProcessLost as lost:
            message = f"The server could not read what the request names: {lost}. The file may be corrupt."
            raise ServiceError("invalid_input", message) from None
        finally:
            self._idle.put(process)


def reader_limits(settings: Settings) -> Limits:
    """DuckDB's own limits come first; `CallLimits` catch what they miss."""
    return Limits(memory_bytes=settings.reader_memory_bytes // 2, query_seconds=settings.max_query_seconds + 1)


def open_database(path: Path, settings: Settings) -> Database:
    return Database(path, limits=reader_limits(settings))
