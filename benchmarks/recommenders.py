"""A recommender on the online-retail data: its MAP@12 beside two rules, and explaining beside one training epoch."""

import time
from statistics import median

import duckdb
import numpy as np
import pandas as pd
from cases import ROOT, SHARED, WORK, Case
from measure import Row, peak_mb, table
from scale import _apart

import whyview
from whyview.models.bundles.manifest import read_manifest
from whyview.models.recommending.ranking import average_precisions

TASK, K, SPLITS = "next-products", 12, ("val", "test")

_KNOWN = "FROM asked JOIN sales ON InvoiceDate <= monday AND Quantity > 0"
RULES = {
    "Global popularity: most buyers in the last 30 days": (
        "SELECT asked.CustomerID, StockCode, buyers AS raw_output FROM asked, (SELECT StockCode, "
        f"count(DISTINCT sales.CustomerID) AS buyers {_KNOWN.replace('asked', '(SELECT DISTINCT monday FROM asked)')} "
        "AND InvoiceDate > monday - INTERVAL 30 DAY GROUP BY ALL ORDER BY buyers DESC, StockCode LIMIT 12)"
    ),
    "Each customer's own most frequent products, the latest first among equals": (
        "SELECT asked.CustomerID, StockCode, count(*) + epoch(max(InvoiceDate)) / 1e10 AS raw_output "
        f"{_KNOWN} AND sales.CustomerID = asked.CustomerID GROUP BY ALL ORDER BY ALL"
    ),
}


def _retail() -> Case:
    subject = Case(WORK / "retail.duckdb", WORK / "retail.whyview", TASK)
    if not subject.database.exists():
        whyview.load(SHARED / "data" / "online-retail", subject.database, schema=ROOT / "examples" / "retail.yaml")
    if not subject.model.exists():
        whyview.train(subject.database, TASK, subject.model)
    return subject


def _map(scored: pd.DataFrame, instances: pd.DataFrame) -> float:
    best = scored.sort_values("raw_output", ascending=False, kind="stable").groupby("CustomerID").StockCode.agg(list)
    codes = {code: at for at, code in enumerate({*scored.StockCode}.union(*instances.StockCode))}
    listed = [([codes[code] for code in best.get(who, [])] + [-1] * K)[:K] for who in instances.CustomerID]
    wanted = [np.array([codes[code] for code in label]) for label in instances.StockCode]
    return float(average_precisions(np.array(listed), wanted, K).mean())


def _quality(subject: Case, split: str) -> dict[str, float]:
    instances = whyview.instances(subject.database, TASK, split)
    found = {"`whyview train`": _map(whyview.predict(*subject, split), instances)}
    with duckdb.connect(subject.database, read_only=True) as connection:
        connection.register("asked", instances[["CustomerID", "monday"]])
        return found | {name: _map(connection.sql(query).df(), instances) for name, query in RULES.items()}


def _epoch(subject: Case) -> float:
    """The median step's time, which has no validation in it, times the steps of one epoch."""
    steps: list[tuple[float, float]] = []

    def progress(stage: str, done: float) -> None:
        if "Training" in stage:
            steps.append((time.perf_counter(), done))

    scorer = read_manifest(subject.model).architecture.scorer
    whyview.train(subject.database, TASK, WORK / "retail-epoch.whyview", scorer=scorer, epochs=1, progress=progress)
    return median(np.diff([moment for moment, _ in steps])) / steps[0][1]


def _explain(subject: Case, options: Row) -> Row:
    explain, started = whyview.explain, time.perf_counter()
    result = explain(*subject, **options)
    return {"seconds": time.perf_counter() - started, "peak_mb": peak_mb(), "summary": result.summary}


def measure() -> Row:
    subject = _retail()
    first = whyview.predict(*subject).iloc[0]
    pair = {"entity": str(first.CustomerID), "item": first.StockCode, "at": str(first.monday)}
    return {
        "metrics": read_manifest(subject.model).metrics,
        "quality": {split: _quality(subject, split) for split in SPLITS},
        "epoch": _apart(_epoch, subject),
        "explain": {"All customers": _apart(_explain, subject, {}), "One pair": _apart(_explain, subject, pair)},
    }


def render(found: Row) -> dict[str, str]:
    quality, epoch = found["quality"], found["epoch"]
    lists = [[name, *(f"{quality[split][name]:.3f}" for split in SPLITS)] for name in quality["val"]]
    times = [
        [name, f"{row['seconds']:.1f}", f"{row['seconds'] / epoch:.2f}", f"{row['peak_mb'] / 1024:.1f}"]
        for name, row in found["explain"].items()
    ]
    return {
        "recommender-quality": table(["Lists", "MAP@12 (val)", "MAP@12 (test)"], lists),
        "recommender-cost": table(["`explain`", "Seconds", f"Epochs (of {epoch:.1f} s)", "Peak memory (GB)"], times),
    }
