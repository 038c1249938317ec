"""Ending a command on Ctrl-C, SIGTERM or a hang-up, at once and without leaving its scratch folders."""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

_GRACE_SECONDS = 30


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """A signal leaves the block as KeyboardInterrupt, and then has its usual effect."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received, ended, (ear, mouth) = [], threading.Event(), socket.socketpair()

    def unwind(number: int, frame: object) -> NoReturn:
        received.append(number)
        raise KeyboardInterrupt

    def watch() -> None:
        """Python runs no handler while DuckDB or a driver is busy, but it does write the signal's number."""
        with ear:
            while heard := ear.recv(1):
                if signal.getsignal(heard[0]) is unwind:
                    from whyview.sql.catalog.connection import interrupt_queries

                    received.append(heard[0])
                    interrupt_queries()
                    if not ended.wait(_GRACE_SECONDS):
                        os._exit(128 + heard[0])

    usual = {
        number: handler
        for number in signal.Signals
        if number.name in ("SIGINT", "SIGTERM", "SIGHUP")
        if (handler := signal.getsignal(number)) in (signal.SIG_DFL, signal.default_int_handler)
    }
    mouth.setblocking(False)
    usual_mouth = signal.set_wakeup_fd(mouth.fileno())
    threading.Thread(target=watch, daemon=True).start()
    try:
        for number in usual:
            signal.signal(number, unwind)
        yield
    finally:
        ended.set()
        for number, handler in usual.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(usual_mouth)
        mouth.close()
        # This also replaces the error that DuckDB makes of an interrupt.
        if received:
            signal.raise_signal(received[0])
