"""Running jobs one at a time: claim one, watch a process run it, record how it ended."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from sqlalchemy.exc import SQLAlchemyError

from whyview.service.logs import logging_for
from whyview.service.storage.abilities import DATA_FOLDER, names_of
from whyview.service.storage.records import Row
from whyview.service.storage.store import Store
from whyview.service.workers import execute
from whyview.service.workers.process import CallLimits, CallStopped, IsolatedProcess, ProcessLost
from whyview.sql.errors import WhyviewError, first_line

logger = logging.getLogger("whyview.service.worker")

_RENEW_SECONDS = 0.5


class Lane:
    """One process of the worker `worker`. A `short` lane takes only short jobs, and gives back one that is not.

    It never imports torch itself, so it can always keep its lease alive.
    """

    def __init__(self, store: Store, worker: str, stopping: threading.Event, *, short: bool) -> None:
        settings = store.settings
        self.device: str | None = None
        """Set once it has been proved."""
        self.has_job = False
        self._installed: set[str] = set()
        self._store, self._worker, self._stopping, self._short = store, worker, stopping, short
        self._process = IsolatedProcess("short-lane" if short else "worker", settings)
        self._busy = threading.RLock()
        self._limits = CallLimits(
            "The job", settings.max_job_seconds, "max_job_seconds", settings.worker_memory, "worker_memory_bytes"
        )

    def abilities(self) -> set[str]:
        """What it can run just now. An empty data folder is taken for a missing mount."""
        folder = self._store.settings.data_folder
        return self._installed | ({DATA_FOLDER} if folder and any(folder.glob("*")) else set())

    def prepare(self, on_ready: Callable[[], None] = lambda: None) -> bool:
        """Have a process ready for a job. Raises a `WhyviewError` if the settings rule that out."""
        with self._busy:
            if self._stopping.is_set() or self._process.running:
                return not self._stopping.is_set()
            arguments = self._store.settings, self._short
            limits = replace(self._limits, what="Starting a worker", seconds=math.inf)
            try:
                device, self._installed = self._process.call(
                    execute.prepare, *arguments, limits=limits, watch=self._still_wanted
                )
            except CallStopped:
                return False
            except ProcessLost as lost:
                logger.warning("The worker could not start: %s", lost)
                return False
            except WhyviewError:
                self._process.close()
                raise
            self.device = device
            on_ready()
            message = "Short lane ready" if self._short else "Worker ready"
            logger.info(message, extra={"device": device, "worker": self._worker, "has": sorted(self.abilities())})
            return not self._stopping.is_set()

    def run_next(self) -> bool:
        """Run the job whose turn it is. False means that there was none, or no process for it."""
        with self._busy:
            if self._stopping.is_set() or not self._process.running:
                return False
            abilities = self.abilities()
            job = self._store.jobs.claim(self._worker, names_of("kind", abilities), abilities, only_short=self._short)
            if job is None:
                return False
            facts = {"kind": job["kind"], "attempt": job["attempts"], "worker": self._worker, "short": self._short}
            self.has_job = True
            try:
                with logging_for(job["id"]):
                    logger.info("Job started", extra=facts)
                    self._insist(self._attempt(job))
            finally:
                self.has_job = False
            return True

    def trim(self) -> None:
        """Let an idle process drop the models that it has not used for long, or that have been deleted."""
        if self._busy.acquire(blocking=False):
            try:
                if self._process.running:
                    with suppress(ProcessLost):
                        self._process.call(execute.trim_cache, self._store.settings, limits=self._limits)
            finally:
                self._busy.release()

    def close(self) -> None:
        with self._busy:
            self._process.close()

    def _attempt(self, job: Row) -> Callable[[], None]:
        """Run `job`, and return what to write down about it."""
        jobs, renewed = self._store.jobs, 0.0
        too_long_at = time.monotonic() + (self._store.settings.short_job_seconds if self._short else math.inf)

        def keep_going(stage: str, done: float) -> bool:
            nonlocal renewed
            if time.monotonic() > renewed + _RENEW_SECONDS:
                renewed = time.monotonic()
                # While the records are out of reach, the work goes on: the lease may well outlast that.
                with suppress(SQLAlchemyError):
                    if not jobs.renew(job, stage, done):
                        return False
            return not self._stopping.is_set() and time.monotonic() < too_long_at

        arguments = (self._store.settings, job["kind"], job["request"], job["resolved_task"])
        try:
            result = self._process.call(execute.run_job, *arguments, limits=self._limits, watch=keep_going)
        except CallStopped:
            logger.info("Job stopped")
            return partial(jobs.release if time.monotonic() < too_long_at else jobs.demote, job)
        except ProcessLost as lost:
            # A supervisor's SIGTERM reaches the whole group, and that is not the job's fault.
            return partial(jobs.release, job) if self._stopping.wait(0.5) else partial(jobs.retry, job, str(lost))
        except WhyviewError as error:
            if error.code in ("internal_error", execute.DEVICE_FAILED):
                self._process.close()  # Nothing is known about its state. The next one proves the device again.
            if error.code == execute.DEVICE_FAILED:
                return partial(jobs.retry, job, str(error))
            return partial(jobs.fail, job, error)
        return partial(jobs.succeed, job, result)

    def _insist(self, write: Callable[[], None]) -> None:
        """Keep trying for as long as the lease lasts. After that, the job is run again."""
        give_up = time.monotonic() + self._store.settings.lease_seconds
        while True:
            try:
                return write()
            except SQLAlchemyError as error:
                logger.warning("The job's end could not be recorded: %s", first_line(error))
                if self._stopping.wait(1) or time.monotonic() > give_up:
                    return

    def _still_wanted(self, stage: str, done: float) -> bool:
        return not self._stopping.is_set()
