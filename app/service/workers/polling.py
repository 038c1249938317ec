"""A thread that does one thing again and again."""

import logging
import threading
from collections.abc import Callable

from whyview.sql.errors import first_line

logger = logging.getLogger("whyview.service.loops")


class PollingThread:
    """Calls `step` every `seconds`, at once when woken, and again at once for as long as it returns True.

    An error does not end it, since the records or the broker may only be restarting.
    """

    def __init__(self, name: str, step: Callable[[], bool | None], seconds: float) -> None:
        self._step = step
        self._seconds = seconds
        self._woken = threading.Event()
        self._stopped = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._stopped = True
        self.wake()
        if self._thread.is_alive():
            self._thread.join(timeout=15)

    def _run(self) -> None:
        failing = False
        while not self._stopped:
            self._woken.clear()
            try:
                more, failing = self._step(), False
            except Exception as error:
                if not failing:
                    logger.warning("The %s loop failed and will go on trying: %s", self._thread.name, first_line(error))
                more, failing = False, True
            if not more and not self._stopped:
                self._woken.wait(self._seconds)
