"""Default jobs beside the same jobs in the release, which runs from a copy of its commit."""

import io
import json
import os
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path
from statistics import median

from cases import CHECKPOINTS, ROOT, WORK, case
from measure import Row, table

from whyview.models.bundles.manifest import MANIFEST_FILE, WEIGHTS_FILE, read_manifest

RELEASE = "3e5f6c2"
CASES = (*CHECKPOINTS, "demo", "lahman")
TURNS = 2


def _released_package() -> Path:
    """A folder in which the release's `whyview` is laid out as its wheel is."""
    package = WORK / RELEASE / "whyview"
    if not package.exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(package.parent / "source", filter="data")
        (package.parent / "source" / "app").rename(package)
        for layer in ("explainers", "models", "sql"):
            (package.parent / "source" / layer).rename(package / layer)
    return package.parent


def _as_released(job: Row) -> Row:
    """The job on a copy of its bundle without the fields that the release would refuse."""
    if not str(job["model"]).endswith(".whyview"):
        return job
    manifest, copy = read_manifest(job["model"]), WORK / RELEASE / Path(job["model"]).name
    newer: Row = {"sampling": {"ties"}, "verified": True}
    with zipfile.ZipFile(job["model"]) as bundle, zipfile.ZipFile(copy, "w") as older:
        older.writestr(MANIFEST_FILE, manifest.model_dump_json(exclude=newer, exclude_defaults=True))
        older.writestr(WEIGHTS_FILE, bundle.read(WEIGHTS_FILE))
    return job | {"model": copy}


def side_by_side(jobs: dict[str, Row], turns: int = TURNS) -> Row:
    """By side and job, the runs of `one_job.py`. The sides take turns, so that a drift in speed falls on both."""
    found: Row = {side: {name: [] for name in jobs} for side in ("release", "now")}
    package, older = str(_released_package()), {name: _as_released(job) for name, job in jobs.items()}
    for _ in range(turns):
        for side, path, given in (("release", package, older), ("now", "", jobs)):
            command = [sys.executable, Path(__file__).with_name("one_job.py"), json.dumps(given, default=str)]
            done = subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, stdout=subprocess.PIPE, check=True)
            for name, run in json.loads(done.stdout).items():
                found[side][name].append(run)
    return found


def seconds(runs: list[Row]) -> float:
    return median(run["seconds"] for run in runs)


def measure() -> Row:
    return side_by_side({name: case(name)._asdict() for name in CASES})


def render(found: Row) -> dict[str, str]:
    rows = []
    for name, ours in found["now"].items():
        theirs = found["release"][name]
        times = (f"{seconds(theirs):.1f} s", f"{seconds(ours):.1f} s", f"{seconds(ours) / seconds(theirs):.2f}")
        rows.append([name, *times, len(theirs[0]["chosen"]), len(ours[0]["chosen"])])
    return {"release": table(["Data", RELEASE, "Now, with drivers", "Ratio", "Its size", "Size now"], rows)}
