"""Keeping recent models and their graphs loaded, within a bound on memory."""

import logging
import time
from collections.abc import Callable, Collection, Hashable
from typing import Any, Generic, Protocol, TypeVar

logger = logging.getLogger("whyview.service.warm")


class Loaded(Protocol):
    @property
    def nbytes(self) -> int: ...

    def close(self) -> None: ...


T = TypeVar("T", bound=Loaded)


class ModelCache(Generic[T]):
    """A cache that closes what was used longest ago.

    What has been idle for `seconds` goes too, since an open database blocks its writers.
    """

    def __init__(self, most_bytes: int, seconds: float) -> None:
        self._most_bytes = most_bytes
        self._seconds = seconds
        self._entries: dict[Hashable, tuple[T, float]] = {}

    def get(self, key: Hashable, load: Callable[[], T]) -> T:
        known = self._entries.pop(key, None)
        logger.info("Loading the model" if known is None else "The model is warm")
        self._entries[key] = (load() if known is None else known[0], time.monotonic())
        return self._entries[key][0]

    def trim(self) -> None:
        """Call this between jobs: what a job uses grows while it runs."""
        for key, (_, used) in list(self._entries.items()):
            held = sum(entry.nbytes for entry, _ in self._entries.values())
            if held > self._most_bytes or time.monotonic() > used + self._seconds:
                self._entries.pop(key)[0].close()

    def drop(self, is_stale: Callable[[Any], bool]) -> None:
        """Close the entries whose key is stale."""
        for key in list(filter(is_stale, self._entries)):
            self._entries.pop(key)[0].close()

    def clear(self, keep: Collection[T] = ()) -> None:
        for key, (entry, _) in list(self._entries.items()):
            if not any(entry is kept for kept in keep):
                self._entries.pop(key)[0].close()
