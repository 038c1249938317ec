"""The service on loopback: a click's own work behind long jobs, status reads while a job runs, and many clients.

    python benchmarks/service.py [clicks] [status] [crowd]

It starts `whyview serve` with its default settings, on a small generated database, and prints JSON.
It exits 1 unless, with a long job running and ten queued, the median untick and the median page of rows take at most
3 times what they take on an idle server; the p95 of a status read stays within 5 times; and every job ends correctly.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import duckdb
import httpx
import numpy as np

import whyview
from whyview.client import Client
from whyview.sql.samples.scenarios import generate

MOST_SLOWDOWN = 5
MOST_CLICK_SLOWDOWN = 3
QUEUED = 10
PARTS = ("clicks", "status", "crowd")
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
        await_computing(client, job)
        busy += read_times(client, job, "running", reads // ROUNDS)
        client.cancel(job)
        await_idle(client, subject)
        idle += read_times(client, job, "cancelled", reads // ROUNDS)
    idle_p95, busy_p95 = np.percentile(idle, 95), np.percentile(busy, 95)
    return {
        "idle_reads": len(idle),
        "busy_reads": len(busy),
        "idle_p95_ms": round(idle_p95, 2),
        "busy_p95_ms": round(busy_p95, 2),
        "slowdown": round(busy_p95 / idle_p95, 2),
    }


def clicks(url: str, client: Client, subject: dict[str, str], count: int) -> dict[str, dict[str, float]]:
    """Idle and busy rounds alternate. An untick is the dashboard's: a score of the default explanation less a column.

    The first click of each round is reported apart, since it may have to wait for a process or a model.
    """
    explained = client.submit("explain", **subject)
    result = client.wait(explained)
    request = subject | {"views": result["sql"], "exclude": result["columns"][:1]}

    def untick() -> None:
        score = http.post("/v1/scores?wait=300", json=request).json()
        if score["status"] != "succeeded":
            raise SystemExit(f"The untick ended as {score}")
        scores.append(score["id"])

    def page() -> None:
        http.get(f"/v1/explanations/{explained}/views/{result['views'][0]['name']}/rows").raise_for_status()

    def one_round(state: str) -> None:
        for turn in range(1 + count // ROUNDS):
            for click in (untick, page):
                times[click.__name__, state if turn else f"first_{state}"].append(milliseconds(click))
            client.delete(scores.pop())  # Or the next one would get this job.

    times: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
    scores: list[str] = []
    with httpx.Client(base_url=url, timeout=600, trust_env=False) as http:
        for _ in range(ROUNDS):
            one_round("idle")
            long_jobs = [client.submit("explain", **subject, **LONG_JOB, seed=seed) for seed in range(1 + QUEUED)]
            await_computing(client, long_jobs[0])
            one_round("busy")
            if [client.job(job)["status"] for job in long_jobs] != ["running"] + ["queued"] * QUEUED:
                raise SystemExit("The long job ended during the round. Ask for fewer --clicks.")
            for job in reversed(long_jobs):
                client.delete(job)
            await_idle(client, subject)
    return {
        click: {
            "idle_ms": round(np.median(times[click, "idle"]), 1),
            "busy_ms": round(np.median(times[click, "busy"]), 1),
            "slowdown": round(np.median(times[click, "busy"]) / np.median(times[click, "idle"]), 2),
            "slowest_busy_ms": round(max(times[click, "busy"]), 1),
            "slowest_first_busy_ms": round(max(times[click, "first_busy"]), 1),
        }
        for click in ("untick", "page")
    }


def milliseconds(action: Callable[[], None]) -> float:
    began = time.perf_counter()
    action()
    return 1000 * (time.perf_counter() - began)


def await_computing(client: Client, job: str) -> None:
    while client.job(job)["progress"]["stage"] in ("Queued", "Starting"):
        time.sleep(0.05)


def await_idle(client: Client, subject: dict[str, str]) -> None:
    """The worker is idle, with its model loaded, once a further job has gone through it."""
    job = client.submit("explain", **subject, **SMALL_JOB, seed=10**6)
    client.wait(job)
    client.delete(job)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--clicks", type=int, default=30, help="of each kind while idle, and as many while busy")
    parser.add_argument("--submissions", type=int, default=200)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--reads", type=int, default=900, help="status reads while idle, and as many while busy")
    arguments = parser.parse_args()
    if set(arguments.parts) - set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    parts, found, met = arguments.parts or PARTS, {}, []
    with tempfile.TemporaryDirectory(prefix="whyview-benchmark-") as scratch:
        folder = Path(scratch)
        database = generate("column-leak", folder / "data.duckdb", seed=0, entities=300)
        whyview.train(database, "label", folder / "model.whyview", epochs=3)
        with serving(folder) as url, Client(url) as client:
            model = client.add_model(folder / "model.whyview")
            subject = {"database": client.add_database(database), "model": model, "task": "label"}
            if "clicks" in parts:
                found["clicks"] = clicks(url, client, subject, arguments.clicks)
                met += (click["slowdown"] <= MOST_CLICK_SLOWDOWN for click in found["clicks"].values())
            if "status" in parts:
                found["status_reads"] = latency(client, subject, arguments.reads)
                met.append(found["status_reads"]["slowdown"] <= MOST_SLOWDOWN)
            if "crowd" in parts:
                found["crowd"] = crowd(url, subject, database, arguments.submissions, arguments.clients)
                met.append(found["crowd"]["correct"] == arguments.submissions)
    print(json.dumps(found, indent=2))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
