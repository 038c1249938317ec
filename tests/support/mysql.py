"""Oracle's MySQL on loopback. Debian has only MariaDB, so .ci/sources installs it from conda-forge."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from support.servers import PASSWORD, Running, _folder_and_port, _started

PROGRAMS = Path(os.environ.get("WHYVIEW_TEST_MYSQL", Path(sys.prefix) / "mysql")) / "bin"


@contextmanager
def mysql():
    assert (PROGRAMS / "mysqld").exists(), f"MySQL is not in {PROGRAMS}. Run .ci/sources, or set WHYVIEW_TEST_MYSQL"
    with _folder_and_port("root") as (folder, port, settings):
        daemon = [
            PROGRAMS / "mysqld",
            "--no-defaults",
            f"--datadir={folder}/data",
            *["--user=root"] * (not os.geteuid()),
        ]
        daemon += ["--innodb-flush-method=nosync", "--skip-log-bin", "--performance-schema=OFF"]
        subprocess.run([*daemon, "--initialize-insecure"], check=True, **settings)
        local = f"--socket={folder}/socket"
        client = [str(PROGRAMS / "mysql"), "--no-defaults", local, "-uroot", "-BNr", "--default-character-set=utf8mb4"]
        serve = [*daemon, local, "--bind-address=127.0.0.1", f"--port={port}", "--mysqlx=OFF"]
        with _started([*serve, "--default-time-zone=+09:00"], settings, client):
            running = Running("mysql", port, client)
            running.run("mysql", f"CREATE USER reader IDENTIFIED BY '{PASSWORD}'")
            yield running
