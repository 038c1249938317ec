"""Installed outside the checkout, from a wheel and from a git URL, the main job runs."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]

pytestmark = pytest.mark.slow


def call(*command, **settings):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, check=False, **settings)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, committed to a repository of its own."""
    copy = tmp_path_factory.mktemp("repository")
    for name in call("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    for arguments in ("init", "add .", "-c user.name=test -c user.email=test@localhost commit -m copy"):
        call("git", *arguments.split(), cwd=copy)
    return copy


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs_from_an_installation(repository, planted, tmp_path, source):
    requirement = f"git+{repository.as_uri()}"
    if source == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, repository)
        (requirement,) = tmp_path.glob("*.whl")
        names = zipfile.ZipFile(requirement).namelist()
        assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"whyview"}
        shipped = [
            path for layer in ("app", "explainers") for path in (repository / layer).rglob("*") if path.is_file()
        ]
        assert {f"whyview/{path.relative_to(repository)}".replace("/app/", "/") for path in shipped} <= set(names)
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--target", tmp_path / "site", requirement)

    # A user's own folders must not shadow ours. With -S, the checkout's editable install is not seen either.
    for name in ("app", "models", "sql"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("raise ImportError")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])}
    command = ["explain", planted.database, "--model", planted.model, "--task", "label", "--format", "html"]
    assert "reviews.rating" in call(sys.executable, "-S", "-m", "whyview", *command, cwd=tmp_path, env=environment)
    assert (tmp_path / "site" / "bin" / "whyview").is_file()
