"""Debian's nginx on loopback in front of a server, configured by the block in docs/deployment.md."""

import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

DEPLOYMENT = Path(__file__).resolve().parents[2] / "docs" / "deployment.md"

_CONFIGURATION = """\
daemon off;
master_process off;
pid {folder}/nginx.pid;
events {{}}
http {{
    access_log off;
    {temporary}
    server {{
        listen 127.0.0.1:{port}{tls};
        server_name tools.example;
        {block}
    }}
}}
"""


def documented_block(prefix="/whyview"):
    """As the docs have it or, with an empty `prefix`, changed for the root as they say."""
    (block,) = re.findall(r"^```nginx\n(.*?)^```", DEPLOYMENT.read_text(encoding="utf-8"), re.M | re.S)
    if not prefix:
        block = re.sub(r".*X-Forwarded-Prefix.*\n", "", block)
    return block.replace("/whyview", prefix)


@contextmanager
def nginx(upstream, prefix="/whyview", block=None, certificate=None):
    """Yields the URL, without a last slash, at which nginx serves the whyview at `upstream`.

    `block` takes the place of the documented one. A `certificate` is a file that has its key too, and turns TLS on.
    Without nginx the test is skipped, except in CI.
    """
    program = shutil.which("nginx", path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs nginx")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    block = (block or documented_block(prefix)).replace("http://127.0.0.1:8000", upstream)
    with tempfile.TemporaryDirectory(prefix="whyview-nginx-") as folder:
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        temporary = " ".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
        configuration, log = Path(folder, "nginx.conf"), Path(folder, "error.log")
        tls = f" ssl http2; ssl_certificate {certificate}; ssl_certificate_key {certificate}" if certificate else ""
        parts = {"folder": folder, "port": port, "tls": tls, "temporary": temporary, "block": block}
        configuration.write_text(_CONFIGURATION.format(**parts))
        with subprocess.Popen([program, "-p", folder, "-c", configuration, "-e", log]) as process:
            try:
                deadline = time.monotonic() + 60
                while not _listens(port):
                    assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                    time.sleep(0.02)
                yield f"{'https' if certificate else 'http'}://127.0.0.1:{port}{prefix}"
            finally:
                process.terminate()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
