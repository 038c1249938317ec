"""The other end of `IsolatedProcess`: take calls from stdin, answer on stdout, and exit with the parent."""

import logging
import os
import pickle
import queue
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from whyview.service.logs import configure_logs, logging_for
from whyview.sql.errors import WhyviewError, first_line

logger = logging.getLogger("whyview.service.child_loop")

_REPORT_SECONDS = 0.1


class _Stop(BaseException):
    """Not an `Exception`, so that no handler on the way up takes it for a failure."""


class _Parent:
    def __init__(self) -> None:
        self.stop_wanted = threading.Event()
        self.reported = ("", 0.0)
        self._answers = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # What a library prints must not end up among the answers.

    def send(self, kind: str, value: object = None) -> None:
        self._answers.write(pickle.dumps((kind, value)))
        self._answers.flush()


_parent = cache(_Parent)


def report(stage: str, done: float) -> None:
    """The `Progress` of a function that runs in such a process."""
    parent = _parent()
    if parent.stop_wanted.is_set():
        raise _Stop
    last_stage, last_time = parent.reported
    if stage != last_stage or time.monotonic() > last_time + _REPORT_SECONDS:
        parent.reported = (stage, time.monotonic())
        parent.send("progress", (stage, min(1.0, max(0.0, float(done)))))


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the parent decides.
    parent = _parent()
    log_level, scratch = pickle.load(sys.stdin.buffer)
    configure_logs(log_level)
    tempfile.tempdir = scratch
    calls: queue.SimpleQueue[tuple[Callable[..., object], tuple, str | None]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(parent, calls, scratch), daemon=True).start()
    while True:
        function, arguments, job_id = calls.get()
        parent.send("began")
        with logging_for(job_id):
            parent.send(*_outcome(function, arguments))


def _listen(parent: _Parent, calls: queue.SimpleQueue, scratch: str) -> None:
    try:
        while True:
            kind, call = pickle.load(sys.stdin.buffer)
            if kind == "stop":
                parent.stop_wanted.set()
            else:
                parent.stop_wanted.clear()
                calls.put(call)
    except EOFError:
        pass
    except Exception:
        logger.exception("A call could not be read")
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)


def _outcome(function: Callable[..., object], arguments: tuple) -> tuple[str, Any]:
    try:
        return "returned", function(*arguments)
    except _Stop:
        return "stopped", None
    except WhyviewError as error:
        return "raised", (error.code, str(error))
    except MemoryError:
        return "raised", ("memory_limit", "The server ran out of memory. Ask for less, or give it more.")
    except Exception as error:
        logger.exception("Unexpected error")
        summary = f"{type(error).__name__}: {first_line(error)}"
        return "raised", ("internal_error", f"whyview failed unexpectedly ({summary}). The server's log has more.")
