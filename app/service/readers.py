"""The processes that open clients' files and run their SQL while a request waits.

The API's own process does neither: a corrupt file can crash DuckDB, its memory limit does not cover
every function, and parsing would hold the interpreter while other requests wait.
"""

import queue
from collections.abc import Callable
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

import anyio
import anyio.to_thread

from whyview.service.child import Bounds, Child, ChildLost
from whyview.service.errors import ServiceError, variable
from whyview.service.settings import Settings
from whyview.sql.database import Database, Limits

P = ParamSpec("P")
T = TypeVar("T")

_WAITING_PER_READER = 64


class Readers:
    """Up to `settings.readers` processes. A further one starts only when all the others are busy."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._children = [Child("reader", settings) for _ in range(settings.readers)]
        self._idle: queue.LifoQueue[Child] = queue.LifoQueue()
        for child in self._children:
            self._idle.put(child)
        # Requests that wait here must not hold the threads that status reads use.
        self._limiter = anyio.CapacityLimiter(settings.readers)
        self._bounds = Bounds(
            "The request",
            settings.max_query_seconds,
            "max_query_seconds",
            settings.reader_memory_bytes,
            "reader_memory_bytes",
        )

    async def call(self, function: Callable[Concatenate[Settings, P], T], *arguments: P.args, **_: P.kwargs) -> T:
        """`function(settings, *arguments)` in a reader."""
        if self._limiter.statistics().tasks_waiting >= _WAITING_PER_READER * len(self._children):
            raise ServiceError(
                "busy", f"Too many requests are waiting. Try again soon, or raise {variable('readers')}."
            )
        return await anyio.to_thread.run_sync(self._call, function, arguments, limiter=self._limiter)

    def close(self) -> None:
        for child in self._children:
            child.close()

    def _call(self, function: Callable[..., T], arguments: tuple) -> T:
        child = self._idle.get()
        try:
            try:
                return child.call(function, self._settings, *arguments, bounds=self._bounds)
            except ChildLost:
                # Perhaps it was killed from outside. Reading changes nothing, so it can be done again.
                return child.call(function, self._settings, *arguments, bounds=self._bounds)
        except ChildLost as lost:
            message = f"The server could not read what the request names: {lost}. The file may be corrupt."
            raise ServiceError("invalid_input", message) from None
        finally:
            self._idle.put(child)


def open_database(path: Path, settings: Settings) -> Database:
    """A database as a reader opens it. DuckDB's own limits come first; `Bounds` catch what they miss."""
    limits = Limits(memory_bytes=settings.reader_memory_bytes // 2, query_seconds=settings.max_query_seconds + 1)
    return Database(path, limits=limits)
