"""Who may use the server: tokens, Host and Origin, and what `serve` refuses to start with."""

import socket
import subprocess
import sys

import pytest
from service.harness import environment, error_of, in_process

from whyview.cli import main

DASHBOARD = "https://dashboard.example"


@pytest.mark.parametrize("host", ["evil.example", "localhost.evil.example", "evil.example@localhost", "[::1", ""])
def test_a_foreign_host_is_refused(server, host):
    assert "WHYVIEW_ALLOWED_HOSTS" in error_of(server.http.get("/v1/jobs", headers={"Host": host}), 403)["message"]


@pytest.mark.parametrize("host", ["localhost:1", "LOCALHOST", "127.0.0.1", "[::1]:8000"])
def test_a_loopback_host_is_served(server, host):
    assert server.http.get("/v1/jobs", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize("origin", ["https://evil.example", "null", "http://127.0.0.1:1", f"{DASHBOARD}.evil.example"])
def test_a_foreign_origin_is_refused(server, origin):
    response = server.http.post("/v1/databases", headers={"Origin": origin}, files={"file": b""})
    assert "WHYVIEW_CORS_ORIGINS" in error_of(response, 403)["message"]
    assert "access-control-allow-origin" not in response.headers


def test_the_own_origin_and_a_listed_one_are_served(server):
    assert server.http.get("/v1/jobs", headers={"Origin": server.url}).status_code == 200
    for path in ("/v1/jobs", "/v1/jobs/missing"):
        assert server.http.get(path, headers={"Origin": DASHBOARD}).headers["access-control-allow-origin"] == DASHBOARD


def test_a_token_guards_all_but_the_probes(tmp_path):
    client = in_process(tmp_path, host="0.0.0.0", token="sesame", cors_origins=DASHBOARD)
    for header in (b"", b"Bearer", b"Bearer sesam", b"Bearer sesame2", b"Basic sesame", "Bearer sésame".encode()):
        for path in ("/v1/jobs", "/metrics", "/healthz/../v1/jobs"):
            response = client.get(path, headers={"Authorization": header})
            assert error_of(response, 401)["code"] == "unauthorized"
            assert response.headers["WWW-Authenticate"] == "Bearer"
    assert client.get("/v1/jobs", headers={"Authorization": "bearer sesame"}).status_code == 200
    assert [client.get(path).status_code for path in ("/healthz", "/readyz", "/openapi.json")] == [200] * 3
    asking = {
        "Origin": DASHBOARD,
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "authorization",
    }
    assert client.options("/v1/explanations", headers=asking).status_code == 200


def test_a_proxy_may_pass_its_own_name(tmp_path):
    client = in_process(tmp_path, allowed_hosts="whyview.example")
    assert client.get("/v1/jobs").status_code == 200
    rewritten = {"Host": "127.0.0.1:8000", "Origin": "https://whyview.example:8443"}
    assert client.get("/v1/jobs", headers=rewritten).status_code == 200
    assert "WHYVIEW_DATA_FOLDER" in error_of(client.post("/v1/databases", json={"path": "x"}), 403)["message"]


@pytest.mark.parametrize(
    ("flags", "variables", "named"),
    [
        (["--host", "0.0.0.0"], {}, "WHYVIEW_TOKEN"),
        (["--host", "0.0.0.0"], {"WHYVIEW_TOKEN": ""}, "WHYVIEW_TOKEN"),
        (["--port", "99999"], {}, "--port"),
        (["--device", "gpu"], {}, "--device"),
        ([], {"WHYVIEW_MAX_SAMPLES": "many"}, "WHYVIEW_MAX_SAMPLES"),
        ([], {"WHYVIEW_BROKER_URL": "amqp://user:hunter2@localhost"}, "WHYVIEW_BROKER_URL"),
        ([], {"WHYVIEW_RECORDS_URL": "mysql://user:hunter2@localhost/x"}, "WHYVIEW_RECORDS_URL"),
        ([], {"WHYVIEW_DATA_FOLDER": "/no/such/folder"}, "WHYVIEW_DATA_FOLDER"),
    ],
)
def test_serve_refuses_bad_settings(tmp_path, monkeypatch, capsys, flags, variables, named):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert main(["serve", "--workspace", str(tmp_path), "--port", "0", *flags]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert named in message
    assert "hunter2" not in message


def test_a_port_in_use_is_explained(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["serve", "--workspace", str(tmp_path), "--port", str(taken.getsockname()[1])]) == 2
    assert "Choose another with --port" in capsys.readouterr().err


@pytest.mark.slow
def test_only_a_broker_or_postgresql_needs_the_extra(tmp_path):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['celery', 'redis', 'psycopg', 'torch']));"
        "import whyview.client, whyview.service.http.app, whyview.service.commands, whyview.cli;"
        "sys.exit(whyview.cli.main(['worker']))"
    )
    for setting in ({"broker_url": "redis://127.0.0.1:1"}, {"records_url": "postgresql://127.0.0.1:1/x"}):
        variables = environment(workspace=tmp_path, **setting)
        done = subprocess.run([sys.executable, "-c", script], env=variables, capture_output=True, text=True)
        assert (done.returncode, "whyview[team]" in done.stderr) == (2, True), done.stderr
