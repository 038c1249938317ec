"""A load that is stopped, or that runs out of disk, says only that and leaves nothing."""

import os
import signal
import subprocess
import sys
import time
import zipfile

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

WHYVIEW = "import sys, whyview.cli; sys.exit(whyview.cli.main())"
ENDLESS = "SELECT id FROM t WHERE id < (SELECT max(hash(n)) FROM range(1000000000000) AS r(n))"


@pytest.fixture
def start(tmp_path):
    (tmp_path / "scratch").mkdir()
    settings = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path / "scratch")}, "stderr": subprocess.PIPE}
    return lambda before, *arguments: subprocess.Popen(
        [sys.executable, "-B", "-c", f"{before}; {WHYVIEW}", *arguments], text=True, **settings
    )


def left(folder):
    return {path.name for path in folder.rglob("*")} - {"scratch"}


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, -signal.SIGTERM)])
def test_a_signal_in_the_middle_of_a_query(tmp_path, start, number, status):
    (tmp_path / "t.csv").write_text("id\n1\n2\n")
    (tmp_path / "s.yaml").write_text(f"tasks: {{slow: {{entity: t, query: '{ENDLESS}'}}}}")
    as_on_a_terminal = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with start(as_on_a_terminal, "load", "t.csv", "--schema", "s.yaml", "--out", "out.duckdb") as process:
        try:
            assert "Assumed" in process.stderr.readline() and "To see the evidence" in process.stderr.readline()
            time.sleep(1)
            assert any(name.startswith(".whyview-") for name in left(tmp_path))
            process.send_signal(number)
            assert (process.wait(60), process.stderr.read()) == (status, "")
        finally:
            process.kill()
    assert left(tmp_path) == {"t.csv", "s.yaml"}


@pytest.mark.parametrize(
    ("command", "name", "rows", "room"),
    [
        ("load", "t.csv", 2, 100),  # For the new file's header
        ("load", "t.csv", 2, 20_000),  # For its tables
        ("load", "t.csv", 50_000, 20_000),  # For the copy of the text
        ("inspect", "t.zip", 50_000, 20_000),
    ],
)
def test_a_full_disk_is_not_blamed_on_the_input(tmp_path, start, command, name, rows, room):
    """A limit on the size of files makes writes fail as a full disk does."""
    text = "id\n" + "".join(f"{row}\n" for row in range(rows))
    if name.endswith(".zip"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("t.csv", text)
    else:
        (tmp_path / name).write_text(text)
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    with start(limit, command, name, "--out", "out") as process:
        last = process.stderr.read().splitlines()[-1]
    assert last.startswith("whyview: error: Cannot write") and "the disk is full" in last and name not in last
    assert (process.returncode, left(tmp_path)) == (2, {name})
