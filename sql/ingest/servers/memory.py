"""Bounding the memory of a load by the width of its rows, whatever their number. The rest spills to disk."""

from whyview.sql.ingest.staging import Staging
from whyview.sql.trees import fill

_LEAST = 1 << 30
_THREADS = 4

# To sort and write a table, each thread holds a few copies of a group of rows.
_GROUP_ROWS, _COPIES, _CELL_BYTES = 122_880, 4, 16


class MemoryBound:
    def __init__(self, staging: Staging) -> None:
        settings = "SELECT current_setting('threads'), parse_formatted_bytes(current_setting('memory_limit'))"
        ((threads, self._most),) = staging.fetch(fill(settings))
        self._connection, self._threads, self._limit = staging.connection, min(threads, _THREADS), 0
        self._connection.execute("SET threads = ?", [self._threads])

    def allow(self, columns: int, row_bytes: float) -> None:
        """Make room for rows of this size."""
        needed = self._threads * _COPIES * _GROUP_ROWS * (row_bytes + columns * _CELL_BYTES)
        if (limit := int(min(max(needed, _LEAST), self._most))) > self._limit:
            self._limit = limit
            self._connection.execute("SET memory_limit = ?", [f"{limit}B"])
