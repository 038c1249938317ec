"""Keeping the lock that this process holds on a DuckDB file.

DuckDB locks a file with a POSIX record lock. That belongs to the process, and goes when the process closes any
descriptor of the file, even though another connection still has it open.
"""

import os
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl

_one_at_a_time = threading.RLock()


def descriptors(path: Path) -> dict[int, bool]:
    """This process's descriptors of the file, and whether each is open for writing."""
    found = {}
    if sys.platform != "win32":
        with suppress(OSError):
            wanted = path.stat()
            for descriptor in map(int, os.listdir("/dev/fd")):
                with suppress(OSError):  # Closed since it was listed.
                    if os.path.samestat(os.fstat(descriptor), wanted):
                        found[descriptor] = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
    return found


def read_head(path: Path, size: int) -> bytes:
    """The file's first bytes, through a descriptor that is open already if there is one."""
    for descriptor in descriptors(path):
        with suppress(OSError):
            return os.pread(descriptor, size, 0)
    with path.open("rb") as file:
        return file.read(size)


@contextmanager
def keeping_lock(path: Path) -> Iterator[None]:
    """Close the DuckDB file `path` in this block. If the process still has it open afterwards, it is still locked."""
    with _one_at_a_time:
        for descriptor, writes in descriptors(path).items():
            if not writes:
                _lock_description(descriptor, held=True)
        try:
            yield
        finally:
            # A writer comes last, so that its lock is the one that stays.
            for descriptor, writes in sorted(descriptors(path).items(), key=lambda item: item[1]):
                with suppress(OSError):
                    fcntl.lockf(descriptor, (fcntl.LOCK_EX if writes else fcntl.LOCK_SH) | fcntl.LOCK_NB)
                _lock_description(descriptor, held=False)


def _lock_description(descriptor: int, *, held: bool) -> None:
    """Linux has a second kind of lock, which outlasts a close and so keeps writers out until the first is back."""
    if sys.platform == "linux":
        whole_file = struct.pack("hhqqi4x", fcntl.F_RDLCK if held else fcntl.F_UNLCK, os.SEEK_SET, 0, 0, 0)
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, whole_file)
