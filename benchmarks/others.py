"""Jobs on models that are not whyview's own, beside the same jobs in the release."""

from cases import SHARED, WORK, case
from measure import Row, table
from other_models import described, stock
from release import RELEASE, run_jobs, seconds, side_by_side

import whyview

SAME_ANSWER = {"penalty": 0.005}
"""The release's default penalty, so that both sides search for the same thing."""


def measure() -> Row:
    f1, gat = case("driver-dnf"), WORK / "gat.whyview"
    whyview.save_bundle(*stock(SHARED, attention=True), out=gat, **described(f1.database))
    models = {
        "A function of two Lahman columns": case("lahman")._asdict() | {"model": "function"},
        "A module on rel-f1": f1._asdict() | {"model": "module", "shared": SHARED},
        "A GAT checkpoint on rel-f1": f1._asdict() | {"model": gat},
    }
    jobs = {name: job | SAME_ANSWER for name, job in models.items()}
    views = run_jobs({name: job | {"details": False} for name, job in jobs.items()})
    return side_by_side(jobs, turns=1) | {"views": {name: [run] for name, run in views.items()}}


def render(found: Row) -> dict[str, str]:
    def cost(runs: list[Row], beside: list[Row]) -> str:
        calls = f", {runs[0]['calls']:,} calls" if runs[0]["calls"] else ""
        return f"{seconds(runs):.1f} s{'' if runs is beside else f' ({seconds(beside) / seconds(runs):.1f}x)'}{calls}"

    rows = []
    for name, theirs in found["release"].items():
        ours, views = found["now"][name], found["views"][name]
        shared = len(set(theirs[0]["chosen"]) & set(ours[0]["chosen"]))
        sizes = f"{len(theirs[0]['chosen'])}, {len(ours[0]['chosen'])}, {shared}"
        rows.append([name, *(cost(runs, theirs) for runs in (theirs, ours, views)), sizes])
    headers = ["Model", RELEASE, "Now, with drivers", "Now, `--no-details`", "Columns: then, now, in both"]
    return {"others": table(headers, rows)}
