"""Getting queued jobs to workers, and the default way of doing so: workers on this machine."""

import time
from collections.abc import Callable
from functools import partial
from typing import Literal

from whyview.service.storage.store import Store
from whyview.service.workers.polling import PollingThread
from whyview.service.workers.worker import Worker
from whyview.sql.errors import WhyviewError

_POLL_SECONDS = 1.0
_TIDY_SECONDS = 600


class Dispatcher:
    """What both dispatchers do, in the API and in `whyview worker`: put the jobs of lost workers back."""

    name: Literal["local", "celery"]

    def __init__(self, store: Store) -> None:
        self.store = store
        self._tidy_at = 0.0
        self._upkeep = PollingThread("upkeep", self.keep_up, _POLL_SECONDS)

    def start(self) -> None:
        self._upkeep.start()

    def notify(self) -> None:
        """A job has been queued. This never waits and never fails."""
        self._upkeep.wake()

    def check(self) -> None:
        """Raise a `WhyviewError` if jobs cannot reach workers just now."""

    def interrupt(self) -> None:
        """Shutting down has begun. Safe in a signal handler."""

    def close(self) -> None:
        self._upkeep.stop()

    def keep_up(self) -> None:
        self.store.jobs.recover(self.store.workers.drop_dead())
        if time.monotonic() > self._tidy_at:
            pause = min(_TIDY_SECONDS, self.store.settings.keep_jobs_seconds or _TIDY_SECONDS)
            self._tidy_at = time.monotonic() + pause
            self.store.tidy()


class LocalDispatcher(Dispatcher):
    """`count` workers that take jobs straight from the records. `give_up` hears of one that cannot start."""

    name = "local"

    def __init__(self, store: Store, count: int, give_up: Callable[[WhyviewError], None]) -> None:
        super().__init__(store)
        self._give_up = give_up
        self._workers = [Worker(store) for _ in range(count)]
        self._loops = [PollingThread("worker", partial(self._work, worker), _POLL_SECONDS) for worker in self._workers]

    def start(self) -> None:
        super().start()
        for worker, loop in zip(self._workers, self._loops, strict=True):
            worker.start()
            loop.start()

    def notify(self) -> None:
        for worker, loop in zip(self._workers, self._loops, strict=True):
            loop.wake()
            worker.notify()

    def interrupt(self) -> None:
        for worker in self._workers:
            worker.interrupt()

    def close(self) -> None:
        self.interrupt()
        for worker, loop in zip(self._workers, self._loops, strict=True):
            loop.stop()
            worker.close()
        super().close()

    def _work(self, worker: Worker) -> bool:
        try:
            return worker.run_next()
        except WhyviewError as error:
            worker.interrupt()
            self._give_up(error)
            return False
