"""What a workbook's stray cell and long notes cost, each beside its plain twin, as whole commands."""

import tempfile
from pathlib import Path
from statistics import median

import duckdb
import xlsxwriter
from cases import WORK
from measure import Row, table
from sources import RUNS, run_whyview

import whyview

NOTES, SHORT_WORDS, LONG_WORDS = 5_000, 8, 830

# Words of five letters out of 20,000, so that a long note has 5 KB.
PEOPLE = """
CREATE TABLE people AS SELECT id, id % 2 AS label,
    string_agg(md5(CAST(hash(id, n) % 20000 AS VARCHAR))[:5], ' ') AS note
FROM range(?) AS p(id), range(?) AS w(n) GROUP BY id ORDER BY id"""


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
        seconds[name].append(run_whyview("load", folder / f"{name}.xlsx", "--out", folder / "sheet.duckdb")[0])
    return {name: median(runs) for name, runs in seconds.items()}


def long_notes(folder: Path) -> Row:
    """The peak megabytes of training with the default options."""
    (folder / "task.yaml").write_text("{entity: people, label: label}")
    peaks = {}
    for name, words in (("short", SHORT_WORDS), ("long", LONG_WORDS)):
        with duckdb.connect(folder / f"{name}.duckdb") as connection:
            connection.execute(PEOPLE, [NOTES, words])
        database = whyview.load(folder / f"{name}.duckdb", folder / "people.duckdb")
        peaks[name] = run_whyview("train", database, "--task", folder / "task.yaml", "--out", folder / "m.whyview")[1]
    return peaks


def measure() -> Row:
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        return {"sheet": stray_cell(Path(folder)), "notes": long_notes(Path(folder))}


def render(figures: Row) -> dict[str, str]:
    (plain, stray), (short, long) = figures["sheet"].values(), figures["notes"].values()
    rows = [
        ["`load` of a sheet with a stray cell at XFD1000", f"{plain:.2f} s", f"{stray:.2f} s", f"{stray / plain:.2f}x"],
        [f"`train` on {NOTES:,} notes of 5 KB, not 50 B", f"{short:.0f} MB", f"{long:.0f} MB", f"{long / short:.2f}x"],
    ]
    return {"odd-inputs": table(["Odd input", "Without it", "With it", "Ratio"], rows)}
