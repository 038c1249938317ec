"""Whatever whyview does with a DuckDB file, another process cannot write to it while this one has it open."""

import gc
import shutil
import subprocess
import sys
from contextlib import suppress

import duckdb
import pytest

import whyview
from whyview.sql.catalog.locks import keeping_lock
from whyview.sql.database import Database
from whyview.sql.errors import DatabaseLockedError

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="only POSIX drops a lock with any descriptor")


def is_locked(path, kind="LOCK_EX"):
    """Whether another process is refused the lock that DuckDB would take."""
    script = f"import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'r+b'), fcntl.{kind} | fcntl.LOCK_NB)"
    return subprocess.run([sys.executable, "-S", "-c", script, path], capture_output=True).returncode != 0


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    (folder / "t.csv").write_text("id,y\n1,0\n2,1\n")
    (folder / "s.yaml").write_text("tasks: {t: {entity: t, label: y}}")
    return whyview.load(folder / "t.csv", folder / "t.duckdb", schema=folder / "s.yaml")


@pytest.fixture
def path(original, tmp_path):
    return shutil.copytree(original.parent, tmp_path / "copy") / original.name


def fail(stage, done):
    raise DatabaseLockedError


USES = {
    "open": lambda path: Database(path).close(),
    "forget to close": lambda path: Database(path) and gc.collect(0),
    "inspect": whyview.inspect,
    "load": lambda path: whyview.load(path, path.with_name("copy.duckdb")),
    "fail to load": lambda path: whyview.load(path, path.with_name("copy.duckdb"), progress=fail),
    "fail to replace": lambda path: whyview.load(path.with_name("t.csv"), path, progress=fail),
    "perturb": lambda path: whyview.perturb(path, "t", "CREATE VIEW v AS SELECT id FROM t", path.with_name("p.duckdb")),
    "open by another name": lambda path: path.with_name("link").hardlink_to(path) or Database(path.with_name("link")),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("holder", ["reader", "writer", pytest.param("whyview", marks=pytest.mark.slow)])
def test_the_lock_stays_until_its_holder_closes(path, holder, use):
    with Database(path) if holder == "whyview" else duckdb.connect(path, read_only=holder == "reader"):
        with suppress(DatabaseLockedError):
            USES[use](path)
        assert is_locked(path, "LOCK_SH" if holder == "writer" else "LOCK_EX")
    assert not is_locked(path)


@pytest.mark.skipif(sys.platform != "linux", reason="needs locks on open file descriptions")
def test_no_writer_gets_in_between(path):
    with Database(path), keeping_lock(path):
        path.read_bytes()
        assert is_locked(path)
