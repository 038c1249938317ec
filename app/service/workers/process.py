"""A process that calls functions for us, so that a crash, a hang or a memory bomb costs only that process."""

import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any, TypeVar

import psutil

from whyview.service.errors import ServiceError, over_limit
from whyview.service.logs import current_job
from whyview.service.settings import Settings
from whyview.service.storage.workspace import without_paths

T = TypeVar("T")

Watch = Callable[[str, float], bool]
"""Called many times a second with the latest progress. Returning False stops the call."""

_TICK_SECONDS = 0.05
_GRACE_SECONDS = 2.0


class ProcessLost(Exception):
    """The process ended during a call. The message says how."""


class CallStopped(Exception):
    """The call was stopped before it had a result."""


@dataclass(frozen=True)
class CallLimits:
    """The time and the memory of one call, each with the name of the setting behind it."""

    what: str
    seconds: float
    seconds_setting: str
    memory_bytes: int
    memory_setting: str


class IsolatedProcess:
    """One process, started when it is first needed and again after it has ended. One call at a time."""

    def __init__(self, role: str, settings: Settings) -> None:
        self._role = role
        self._settings = settings
        self._process: subprocess.Popen[bytes] | None = None
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._scratch = ""

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def call(self, function: Callable[..., T], *arguments: object, limits: CallLimits, watch: Watch | None = None) -> T:
        """`function(*arguments)`, computed in the process. Its `WhyviewError` is raised here with the same code."""
        process = self._process if self._process is not None and self.running else self._start()
        self._send(process, ("call", (function, arguments, current_job.get())))
        try:
            outcome, value = self._outcome(process, limits, watch)
        except BaseException:
            self.close()
            raise
        if outcome == "stopped":
            raise CallStopped
        if outcome == "raised":
            code, message = value
            raise ServiceError(code, without_paths(message, self._settings.workspace, self._settings.data_folder))
        return value

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.wait()
            with suppress(OSError):
                process.stdin and process.stdin.close()
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _start(self) -> subprocess.Popen[bytes]:
        self.close()
        self._scratch = tempfile.mkdtemp(prefix=f"whyview-{self._role}-")
        # -P: a module in the current folder must not shadow one of ours.
        command = [sys.executable, "-P", "-m", "whyview.service", self._role]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._messages = queue.SimpleQueue()
        threading.Thread(target=_relay, args=(self._process.stdout, self._messages), daemon=True).start()
        self._send(self._process, (self._settings.log_level, self._scratch))
        return self._process

    def _outcome(self, process: subprocess.Popen[bytes], limits: CallLimits, watch: Watch | None) -> tuple[str, Any]:
        progress = ("Starting", 0.0)
        deadline = kill_at = float("inf")
        while True:
            try:
                kind, value = self._messages.get(timeout=_TICK_SECONDS)
            except queue.Empty:
                kind, value = "tick", None
            if kind in ("returned", "raised", "stopped"):
                return kind, value
            if kind == "ended":
                raise ProcessLost(_how_it_ended(process))
            if kind == "began":
                deadline = time.monotonic() + limits.seconds
            if kind == "progress":
                progress = value
            if time.monotonic() > deadline:
                finding = f"{limits.what} took too long"
                raise over_limit(finding, limits.seconds, limits.seconds_setting, "time_limit", " seconds")
            if _resident_bytes(process) > limits.memory_bytes:
                finding = f"{limits.what} needed too much memory"
                raise over_limit(finding, limits.memory_bytes, limits.memory_setting, "memory_limit", " bytes")
            if time.monotonic() > kill_at:
                raise CallStopped
            if kill_at == float("inf") and watch is not None and not watch(*progress):
                # Asked first, because a process that stops by itself keeps what it has loaded.
                self._send(process, ("stop", None))
                kill_at = time.monotonic() + _GRACE_SECONDS

    @staticmethod
    def _send(process: subprocess.Popen[bytes], message: tuple[str, object]) -> None:
        # If the process has died, `_relay` reports it.
        with suppress(OSError):
            if process.stdin is not None:
                process.stdin.write(pickle.dumps(message))
                process.stdin.flush()


def _relay(stream: IO[bytes], messages: queue.SimpleQueue[tuple[str, Any]]) -> None:
    try:
        with stream, suppress(EOFError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(stream))
    finally:
        messages.put(("ended", None))


def _resident_bytes(process: subprocess.Popen[bytes]) -> int:
    try:
        return psutil.Process(process.pid).memory_info().rss
    except psutil.Error:
        return 0


def _how_it_ended(process: subprocess.Popen[bytes]) -> str:
    try:
        status = process.wait(_GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        return "its process stopped answering"
    if status >= 0:
        return f"its process exited with status {status}"
    return f"its process was ended by signal {-status} ({signal.strsignal(-status)})"
