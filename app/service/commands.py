"""The two long-running commands: `serve` and `worker`."""

import errno
import logging
import signal
import socket
import threading
from contextlib import closing
from types import FrameType

from whyview.service.errors import variable
from whyview.service.logs import configure_logs
from whyview.service.settings import Settings, is_loopback
from whyview.service.storage.pairing import join, pair, sees_workspace
from whyview.service.storage.records import Records, has_records
from whyview.service.storage.store import open_store
from whyview.service.storage.worker_registry import WorkerRegistry
from whyview.service.workers.dispatch import Dispatcher, LocalDispatcher
from whyview.sql.errors import WhyviewError

logger = logging.getLogger("whyview.service.processes")


def serve(settings: Settings) -> None:
    """Answer HTTP until a signal ends that. Without a broker, run the jobs too."""
    import uvicorn

    from whyview.service.http.app import create_app

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            dispatcher.interrupt()
            super().handle_exit(sig, frame)

    def give_up(error: WhyviewError) -> None:
        fatal.append(error)
        server.should_exit = True

    if settings.token is None and not is_loopback(settings.host):
        raise WhyviewError(
            f"Serving on {settings.host} would let other machines in, so it needs an API token. "
            f"Set {variable('token')} to a long random text, or serve on 127.0.0.1."
        )
    fatal: list[WhyviewError] = []
    with _listen(settings.host, settings.port) as listener, closing(open_store(settings)) as store:
        pair(store)
        dispatcher: Dispatcher
        if settings.broker_url is None:
            dispatcher = LocalDispatcher(store, settings.workers, give_up)
        else:
            from whyview.service.workers.dispatch_celery import CeleryDispatcher

            dispatcher = CeleryDispatcher(store, settings.broker_url.get_secret_value())
        configure_logs(settings.log_level)
        app = create_app(store, dispatcher)
        server = Server(uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=3))
        host, port = listener.getsockname()[:2]
        url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        logger.info("Serving on %s", url, extra={"url": url, "workspace": settings.workspace})
        server.run([listener])
    if fatal:
        raise fatal[0]


def work(settings: Settings) -> None:
    """Run jobs until a signal ends that: from the broker if there is one, else straight from the records."""
    if settings.broker_url is not None:
        # A missing extra is named at once, and not after the wait for a workspace.
        from whyview.service.workers.dispatch_celery import CeleryDispatcher

        with closing(join(settings)) as store:
            celery = CeleryDispatcher(store, settings.broker_url.get_secret_value())
            configure_logs(settings.log_level)
            return celery.work()

    with closing(join(settings)) as store:

        def give_up(error: WhyviewError) -> None:
            fatal.append(error)
            ended.set()

        configure_logs(settings.log_level)
        fatal: list[WhyviewError] = []
        ended = threading.Event()
        signal.signal(signal.SIGTERM, lambda *_: ended.set())
        with closing(LocalDispatcher(store, 1, give_up)) as dispatcher:
            dispatcher.start()
            ended.wait()
        if fatal:
            raise fatal[0]


def is_worker_alive(settings: Settings) -> bool:
    """Whether one runs on this machine. Asking creates no workspace."""
    if not has_records(settings):
        return False
    with closing(Records(settings)) as records:
        records.migrate()
        return sees_workspace(records, settings.workspace) and WorkerRegistry(records, settings).any_alive_here()


def _listen(host: str, port: int) -> socket.socket:
    listener = None
    try:
        # The protocol must be given: asyncio turns off Nagle's delay only on a socket that says it is TCP.
        family, kind, protocol, _, address = socket.getaddrinfo(host, port, proto=socket.IPPROTO_TCP)[0]
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.listen(2048)
        return listener
    except OSError as error:
        if listener is not None:
            listener.close()
        flag = "--port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "--host"
        raise WhyviewError(f"Cannot listen on {host}:{port}: {error.strerror}. Choose another with {flag}.") from None
