"""What a load from PostgreSQL costs, beside the server's own `COPY ... TO STDOUT`.

Both are whole commands, start-up included, and take turns. It starts Debian's PostgreSQL on loopback.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from cases import ROOT, WORK
from measure import Row, table

sys.path.append(str(ROOT / "tests"))
from support.servers import postgres

CUSTOMERS, ORDERS, RUNS = 500_000, 9_500_000, 3

# The orders are in no order of time, so `load` has to sort them.
SHOP = f"""
SELECT setseed(0);
CREATE UNLOGGED TABLE customers AS SELECT id, 18 + (random() * 60)::int AS age, 'city ' || id % 300 AS city
FROM generate_series(1, {CUSTOMERS}) AS id;
CREATE UNLOGGED TABLE orders AS SELECT id::bigint, 1 + (random() * {CUSTOMERS - 1})::int AS customer_id,
    timestamp '2020-01-01' + (random() * 1e8)::int * interval '1 second' AS ordered_at,
    (random() * 500)::numeric(10, 2) AS amount, 1 + (random() * 9)::int AS quantity, random() AS discount,
    (ARRAY['web', 'shop', 'phone'])[1 + id % 3] AS channel, random() < 0.1 AS returned
FROM generate_series(1, {ORDERS}) AS id;
ALTER TABLE customers ADD PRIMARY KEY (id);
ALTER TABLE orders ADD PRIMARY KEY (id), ADD FOREIGN KEY (customer_id) REFERENCES customers NOT VALID;
GRANT SELECT ON customers, orders TO reader;
VACUUM ANALYZE;
"""

WHYVIEW = """
import re, sys, whyview.cli
assert whyview.cli.main(sys.argv[1:]) == 0
print(re.findall(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[0])"""


def _timed(command: list[str], output: int) -> tuple[float, bytes]:
    started = time.perf_counter()
    done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE)
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    return time.perf_counter() - started, done.stdout


def run_whyview(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak megabytes of a command."""
    seconds, printed = _timed([sys.executable, "-c", WHYVIEW, *map(str, arguments)], subprocess.PIPE)
    return seconds, int(printed.split()[-1]) / 1024


def measure() -> Row:
    runs = []
    with postgres() as server, tempfile.TemporaryDirectory(dir=WORK) as folder:
        server.run("postgres", SHOP)
        url, out = server.url("postgres"), str(Path(folder) / "shop.duckdb")
        copy = [server.client[0], "-X", url, "-c", "COPY customers TO STDOUT", "-c", "COPY orders TO STDOUT"]
        for _ in range(RUNS):
            copied, _ = _timed(copy, subprocess.DEVNULL)
            loaded, peak_mb = run_whyview("load", url, "--out", out)
            runs.append({"copy": copied, "load": loaded, "peak_mb": peak_mb})
    return {"rows": CUSTOMERS + ORDERS, "runs": runs}


def render(found: Row) -> dict[str, str]:
    copied, loaded = (median(run[name] for run in found["runs"]) for name in ("copy", "load"))
    peak = max(run["peak_mb"] for run in found["runs"]) / 1024
    row = [f"{found['rows']:,}", f"{copied:.1f} s", f"{loaded:.1f} s", f"{loaded / copied:.1f}x", f"{peak:.1f} GB"]
    return {"sources": table(["Rows", "`COPY ... TO STDOUT`", "`whyview load`", "Ratio", "Peak memory"], [row])}
