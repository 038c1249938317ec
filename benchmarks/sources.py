"""What sources cost: a load from PostgreSQL, a workbook's stray cell, and training on long notes.

Each is set beside its plain twin: the server's own `COPY ... TO STDOUT`, the workbook without that cell, and short
notes. All are whole commands, start-up included, and take turns. It starts Debian's PostgreSQL on loopback.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import duckdb
import xlsxwriter
from cases import ROOT, WORK
from measure import Row, table

import whyview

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

NOTES, SHORT_WORDS, LONG_WORDS = 5_000, 8, 830

# Words of five letters out of 20,000, so that a long note has 5 KB.
PEOPLE = """
CREATE TABLE people AS SELECT id, id % 2 AS label,
    string_agg(md5(CAST(hash(id, n) % 20000 AS VARCHAR))[:5], ' ') AS note
FROM range(?) AS p(id), range(?) AS w(n) GROUP BY id ORDER BY id"""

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


def _whyview(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak megabytes of a command."""
    seconds, printed = _timed([sys.executable, "-c", WHYVIEW, *map(str, arguments)], subprocess.PIPE)
    return seconds, int(printed.split()[-1]) / 1024


def stray_cell(folder: Path) -> Row:
    """The seconds to load a sheet of 100 rows, and the same with a cell at XFD1000."""
    seconds: Row = {"plain": [], "stray": []}
    for name in seconds:
        with xlsxwriter.Workbook(folder / f"{name}.xlsx") as book:
            sheet = book.add_worksheet()
            for row, cells in enumerate([("id", "age"), *((n, 20 + n % 50) for n in range(100))]):
                sheet.write_row(row, 0, cells)
            if name == "stray":
                sheet.write("XFD1000", "x")
    for name in list(seconds) * RUNS:
        seconds[name].append(_whyview("load", folder / f"{name}.xlsx", "--out", folder / "sheet.duckdb")[0])
    return {name: median(runs) for name, runs in seconds.items()}


def long_notes(folder: Path) -> Row:
    """The peak megabytes of training with the default options."""
    (folder / "task.yaml").write_text("{entity: people, label: label}")
    peaks = {}
    for name, words in (("short", SHORT_WORDS), ("long", LONG_WORDS)):
        with duckdb.connect(folder / f"{name}.duckdb") as connection:
            connection.execute(PEOPLE, [NOTES, words])
        database = whyview.load(folder / f"{name}.duckdb", folder / "people.duckdb")
        peaks[name] = _whyview("train", database, "--task", folder / "task.yaml", "--out", folder / "m.whyview")[1]
    return peaks


def measure() -> Row:
    runs = []
    with postgres() as server, tempfile.TemporaryDirectory(dir=WORK) as folder:
        server.run("postgres", SHOP)
        url, out = server.url("postgres"), str(Path(folder) / "shop.duckdb")
        copy = [server.client[0], "-X", url, "-c", "COPY customers TO STDOUT", "-c", "COPY orders TO STDOUT"]
        for _ in range(RUNS):
            copied, _ = _timed(copy, subprocess.DEVNULL)
            loaded, peak_mb = _whyview("load", url, "--out", out)
            runs.append({"copy": copied, "load": loaded, "peak_mb": peak_mb})
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        files = {"sheet": stray_cell(Path(folder)), "notes": long_notes(Path(folder))}
    return {"rows": CUSTOMERS + ORDERS, "runs": runs, **files}


def render(found: Row) -> dict[str, str]:
    copied, loaded = (median(run[name] for run in found["runs"]) for name in ("copy", "load"))
    peak = max(run["peak_mb"] for run in found["runs"]) / 1024
    row = [f"{found['rows']:,}", f"{copied:.1f} s", f"{loaded:.1f} s", f"{loaded / copied:.1f}x", f"{peak:.1f} GB"]
    (plain, stray), (short, long) = found["sheet"].values(), found["notes"].values()
    odd = [
        ["`load` of a sheet with a stray cell at XFD1000", f"{plain:.2f} s", f"{stray:.2f} s", f"{stray / plain:.2f}x"],
        [f"`train` on {NOTES:,} notes of 5 KB, not 50 B", f"{short:.0f} MB", f"{long:.0f} MB", f"{long / short:.2f}x"],
    ]
    server = table(["Rows", "`COPY ... TO STDOUT`", "`whyview load`", "Ratio", "Peak memory"], [row])
    return {"sources": f"{server}\n\n{table(['Odd input', 'Without it', 'With it', 'Ratio'], odd)}"}
