"""Which broker Celery talks to, and whether it checks who that is."""

# ruff: noqa: F811

import subprocess
from contextlib import closing

import pytest
from service.harness import QUICK, Command, Server, free_port
from service.workers.test_team import Daemon, pytestmark, redis  # noqa: F401

from whyview import WhyviewError
from whyview.service.settings import Settings
from whyview.service.storage.store import open_store


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A Redis with TLS, whose certificate is for 127.0.0.1 and is its own authority."""
    folder, port = tmp_path_factory.mktemp("tls"), str(free_port())
    certificate, key = folder / "redis.crt", folder / "redis.key"
    make = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-out", certificate, "-keyout", key]
    subprocess.run([*make, "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"], check=True)
    tls = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    command = ["redis-server", "--save", "", "--bind", "127.0.0.1", "--port", "0", *tls]
    daemon = Daemon(command, ["redis-cli", "--tls", "--cacert", certificate, "-p", port, "ping"])
    daemon.start()
    yield {"port": port, "ca": certificate}
    daemon.end()


@pytest.fixture
def dispatcher_for(tmp_path):
    from whyview.service.workers.dispatch_celery import CeleryDispatcher

    with closing(open_store(Settings(workspace=tmp_path))) as store:
        yield lambda url: CeleryDispatcher(store, url)


def connect_as_a_worker(dispatcher):
    with dispatcher.app.connection_for_read() as connection:
        return connection.channel().client.ping()


@pytest.mark.parametrize("url", ["rediss://127.0.0.1:{port}/0", "rediss://localhost:{port}/0?ssl_ca_certs={ca}"])
def test_an_unknown_authority_or_another_name_is_refused(secured, dispatcher_for, url):
    dispatcher = dispatcher_for(url.format(**secured))
    with pytest.raises(Exception, match="CERTIFICATE_VERIFY_FAILED"):
        connect_as_a_worker(dispatcher)
    with pytest.raises(WhyviewError, match="ssl_ca_certs"):
        dispatcher.check()


@pytest.mark.parametrize(
    "query", ["ssl_ca_certs={ca}", "ssl_ca_certs={ca}&ssl_cert_reqs=CERT_REQUIRED", "ssl_cert_reqs=none"]
)
def test_a_named_authority_or_a_stated_waiver_is_taken(secured, dispatcher_for, query):
    dispatcher = dispatcher_for(f"rediss://127.0.0.1:{{port}}/0?{query}".format(**secured))
    dispatcher.check()
    assert connect_as_a_worker(dispatcher)


def test_a_misspelt_requirement_is_no_waiver(secured, dispatcher_for):
    with pytest.raises(WhyviewError, match="WHYVIEW_BROKER_URL"):
        dispatcher_for("rediss://127.0.0.1:{port}/0?ssl_cert_reqs=requierd".format(**secured))


def test_a_job_runs_over_tls_whatever_celerys_own_variables_say(secured, redis, planted, tmp_path, monkeypatch):
    from redis import Redis

    for name in ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND"):
        monkeypatch.setenv(f"CELERY_{name}", redis.url)
    broker = "rediss://127.0.0.1:{port}/0?ssl_ca_certs={ca}".format(**secured)
    with Redis.from_url(redis.url) as other, Server(tmp_path, broker_url=broker) as server:
        before = other.info("stats")["total_connections_received"]
        with Command(tmp_path / "worker.log", "worker", broker_url=broker, workspace=server.workspace):
            assert server.result(server.subject(planted) | QUICK)["attempts"] == 1
        assert (other.info("stats")["total_connections_received"], other.dbsize()) == (before, 0)
