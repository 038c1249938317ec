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
TURNS = 3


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
    newer: Row = {"sampling": {"ties", "subseconds"}, "verified": True}
    with zipfile.ZipFile(job["model"]) as bundle, zipfile.ZipFile(copy, "w") as older:
        older.writestr(MANIFEST_FILE, manifest.model_dump_json(exclude=newer, exclude_defaults=True))
        older.writestr(WEIGHTS_FILE, bundle.read(WEIGHTS_FILE))
    return job | {"model": copy}


def run_jobs(jobs: dict[str, Row], package: Path | None = None) -> Row:
    """By name, what `one_job.py` reports, with the whyview in the folder `package` or else the installed one."""
    command = [sys.executable, Path(__file__).with_name("one_job.py"), json.dumps(jobs, default=str)]
    environment = os.environ | {"PYTHONPATH": str(package or "")}
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def side_by_side(jobs: dict[str, Row], turns: int = TURNS) -> Row:
    """By side and job, the runs. The sides take turns, so that a drift in speed falls on both."""
    package, older = _released_package(), {name: _as_released(job) for name, job in jobs.items()}
    runs = [{"release": run_jobs(older, package), "now": run_jobs(jobs)} for _ in range(turns)]
    return {side: {name: [run[side][name] for run in runs] for name in jobs} for side in runs[0]}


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
