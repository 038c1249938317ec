"""Whether the core, the drivers and the promise agree, and whether other seeds give the same answer."""

from itertools import combinations
from statistics import mean

from cases import CHECKPOINTS, DEMO_SEEDS, case
from measure import Row, table

import whyview

CASES = (*DEMO_SEEDS, *CHECKPOINTS, "lahman")
SEEDS = 5


def _one(name: str, seed: int) -> Row:
    result = whyview.explain(*case(name), seed=seed)
    core = result.core
    again = whyview.score(*case(name), core.sql, seed=100 + seed).deviation
    named = {f"{driver.table}.{column}" for driver in result.drivers for column in driver.columns}
    return {
        "tables": core.tables,
        "parts": [*core.tables, *core.joins, *core.columns],
        "marked": [*core.close_calls, *(name for each in core.stand_ins for name in (each.kept, *each.others))],
        "columns": len(core.columns),
        "first": result.drivers[0].table,
        "unexplained": result.unexplained,
        "agree": named == set(core.columns) and all(driver.table in core.tables for driver in result.drivers),
        "gap": abs(again.mean - core.deviation.mean) / (again.stderr**2 + core.deviation.stderr**2) ** 0.5,
    }


def measure() -> Row:
    return {name: [_one(name, seed) for seed in range(SEEDS)] for name in CASES}


def render(found: Row) -> dict[str, str]:
    def span(values: list[float], form: str) -> str:
        return " to ".join(dict.fromkeys(format(end(values), form) for end in (min, max)))

    rows = []
    for name, runs in found.items():
        pairs = list(combinations(runs, 2))
        jaccard = mean(len({*a["tables"]} & {*b["tables"]}) / len({*a["tables"], *b["tables"]}) for a, b in pairs)
        surprises = sum(not set(a["parts"]) ^ set(b["parts"]) <= {*a["marked"], *b["marked"]} for a, b in pairs)
        rows.append(
            [
                *(name, span([len(run["tables"]) for run in runs], "d"), span([run["columns"] for run in runs], "d")),
                span([run["unexplained"] for run in runs], ".2f"),
                *(f"{sum(run['agree'] for run in runs)} of {len(runs)}", f"{max(run['gap'] for run in runs):.1f}"),
                *(f"{jaccard:.2f}", ", ".join(dict.fromkeys(run["first"] for run in runs))),
                f"{surprises} of {len(pairs)}",
            ]
        )
    headers = ["Model", "Tables", "Columns", "Unexplained", "Drivers match", "`score` again, worst SE"]
    return {"cores": table([*headers, "Jaccard of tables", "First driver's table", "Unmarked differences"], rows)}
