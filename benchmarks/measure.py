"""What the suites share: running one job and noting where its time went."""

import gc
import re
import time
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import Any

from cases import Case

import whyview

Row = dict[str, Any]

PUBLISHED: Row = {"method": "paper", "engine": "plain"}


def peak_mb() -> float:
    """This process's highest resident memory, on Linux. `getrusage` would start from the parent's."""
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kilobytes) / 1024


def run(case: Case, **options: Any) -> Row:
    """One `explain` from a cold start: the model is read and the database opened anew."""
    # Or a full collection of earlier jobs' garbage, a third of a second, would fall into this one by chance.
    gc.collect()
    stages: dict[str, float] = defaultdict(float)
    current, since = "Opening", time.perf_counter()

    def progress(stage: str, done: float) -> None:
        nonlocal current, since
        stages[current] += time.perf_counter() - since
        current, since = stage, time.perf_counter()

    result = whyview.explain(*case, progress=progress, **{"details": False, **options})
    progress("", 0)
    return {
        "size": result.size,
        "chosen": result.chosen,
        "deviation": result.deviation.mean,
        "stderr": result.deviation.stderr,
        "retention": result.retention,
        "frontier": [[point.size, point.deviation, point.stderr] for point in result.frontier],
        "interchangeable": len(result.interchangeable),
        "seconds": result.seconds,
        "stages": dict(stages),
        "peak_mb": peak_mb(),
    }


def typical(rows: list[Row]) -> Row:
    """The first of several runs of one job, with their median times."""
    return rows[0] | {"seconds": {name: median(row["seconds"][name] for row in rows) for name in rows[0]["seconds"]}}


def table(headers: list[str], rows: list[list[Any]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
