"""Debian's PostgreSQL and MariaDB on loopback, each with a data folder that goes when it stops."""

import glob
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

PASSWORD = "s3cr@t/pa ss#é"
"""That of the user `reader`."""


@dataclass(frozen=True)
class Running:
    """`client` is the server's own command line, logged in as its administrator."""

    scheme: str
    port: int
    client: list[str]

    def url(self, database, password=PASSWORD):
        return f"{self.scheme}://reader:{quote(password, safe='')}@127.0.0.1:{self.port}/{database}"

    def run(self, database, script):
        """Run statements, and return the rows that they print."""
        done = subprocess.run([*self.client, database], input=script, capture_output=True, text=True, cwd="/")
        assert done.returncode == 0, done.stderr
        return [line.split("\t") for line in done.stdout.splitlines()]


@contextmanager
def _folder_and_port(account):
    user = account if os.geteuid() == 0 else None
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory(prefix=f"whyview-{account}-") as folder:
        if user:
            shutil.chown(folder, user)
        yield folder, port, {"user": user, "cwd": "/", "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@contextmanager
def _started(command, settings, probe):
    with subprocess.Popen(command, **settings) as process:
        try:
            deadline = time.monotonic() + 60
            while subprocess.run(probe, input=b"SELECT 1", capture_output=True, cwd="/").returncode:
                assert process.poll() is None and time.monotonic() < deadline, f"{command[0]} did not start"
                time.sleep(0.1)
            yield
        finally:
            process.send_signal(3)  # Both shut down at once on SIGQUIT.


@contextmanager
def postgres():
    initdb = max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=shutil.which("initdb"))
    assert initdb, "PostgreSQL is not installed"
    tools = Path(initdb).resolve().parent
    with _folder_and_port("postgres") as (folder, port, settings):
        access = ["-U", "admin", "--auth-local", "trust", "--auth-host", "scram-sha-256"]
        subprocess.run([initdb, "-D", folder, *access, "-E", "UTF8", "--no-sync"], check=True, **settings)
        psql = [str(tools / "psql"), "-XqAt", "-F\t", "-vON_ERROR_STOP=1", "-h", folder, "-p", str(port), "-U", "admin"]
        serve = [tools / "postgres", "-D", folder, "-k", folder, "-h", "127.0.0.1", "-p", str(port), "-F"]
        with _started([*serve, "-c", "timezone=Asia/Tokyo"], settings, [*psql, "postgres"]):
            running = Running("postgresql", port, psql)
            running.run("postgres", f"CREATE ROLE reader LOGIN PASSWORD '{PASSWORD}'")
            yield running


@contextmanager
def mariadb():
    daemon = shutil.which("mariadbd", path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    assert daemon, "MariaDB is not installed"
    with _folder_and_port("mysql") as (folder, port, settings):
        data, local = ["--no-defaults", f"--datadir={folder}"], f"--socket={folder}/socket"
        access = ["--auth-root-authentication-method=normal", "--skip-test-db"]
        subprocess.run(["mariadb-install-db", *data, *access], check=True, **settings)
        client = ["mariadb", "--no-defaults", local, "-uroot", "-BNr", "--default-character-set=utf8mb4"]
        serve = [daemon, *data, local, "--bind-address=127.0.0.1", f"--port={port}", "--default-time-zone=+09:00"]
        with _started([*serve, "--character-set-server=utf8mb4"], settings, client):
            running = Running("mysql", port, client)
            running.run("mysql", f"CREATE USER reader IDENTIFIED BY '{PASSWORD}'")
            yield running
