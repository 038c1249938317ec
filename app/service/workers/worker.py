"""The job runner behind both dispatchers: a lane for any job and, while that is busy, a lane for short ones."""

import logging
import threading
import uuid
from contextlib import suppress

from sqlalchemy.exc import SQLAlchemyError

from whyview.service.storage.pairing import sees_workspace
from whyview.service.storage.store import Store
from whyview.service.workers.lane import Lane
from whyview.service.workers.polling import PollingThread
from whyview.sql.errors import WhyviewError
from whyview.sql.graph.cache import drop_orphaned_indexes

logger = logging.getLogger("whyview.service.worker")

_SHORT_POLL_SECONDS = 0.1


class Worker:
    """Its dispatcher drives the main lane. The short one looks in the records by itself, with or without a broker."""

    def __init__(self, store: Store) -> None:
        self._id = uuid.uuid4().hex
        self._store = store
        self._saw_workspace = True
        self._stopping = threading.Event()
        self._main = Lane(store, self._id, self._stopping, short=False)
        self._short = Lane(store, self._id, self._stopping, short=True)
        self._heartbeats = PollingThread("heartbeat", self._keep_up, min(5.0, store.settings.lease_seconds / 3))
        self._short_loop = PollingThread("short lane", self._run_short, _SHORT_POLL_SECONDS)

    def start(self) -> None:
        self._heartbeats.start()
        if self._store.settings.short_job_seconds:
            self._short_loop.start()

    def prepare(self) -> bool:
        """Have a process ready for a job. Raises a `WhyviewError` if the settings rule that out."""
        return self._main.prepare(on_ready=self._heartbeat)

    def run_next(self) -> bool:
        """Run the job whose turn it is. False means that there was none, or no process for it."""
        return self.prepare() and self._sees_workspace() and self._main.run_next()

    def notify(self) -> None:
        """A job has been queued."""
        self._short_loop.wake()

    def interrupt(self) -> None:
        """Take no more jobs, and give back those in hand. Safe in a signal handler."""
        self._stopping.set()

    def close(self) -> None:
        self.interrupt()
        self._short_loop.stop()
        for lane in (self._main, self._short):
            lane.close()
        self._heartbeats.stop()
        with suppress(SQLAlchemyError):
            self._store.workers.remove(self._id)

    def _run_short(self) -> bool:
        """An idle main lane takes short jobs itself, since it has the model loaded that they were found on."""
        try:
            return self._main.has_job and self._short.prepare() and self._sees_workspace() and self._short.run_next()
        except WhyviewError:
            # The device may have no room for a second process just now, and each try costs an import of torch.
            self._stopping.wait(self._store.settings.lease_seconds)
            raise

    def _sees_workspace(self) -> bool:
        """A volume may go away after the start."""
        root = self._store.workspace.root
        sees = sees_workspace(self._store.records, root)
        if self._saw_workspace and not sees:
            logger.error("The workspace %s has gone. This worker takes no job until it is back.", root)
        self._saw_workspace = sees
        return sees

    def _heartbeat(self) -> None:
        """A worker counts as alive only once its device has been proved, and while it sees the workspace."""
        if self._main.device is not None and self._sees_workspace():
            self._store.workers.heartbeat(self._id, self._main.device, self._main.abilities())

    def _keep_up(self) -> None:
        self._heartbeat()
        for lane in (self._main, self._short):
            lane.trim()
        if self._saw_workspace:
            drop_orphaned_indexes()
