"""Behind Debian's nginx, with the block in docs/deployment.md and with a bare `proxy_pass`."""

import re
import socket
import ssl
import subprocess
from urllib.parse import urljoin, urlsplit

import httpx
import pytest
from service.harness import Server, error_of

from support.nginx import documented_block, nginx
from whyview.client import Client
from whyview.service.settings import MiB, Settings

TOKEN = "a-token-for-the-tests"
BARE = "location /whyview/ { proxy_pass http://127.0.0.1:8000/; proxy_read_timeout 3s; }"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """It has no worker, so its jobs wait for ever."""
    with Server(tmp_path_factory.mktemp("guarded"), token=TOKEN, workers=0, max_wait_seconds=0.2) as running:
        yield running


def browser(url, token=TOKEN, verify=True):
    """Asks as a page at `url` does, which a company's own name leads to."""
    headers = {"Host": "tools.example:8443", "Origin": "https://tools.example:8443", "Authorization": f"Bearer {token}"}
    return httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=120, verify=verify)


@pytest.mark.parametrize(("prefix", "block"), [("/whyview", None), ("", None), ("/whyview", BARE)])
def test_the_page_and_the_manual_find_all_they_refer_to(guarded, prefix, block):
    with nginx(guarded.url, prefix, block) as url, browser(url) as http, browser(url, "wrong") as stranger:
        files = re.findall(r'(?:src|href)="([^"#]+)"', stranger.get("/").text)
        assert any(file.endswith(".js") for file in files)
        assert {stranger.get(urljoin(f"{url}/", file)).status_code for file in files} == {200}

        document = urljoin(f"{url}/docs", re.search(r"url: '(.*?)'", stranger.get("/docs").text)[1])
        (base,) = stranger.get(document).json()["servers"]
        me = urljoin(document, f"{base['url']}/v1/me")
        assert (me, http.get(me).json()["role"]) == (f"{url}/v1/me", "admin")
        error_of(stranger.get(me), 401)


@pytest.mark.parametrize("prefix", ["/whyview", ""])
def test_a_large_upload_passes_and_a_job_is_where_its_location_says(guarded, planted, prefix):
    assert planted.database.stat().st_size > MiB, "nginx's default limit"
    with nginx(guarded.url, prefix) as url, browser(url) as http, Client(url, TOKEN) as client:
        files = {"database": planted.database.read_bytes(), "model": planted.model.read_bytes()}
        sent = http.post("/v1/explanations", data={"task": "label"}, files=files)
        assert http.get(urljoin(url, sent.headers["Location"])).json()["id"] == sent.json()["id"]
        assert client.submit("explain", *planted) == sent.json()["id"]
        assert http.get("/v1/jobs/").headers["Location"] == f"{prefix}/v1/jobs"


def test_the_block_works_with_tls(guarded, planted, tmp_path):
    certificate = tmp_path / "whyview.pem"
    make = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-out",
        certificate,
        "-keyout",
        tmp_path / "key",
    ]
    subprocess.run([*make, "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"], check=True)
    trusting = ssl.create_default_context(cafile=certificate)
    certificate.write_bytes(certificate.read_bytes() + (tmp_path / "key").read_bytes())
    with nginx(guarded.url, certificate=certificate) as url, browser(url, verify=trusting) as http:
        files = {"database": planted.database.read_bytes(), "model": planted.model.read_bytes()}
        sent = http.post("/v1/explanations", data={"task": "label", "seed": 3}, files=files)
        job = urljoin(url, sent.headers["Location"])
        assert job.startswith("https://") and http.get(job).json()["id"] == sent.json()["id"]
        assert http.get("/v1/jobs/", follow_redirects=True).url == f"{url}/v1/jobs"
        with http.stream("GET", f"{job}/events") as events:
            assert next(events.iter_lines()) == "event: progress"


def test_the_block_needs_no_host_header(guarded):
    """HTTP/3 has none. Debian's nginx lacks that protocol, but HTTP/1.0 may leave the header out too."""
    with nginx(guarded.url) as url, socket.create_connection(("127.0.0.1", urlsplit(url).port)) as connection:
        connection.sendall(b"GET /whyview/healthz HTTP/1.0\r\n\r\n")
        assert connection.recv(4096).startswith(b"HTTP/1.1 200")


def test_a_long_wait_ends_before_the_proxy_gives_up(guarded, planted):
    assert int(re.search(r"proxy_read_timeout (\d+)s", documented_block())[1]) > Settings().max_wait_seconds
    job_id = guarded.submit(guarded.subject(planted))
    with nginx(guarded.url, block=BARE) as url, browser(url) as http:
        assert http.get(f"/v1/jobs/{job_id}?wait=300").json()["status"] == "queued"


def test_without_a_token_a_page_behind_a_proxy_passes_and_a_foreign_one_does_not(server):
    with nginx(server.url, block=BARE) as url, browser(url) as http:
        assert http.get("/v1/jobs", headers={"Sec-Fetch-Site": "same-origin"}).status_code == 200
        assert (
            "WHYVIEW_TOKEN" in error_of(http.get("/v1/jobs", headers={"Sec-Fetch-Site": "same-site"}), 403)["message"]
        )


@pytest.mark.parametrize("prefix", ["//other.example", "https://other.example", "/a b", "/\\other.example"])
def test_a_prefix_that_is_no_path_is_ignored(guarded, planted, prefix):
    sent = guarded.http.post("/v1/explanations", json=guarded.subject(planted), headers={"X-Forwarded-Prefix": prefix})
    assert sent.headers["Location"] == f"/v1/explanations/{sent.json()['id']}"
