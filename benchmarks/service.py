"""The service on loopback: many clients at once, and how quickly a status is read while a job runs.

    python benchmarks/service.py

It starts `whyview serve` with its default settings, on a small generated database, and prints JSON.
It exits 1 unless every job ends correctly and the p95 of a status read stays within 5 times its idle value.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import duckdb
import numpy as np

import whyview
from whyview.client import Client
from whyview.sql.samples.scenarios import generate

MOST_SLOWDOWN = 5
ROUNDS = 3

SMALL_JOB = {"instances": 20, "samples": 1}
LONG_JOB = {"method": "paper", "engine": "plain", "instances": "all", "split": "all", "samples": 200}


@contextmanager
def serving(folder: Path) -> Iterator[str]:
    """The URL of a fresh server."""
    log = folder / "serve.log"
    command = [sys.executable, "-m", "whyview", "serve", "--port", "0", "--workspace", str(folder / "workspace")]
    with log.open("w") as stream, subprocess.Popen(command, stderr=stream) as server:
        try:
            while "Worker ready" not in log.read_text():
                if server.poll() is not None:
                    raise SystemExit(log.read_text())
                time.sleep(0.2)
            yield next(json.loads(line)["url"] for line in log.read_text().splitlines() if "Serving on" in line)
        finally:
            server.terminate()


def crowd(url: str, subject: dict[str, str], database: Path, submissions: int, clients: int) -> dict[str, float]:
    """Each client submits its share at once, each job with a seed of its own, and then collects the results."""

    def one_client(first: int) -> list[tuple[int, dict, int]]:
        with Client(url) as client:
            seeds = range(first, submissions, clients)
            ids = {seed: client.submit("explain", **subject, **SMALL_JOB, seed=seed) for seed in seeds}
            return [(seed, client.wait(job), client.job(job)["attempts"]) for seed, job in ids.items()]

    began = time.perf_counter()
    with ThreadPoolExecutor(clients) as pool:
        ended = [job for jobs in pool.map(one_client, range(clients)) for job in jobs]
    seconds = time.perf_counter() - began

    correct = 0
    with duckdb.connect(shutil.copy(database, database.with_name("copy.duckdb"))) as connection:
        for seed, result, attempts in ended:
            connection.execute(result["sql"])
            readable = all(connection.table(view["name"]).fetchall() for view in result["views"])
            correct += readable and attempts == 1 and result["measured_on"]["seed"] == seed
    return {"submissions": submissions, "clients": clients, "correct": correct, "seconds": round(seconds, 1)}


def read_times(client: Client, job: str, status: str, reads: int) -> list[float]:
    """The milliseconds of up to `reads` reads of `job`, for as long as it has `status`."""
    times: list[float] = []
    while len(times) < reads:
        began = time.perf_counter()
        if client.job(job)["status"] != status:
            break
        times.append(1000 * (time.perf_counter() - began))
        time.sleep(0.005)
    return times


def latency(client: Client, subject: dict[str, str], reads: int) -> dict[str, float]:
    """Busy and idle rounds alternate. Both read the same job, which has no result in either."""
    busy: list[float] = []
    idle: list[float] = []
    for _ in range(ROUNDS):
        job = client.submit("explain", **subject, **LONG_JOB)
        while client.job(job)["progress"]["stage"] in ("Queued", "Starting"):
            time.sleep(0.05)
        busy += read_times(client, job, "running", reads // ROUNDS)
        client.cancel(job)
        time.sleep(1)
        # The worker is idle, with its model loaded, once a further job has gone through it.
        client.wait(client.submit("explain", **subject, **SMALL_JOB, seed=10**6 + len(busy)))
        idle += read_times(client, job, "cancelled", reads // ROUNDS)
    idle_p95, busy_p95 = np.percentile(idle, 95), np.percentile(busy, 95)
    return {
        "idle_reads": len(idle),
        "busy_reads": len(busy),
        "idle_p95_ms": round(idle_p95, 2),
        "busy_p95_ms": round(busy_p95, 2),
        "slowdown": round(busy_p95 / idle_p95, 2),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--submissions", type=int, default=200)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--reads", type=int, default=900, help="status reads while idle, and as many while busy")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="whyview-benchmark-") as scratch:
        folder = Path(scratch)
        database = generate("column-leak", folder / "data.duckdb", seed=0, entities=300)
        whyview.train(database, "label", folder / "model.whyview", epochs=3)
        with serving(folder) as url, Client(url) as client:
            model = client.add_model(folder / "model.whyview")
            subject = {"database": client.add_database(database), "model": model, "task": "label"}
            reads = latency(client, subject, arguments.reads)
            jobs = crowd(url, subject, database, arguments.submissions, arguments.clients)
    print(json.dumps({"crowd": jobs, "status_reads": reads}, indent=2))
    return 0 if jobs["correct"] == arguments.submissions and reads["slowdown"] <= MOST_SLOWDOWN else 1


if __name__ == "__main__":
    sys.exit(main())
