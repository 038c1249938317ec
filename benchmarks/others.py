"""Jobs on models that are not whyview's own."""

from cases import SHARED, WORK, case
from measure import Row, table
from other_models import described, stock
from release import run_jobs

import whyview


def measure() -> Row:
    f1, gat = case("driver-dnf"), WORK / "gat.whyview"
    whyview.save_bundle(*stock(SHARED, attention=True), out=gat, **described(f1.database))
    models = {
        "A function of two Lahman columns": case("lahman")._asdict() | {"model": "function"},
        "A module on rel-f1": f1._asdict() | {"model": "module", "shared": SHARED},
        "A GAT checkpoint on rel-f1": f1._asdict() | {"model": gat},
    }
    return {
        "all": run_jobs(models),
        "views": run_jobs({name: job | {"details": False} for name, job in models.items()}),
    }


def render(found: Row) -> dict[str, str]:
    def cost(run: Row) -> str:
        return f"{run['seconds']:.1f} s" + f", {run['calls']:,} calls" * bool(run["calls"])

    rows = [[name, cost(run), cost(found["views"][name])] for name, run in found["all"].items()]
    return {"others": table(["Model", "A default job", "With `--no-details`"], rows)}
