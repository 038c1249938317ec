"""Which workers are alive, and what they can run."""

import os
import socket
from collections.abc import Collection, Sequence

import psutil

from whyview.service.settings import Settings
from whyview.service.storage.abilities import encoded
from whyview.service.storage.records import Records, Row
from whyview.service.storage.tables import workers


class WorkerRegistry:
    """Workers send a heartbeat every few seconds, and drop out when they stop doing so."""

    def __init__(self, records: Records, settings: Settings) -> None:
        self._records = records
        self._lease_seconds = settings.lease_seconds

    def heartbeat(self, worker: str, device: str, abilities: Collection[str] = ()) -> None:
        state = {"alive_until": self._records.now() + self._lease_seconds, "abilities": encoded(abilities)}
        if not self._records.change(workers.update().where(workers.c.id == worker).values(state)):
            place = {"host": _this_host(), "pid": os.getpid()}
            self._records.change(workers.insert().values(id=worker, device=device, **state, **place))

    def remove(self, worker: str) -> None:
        self._records.change(workers.delete().where(workers.c.id == worker))

    def alive(self) -> Sequence[Row]:
        alive = workers.select().where(workers.c.alive_until >= self._records.now())
        return self._records.rows(alive.order_by(workers.c.host, workers.c.pid, workers.c.id))

    def any_alive_here(self) -> bool:
        return any(worker["host"] == _this_host() and _is_running(worker["pid"]) for worker in self.alive())

    def drop_dead(self) -> list[str]:
        """Remove the silent, and return the workers of this machine whose process is gone.

        Their jobs need not wait for a lease to run out.
        """
        dead = []
        for worker in self._records.rows(workers.select().add_columns(self._records.now().label("now"))):
            gone = worker["host"] == _this_host() and not _is_running(worker["pid"])
            if gone:
                dead.append(worker["id"])
            if gone or worker["alive_until"] < worker["now"]:
                self.remove(worker["id"])
        return dead


def _this_host() -> str:
    """A name for the processes that can see each other. Containers may share a host name, but not this."""
    try:
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _is_running(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)
