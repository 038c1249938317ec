"""One model on the same shop at three sizes. Each figure comes from a process of its own, for its peak memory."""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cases import SHOP_SIZES, WORK, Case, case, write_shop
from measure import Row, peak_mb, run, table

import whyview

LANGUAGES = ("projection", "join", "selection")


def _apart(function: Callable, *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def _load(folder: Path, rows: int, hub: bool) -> Row:
    """`whyview load` of the shop, from a DuckDB file into a new one."""
    write_shop(folder / "source.duckdb", rows, hub)
    started = time.perf_counter()
    whyview.load(folder / "source.duckdb", folder / "shop.duckdb")
    return {"seconds": time.perf_counter() - started, "peak_mb": peak_mb()}


def _explain(small: Case, database: Path) -> Row:
    run(small, details=True)
    large = small._replace(database=database)
    found = {}
    for language in LANGUAGES:
        first, *again = (run(large, language=language, details=True) for _ in range(4))
        found[language] = sorted(again, key=lambda row: row["seconds"]["total"])[1] | {"first": first}
    return found


def measure() -> Row:
    small, found = case("shop"), []
    for rows, hub in [*((rows, True) for rows in SHOP_SIZES), (SHOP_SIZES[-1], False)]:
        with tempfile.TemporaryDirectory(dir=WORK) as folder:
            os.environ["WHYVIEW_CACHE"] = folder
            loaded = _apart(_load, Path(folder), rows, hub)
            found.append(
                {"rows": rows, "hub": hub, "load": loaded, **_apart(_explain, small, Path(folder) / "shop.duckdb")}
            )
    return {"sizes": found}


def render(found: Row) -> dict[str, str]:
    def total(row: Row, name: str) -> float:
        return row[name]["seconds"]["total"]

    middle = found["sizes"][1]
    names = [f"{row['rows']:,}" + ("" if row["hub"] else ", no hub") for row in found["sizes"]]
    rows = [
        [
            *(name, f"{row['load']['seconds']:.1f} s", f"{row['projection']['first']['stages']['Indexing']:.1f} s"),
            *(f"{total(row, each):.1f} s ({total(row, each) / total(middle, each):.1f}x)" for each in LANGUAGES),
            *(f"{row[part]['peak_mb'] / 1024:.1f} GB" for part in ("load", LANGUAGES[-1])),
        ]
        for name, row in zip(names, found["sizes"], strict=True)
    ]
    times = [row["projection"]["stages"] for row in found["sizes"]]
    by_stage = [[stage, *(f"{spent.get(stage, 0):.2f}" for spent in times)] for stage in times[0]]
    headers = ["Rows", "Load", "Index, once", *map(str.capitalize, LANGUAGES), "Peak: load", "Peak: the rest"]
    return {
        "scale": table(headers, rows),
        "stages": table(["Stage of the projection, in seconds", *names], by_stage),
    }
