"""A LightGBM model of 100 features over the demo's five tables: as a function, as a feature model, and on more rows."""

import os
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import duckdb
import lightgbm
import pandas as pd
import sqlglot
from cases import WORK
from measure import Row, table

import whyview
from whyview import demo
from whyview.sql.catalog.derive import derive
from whyview.sql.database import Database

_SUMMED = {
    "Batting": "G AB R H HR RBI SB BB SO IBB HBP SF GIDP CS",
    "Pitching": "W L G GS SV IPouts H ER BB SO HR CG BFP",
    "Salaries": "salary",
    "AllstarFull": "GP",
}
_OWN = {"age": "i.yearID - birthYear", "weight": "weight", "height": "height"}


def _aggregates(name: str) -> dict[str, str]:
    features = {"rows": "count(*)", "idle": "i.yearID - max(t.yearID)"}
    for column in _SUMMED[name].split():
        features[f"{column}_last"] = f"sum(t.{column}) FILTER (t.yearID = i.yearID)"
        features[f"{column}_3"] = f"sum(t.{column}) FILTER (t.yearID > i.yearID - 3)"
        features[f"{column}_best"] = f"max(t.{column})"
    if name == "Batting":
        features["average"] = "sum(H) / nullif(sum(AB), 0)"
    if name == "Pitching":
        features["era"] = "27 * sum(ER) / nullif(sum(IPouts), 0)"
    return {f"{name}_{feature}": value for feature, value in features.items()}


def query() -> str:
    ctes, joins, outputs = [], [], [f"{value} AS {name}" for name, value in _OWN.items()]
    for name in _SUMMED:
        values = ", ".join(f"{value} AS {feature}" for feature, value in _aggregates(name).items())
        ctes.append(
            f"of_{name} AS (SELECT i.playerID, i.yearID, {values} FROM instances AS i JOIN {name} AS t "
            "ON t.playerID = i.playerID AND t.yearID <= i.yearID GROUP BY i.playerID, i.yearID)"
        )
        joins.append(f"LEFT JOIN of_{name} USING (playerID, yearID)")
        outputs += _aggregates(name)
    start = "FROM instances AS i JOIN People USING (playerID)"
    return f"WITH {', '.join(ctes)} SELECT i.playerID, i.yearID, {', '.join(outputs)} {start} {' '.join(joins)}"


def computed(connection: duckdb.DuckDBPyConnection, keys: pd.DataFrame) -> pd.DataFrame:
    connection.register("instances", keys.drop_duplicates())
    return keys.merge(connection.sql(query()).df(), how="left").iloc[:, 2:].astype(float)


def prepared() -> tuple[Path, Path, lightgbm.Booster]:
    """The demo's database, the same with nine copies of each player, and the trees."""
    small, large, trees = (WORK / f"features{suffix}" for suffix in (".duckdb", "-large.duckdb", ".txt"))
    if not trees.exists():
        train = whyview.instances(whyview.load_lahman(small, tables=demo.TABLES), demo.TASK, "train")
        with duckdb.connect(small, read_only=True) as connection:
            rows = lightgbm.Dataset(computed(connection, train.iloc[:, :2]), train["label"])
        with Database(small) as source:
            copies = "SELECT t.* REPLACE (playerID || repeat('+', n) AS playerID) FROM {} AS t, range(10) AS c(n)"
            specs = source.catalog.specs
            tables = {name: (sqlglot.parse_one(copies.format(name), read="duckdb"), specs[name]) for name in specs}
            derive(source, tables, source.catalog.schema.tasks, large)
        lightgbm.train({"objective": "binary", "num_leaves": 15, "verbose": -1}, rows, 100).save_model(trees)
    return small, large, lightgbm.Booster(model_file=trees)


def explained(database: Path, model: Any) -> Row:
    """From a cold start, with no index on disk."""
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, WHYVIEW_CACHE=cache):
        started, cpu = time.perf_counter(), time.process_time()
        result = whyview.explain(database, model, demo.TASK)
    core = result.core and [*result.core.joins, *result.core.columns]
    return {"seconds": time.perf_counter() - started, "cpu": time.process_time() - cpu, "core": core}


def measure() -> Row:
    small, large, trees = prepared()
    assert trees.num_feature() == 100
    bundle = whyview.from_features(query(), trees, demo.TASK, small).save(WORK / "features.whyview")
    return {
        "A feature model": explained(small, bundle),
        "The same, on ten times the rows": explained(large, bundle),
        "The same model as a function": explained(small, lambda *given: trees.predict(computed(*given))),
    }


def render(found: Row) -> dict[str, str]:
    first = found["A feature model"]
    rows = [
        [name, f"{run['seconds']:.1f} s", f"{run['seconds'] / first['seconds']:.1f}x", f"{run['cpu']:.1f} s", parts]
        for name, run in found.items()
        for parts in [f"{len(run['core'])} parts" if run is first else _beside(run["core"], first["core"])]
    ]
    return {"features": table(["Model", "`explain`", "Ratio", "CPU time", "Core"], rows)}


def _beside(core: list[str], other: list[str]) -> str:
    return "The same" if set(core) == set(other) else f"{len(core)} parts, {len(set(core) & set(other))} in both"
