"""Run jobs, given as JSON, with whichever whyview is first on the path, and print their times as JSON."""

import gc
import json
import logging
import sys
import time
from pathlib import Path
from typing import Any

from measure import peak_mb

import whyview


def run(database: str, model: Any, task: str, shared: str = "", **options: Any) -> dict[str, Any]:
    """`model` is a bundle, or "function" or "module" for those of `other_models`."""
    if model in ("function", "module"):
        import other_models

        model = other_models.TwoColumns() if model == "function" else other_models.module(Path(shared), database)
    gc.collect()
    started = time.perf_counter()
    whyview.explain(database, model, task, **options)
    return {"seconds": time.perf_counter() - started, "calls": getattr(model, "calls", 0), "peak_mb": peak_mb()}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    jobs = json.loads(sys.argv[1])
    # The first job in a process pays for imports, and for starting torch's and DuckDB's threads.
    run(**list(jobs.values())[-1] | {"max_size": 0, "details": False})
    print(json.dumps({name: run(**job) for name, job in jobs.items()}))
