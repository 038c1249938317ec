"""The time of `whyview explain` outside its job, against importing the libraries that no job can do without."""

import json
import subprocess
import sys
import time
from statistics import median

from cases import case
from measure import Row, table

IMPORTS = "import torch, duckdb, pandas"
REPEATS = 7


def _python(*arguments: object) -> tuple[float, bytes]:
    """The wall-clock seconds of a new interpreter, and what it printed."""
    started = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, check=True)
    return time.perf_counter() - started, done.stdout


def measure() -> Row:
    database, model, task = case("driver-dnf")
    runs = []
    # The two take turns, so that a change in the machine's load falls on both.
    for _ in range(1 + REPEATS):
        whole, printed = _python(
            "-m", "whyview", "explain", database, "--model", model, "--task", task, "--format=json"
        )
        job = json.loads(printed)["seconds"]["total"]
        runs.append({"whole": whole, "job": job, "outside": whole - job, "imports": _python("-c", IMPORTS)[0]})
    return {"runs": runs[1:]}  # The first run fills the system's file cache.


def render(found: Row) -> dict[str, str]:
    seconds = {part: median(run[part] for run in found["runs"]) for part in ("whole", "job", "outside", "imports")}
    row = [*(f"{value:.2f} s" for value in seconds.values()), f"{seconds['outside'] / seconds['imports']:.2f}"]
    return {"start": table(["`whyview explain`", "Its job", "Outside the job", f"`{IMPORTS}`", "Ratio"], [row])}
