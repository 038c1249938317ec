"""Train LightGBM on a feature query as you would without whyview, and save the model and its predictions.

Run it with: python examples/train_lightgbm.py DATABASE TASK FEATURES.sql
"""

import sys
from pathlib import Path

import duckdb
import lightgbm

import whyview

database, task, query = sys.argv[1:]
labelled = whyview.instances(database, task, "train")
keys = list(labelled.columns[:-1])
with duckdb.connect(database, read_only=True) as connection:
    connection.register("instances", labelled[keys])
    rows = labelled.merge(connection.sql(Path(query).read_text()).df(), on=keys)

features = rows.drop(columns=labelled.columns)
features = features.astype(dict.fromkeys(features.select_dtypes("str"), "category"))
model = lightgbm.LGBMClassifier(num_leaves=8, verbose=-1).fit(features, rows[labelled.columns[-1]])
model.booster_.save_model("model.txt")
rows[keys].assign(prediction=model.predict_proba(features)[:, 1]).to_csv("predictions.csv", index=False)
