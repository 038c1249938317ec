"""Run jobs, given as JSON, with whichever whyview is first on the path, and print their times as JSON."""

import gc
import json
import logging
import sys
import time
from typing import Any

import whyview


def run(database: str, model: str, task: str, **options: Any) -> dict[str, Any]:
    gc.collect()
    started = time.perf_counter()
    result = whyview.explain(database, model, task, **options)
    return {"seconds": time.perf_counter() - started, "chosen": result.chosen}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    jobs = json.loads(sys.argv[1])
    # The first job in a process pays for imports, and for starting torch's and DuckDB's threads.
    run(**next(iter(jobs.values())), max_size=1)
    print(json.dumps({name: run(**job) for name, job in jobs.items()}))
