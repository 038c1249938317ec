"""Dispatching through Celery on Redis, to workers on other machines.

A message names no job. It is a ticket that tells one worker to run whichever job's turn it is, and
there are kept at least as many tickets as queued jobs. So a lost ticket loses no job, a repeated one
runs none twice, and the order of the queue survives a restart of Redis. Nor does it matter if a ticket
goes to a worker that can run none of the jobs.
"""

import logging
import os
import time
from typing import cast
from urllib.parse import parse_qsl, urlencode, urlsplit

from sqlalchemy.exc import SQLAlchemyError

from whyview.service.errors import ServiceError, needs_extra, variable
from whyview.service.storage.store import Store
from whyview.service.workers.dispatch import Dispatcher
from whyview.service.workers.worker import Worker
from whyview.sql.errors import WhyviewError, first_line

try:
    import celery
    import celery.exceptions
    import celery.signals
    import redis
except ImportError:
    raise needs_extra("A broker") from None

logger = logging.getLogger("whyview.service.dispatch_celery")

QUEUE = "whyview"
TASK = "whyview.run_next"

_TIMEOUTS = {"socket_timeout": 5, "socket_connect_timeout": 5}


class CeleryDispatcher(Dispatcher):
    name = "celery"

    def __init__(self, store: Store, url: str) -> None:
        super().__init__(store)
        # These belong to some other program on this machine, and Celery lets them win over what it is given.
        for name in [name for name in os.environ if name.startswith("CELERY_")]:
            del os.environ[name]
        url = _checking_certificate(url)
        self._redis = redis.Redis.from_url(url, **_TIMEOUTS)
        self.app = celery.Celery("whyview", broker=url, set_as_current=False, fixups=[])
        self.app.conf.update(
            accept_content=["json"],
            task_default_queue=QUEUE,
            task_ignore_result=True,
            task_acks_late=True,
            task_reject_on_worker_lost=True,
            task_publish_retry=False,
            worker_prefetch_multiplier=1,
            worker_enable_remote_control=False,
            worker_cancel_long_running_tasks_on_connection_loss=False,
            broker_connection_retry_on_startup=True,
            broker_connection_max_retries=None,
            broker_transport_options={"visibility_timeout": store.settings.max_job_seconds + 600, **_TIMEOUTS},
        )

    def check(self) -> None:
        try:
            self._redis.ping()
        except redis.RedisError as error:
            message = f"The broker does not answer ({type(error).__name__})."
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                message = (
                    "The broker's certificate is not trusted, or is not for its name. "
                    f"For an authority of your own, add ?ssl_ca_certs=FILE to {variable('broker_url')}."
                )
            raise ServiceError("unavailable", message) from None

    def keep_up(self) -> None:
        super().keep_up()
        queued = self.store.jobs.queued()
        if queued and (missing := queued - cast(int, self._redis.llen(QUEUE))) > 0:
            with self.app.connection_for_write() as connection:
                connection.ensure_connection(max_retries=1)
                for _ in range(missing):
                    self.app.send_task(TASK, connection=connection, ignore_result=True)

    def work(self) -> None:
        """Be a Celery worker until a signal ends that."""
        worker = Worker(self.store)

        @self.app.task(name=TASK, lazy=False)
        def run_next() -> None:
            try:
                if not worker.run_next() and self.store.jobs.queued():
                    time.sleep(1)  # The jobs are for other workers, and so are the next tickets.
            except SQLAlchemyError as error:
                logger.warning("The records do not answer: %s", first_line(error))
                time.sleep(1)
            except WhyviewError as error:
                logger.error("The worker cannot go on: %s", error)
                raise celery.exceptions.WorkerShutdown(2) from error

        # With a receiver for this signal, Celery leaves our logging as it is.
        celery.signals.setup_logging.connect(lambda **_: None, weak=False)
        celery.signals.worker_shutting_down.connect(lambda **_: worker.interrupt(), weak=False)
        try:
            worker.prepare()
            worker.start()
            self.start()
            # Solo, because the job already has a process of its own, which is started afresh and not forked.
            quiet = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True, "quiet": True}
            self.app.Worker(pool_cls="solo", concurrency=1, redirect_stdouts=False, **quiet).start()
        finally:
            worker.close()
            self.close()


def _checking_certificate(url: str) -> str:
    """`url` as both Celery and redis-py read it. Celery checks nothing if `ssl_cert_reqs` is missing or misspelt."""
    parts = urlsplit(url)
    if parts.scheme != "rediss":
        return url
    options = {"ssl_check_hostname": "true"} | dict(parse_qsl(parts.query))
    options["ssl_cert_reqs"] = options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    if options["ssl_cert_reqs"] not in ("required", "optional", "none"):
        raise WhyviewError(f"Bad setting {variable('broker_url')}: ssl_cert_reqs is required, optional or none.")
    return parts._replace(query=urlencode(options)).geturl()
