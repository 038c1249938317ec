"""Explain gradient-boosted trees over SQL features. Any function of a connection and instances will do.

Run it with: python examples/gradient_boosting.py
"""

import tempfile
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

import whyview

FEATURES = """
    SELECT R.a1, R.a2, R.a3, s.*, t.*
    FROM instances
    JOIN R USING (rid),
    LATERAL (SELECT count(*) AS s_rows, count_if(flag) AS flags, avg(b1), max(b2) FROM S WHERE S.rid = R.rid) AS s,
    LATERAL (SELECT count(*) AS t_rows, avg(c1) FROM T WHERE T.rid = R.rid) AS t
    ORDER BY instances.position
"""


def features(connection: duckdb.DuckDBPyConnection, instances: pd.DataFrame) -> np.ndarray:
    """One row for each instance, in their order."""
    connection.register("instances", instances.assign(position=range(len(instances))))
    return connection.execute(FEATURES).df().astype(float).to_numpy()


def main(folder: Path) -> tuple[whyview.Result, whyview.Result]:
    # A row of R is positive if at least three of its rows in S have the flag.
    database = whyview.generate("flag-count", folder / "example.duckdb", entities=1000)
    train = whyview.instances(database, "label", "train")
    with duckdb.connect(database, read_only=True) as connection:
        trees = HistGradientBoostingClassifier(max_iter=40).fit(features(connection, train), train["label"])

    def model(connection: duckdb.DuckDBPyConnection, instances: pd.DataFrame) -> np.ndarray:
        return trees.predict_proba(features(connection, instances))[:, 1]

    columns = whyview.explain(database, model, "label")
    joins = whyview.explain(database, model, "label", language="join", method="greedy-expansion")
    return columns, joins


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for result in main(Path(scratch)):
            print(result.sql, result.summary, sep="\n", end="\n\n")
