"""`distill` on real models: its fidelity beside that of boosted trees, its time beside `explain`, and its memory."""

import os
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
from cases import CHECKPOINTS, SHOP_SIZES, WORK, Case, case, write_shop
from measure import Row, peak_mb, run, table
from scale import _apart
from sklearn.ensemble import HistGradientBoostingRegressor

import whyview
from whyview.explainers.distill.fidelity import r2
from whyview.explainers.distill.search import TermSearch
from whyview.explainers.kinds.opening import open_subject
from whyview.explainers.options import ScoreOptions
from whyview.explainers.scopes.opening import open_study
from whyview.sql.aggregates.run import values
from whyview.sql.progress import silent

SCORED = 20_000
"""At most so many entities go through `predict`, and the SQL scores all."""


def _ceiling(subject: Case) -> Row:
    """Boosted trees on every candidate that a default search tries, with its instances."""
    with open_subject(*subject) as opened:
        study = open_study(opened, ScoreOptions(split="all"), silent)
        search = TermSearch(study)
        search.terms(8)
        fit, held_out, terms = search.sample.fit, search.sample.held_out, search.selection.numbers
        unseen = values(opened.database, search.target, [term.aggregate for term in terms], held_out.instances.keys)
    trees = HistGradientBoostingRegressor(max_features=0.1, max_bins=63, early_stopping=False, random_state=0)
    trees.fit(np.column_stack([term.values for term in terms]), fit.outputs[:, 0])
    return {"candidates": len(terms), "r2": r2(held_out.outputs, trees.predict(np.column_stack(unseen))[:, None])}


def _scoring(subject: Case, found: whyview.Distillation) -> Row:
    """Every entity at the time of the last validation instance, from opening the file to having the predictions."""
    with open_subject(*subject) as opened:
        task, (key,) = opened.task, opened.catalog.tables[opened.entity].primary_key
    query = (
        f'SELECT "{key}" AS "{task.entity_columns[0]}", (SELECT max("{task.time_column}") FROM ({task.query}) '
        f"WHERE split = 'val') AS \"{task.time_column}\", 'val' AS split FROM \"{task.entity_table}\""
    )
    script = f"{found.sql} CREATE OR REPLACE VIEW why_instances AS {query}".replace(" VIEW ", " TEMP VIEW ")
    started = time.perf_counter()
    with duckdb.connect(subject.database, read_only=True) as connection:
        rows: pa.Table = connection.execute(script).sql("SELECT * FROM why_prediction").to_arrow_table()
    middle, some = time.perf_counter(), {"query": f"{query} LIMIT {SCORED}", "target_column": None}
    predicted = whyview.predict(subject.database, subject.model, task.model_copy(update=some))
    ended = time.perf_counter()
    return {"entities": len(rows), "sql": len(rows) / (middle - started), "predict": len(predicted) / (ended - middle)}


def _timed(subject: Case) -> Row:
    """The first `explain` builds the index, which both then find on disk."""
    explained = min(run(subject, details=True)["seconds"]["total"] for _ in range(2))
    found = whyview.distill(*subject)
    return {
        "terms": [term.label for term in found.terms],
        "fidelity": found.fidelity.model_dump(),
        "explain": explained,
        "distill": found.seconds["total"],
        "peak_mb": peak_mb(),
        "scoring": _scoring(subject, found),
    }


def measure() -> Row:
    found = {name: _apart(_timed, case(name)) | {"ceiling": _ceiling(case(name))} for name in ("demo", *CHECKPOINTS)}
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        os.environ["WHYVIEW_CACHE"] = folder
        large = case("shop")._replace(database=Path(folder) / "shop.duckdb")
        _apart(write_shop, large.database, SHOP_SIZES[-1])
        return found | {f"shop, {SHOP_SIZES[-1]:,} rows": _apart(_timed, large)}


def render(found: Row) -> dict[str, str]:
    def fidelity(row: Row) -> list[str]:
        ours, ceiling, metric = row["fidelity"], row.get("ceiling"), row["fidelity"]["metric"]
        return [
            f"{ours['by_terms'][0]['r2']:.2f}",
            f"{ours['r2']:.3f} ± {ours['stderr']:.3f}",
            f"{ours['later']['r2']:.2f}" if ours["later"] else "",
            f"{ceiling['r2']:.2f} ({ceiling['candidates']:,})" if ceiling else "",
            f"{metric['name']} {metric['sql']:.3f} / {metric['model']:.3f}",
        ]

    def costs(row: Row) -> list[str]:
        scoring = row["scoring"]
        return [
            f"{row['explain']:.1f} s",
            f"{row['distill']:.1f} s ({row['distill'] / row['explain']:.1f}x)",
            f"{row['peak_mb'] / 1024:.1f} GB",
            f"{scoring['entities']:,}",
            f"{scoring['sql']:,.0f} ({scoring['sql'] / scoring['predict']:.0f}x)",
            f"{scoring['predict']:,.0f}",
        ]

    figures = ["R², 1 term", "R², all terms", "R², later times", "Boosted trees (candidates)", "Metric: SQL / model"]
    times = ["`explain`", "`distill`", "Peak memory", "Entities", "Scored a second: SQL", "`predict`"]
    return {
        "distill-fidelity": table(
            ["Model", "Terms", *figures], [[name, len(row["terms"]), *fidelity(row)] for name, row in found.items()]
        ),
        "distill-cost": table(["Model", *times], [[name, *costs(row)] for name, row in found.items()]),
    }
