"""Default jobs beside the same jobs in the release, which runs from a copy of its commit."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from statistics import median

from cases import CHECKPOINTS, ROOT, SHOP_SIZES, WORK, case, write_shop
from measure import Row, table

RELEASE = "8ca7287"
CASES = (*CHECKPOINTS, "demo", "lahman")
LARGE = f"shop, {SHOP_SIZES[-1]:,} rows"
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


def run_jobs(jobs: dict[str, Row], package: Path | None = None) -> Row:
    """By name, what `one_job.py` reports, with the whyview in the folder `package` or else the installed one."""
    command = [sys.executable, Path(__file__).with_name("one_job.py"), json.dumps(jobs, default=str)]
    environment = os.environ | {"PYTHONPATH": str(package or "")}
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def seconds(runs: list[Row]) -> float:
    return median(run["seconds"] for run in runs)


def measure() -> Row:
    """By side and job, the runs. The sides take turns, so that a drift in speed falls on both."""
    sides, jobs = {"release": _released_package(), "now": None}, {name: case(name)._asdict() for name in CASES}
    runs = [{side: run_jobs(jobs, package) for side, package in sides.items()} for _ in range(TURNS)]
    found = {side: {name: [run[side][name] for run in runs] for name in jobs} for side in sides}
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        os.environ["WHYVIEW_CACHE"], large = folder, Path(folder) / "shop.duckdb"
        write_shop(large, SHOP_SIZES[-1])
        job = {LARGE: case("shop")._replace(database=large)._asdict()}
        for side, package in sides.items():
            run_jobs(job, package)  # It leaves the index on disk.
            found[side][LARGE] = [run_jobs(job, package)[LARGE]]
    return found


def render(found: Row) -> dict[str, str]:
    rows = []
    for name, ours in found["now"].items():
        theirs = found["release"][name]
        peaks = f"{ours[0]['peak_mb'] / 1024:.2f} GB, {ours[0]['peak_mb'] / theirs[0]['peak_mb']:.2f}"
        rows.append([name, f"{seconds(ours):.1f} s", f"{seconds(ours) / seconds(theirs):.2f}", peaks * (name == LARGE)])
    return {"release": table(["Data", "A default job", f"Over that of {RELEASE}", "Peak memory, and its ratio"], rows)}
