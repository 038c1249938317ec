"""Through a bundle, each format gives the predictions of the library that trained it."""

import json
import pickle
import shutil
import sys
import zipfile

import catboost
import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost
import yaml
from skl2onnx import to_onnx
from sklearn.compose import make_column_transformer
from sklearn.ensemble import GradientBoostingClassifier, GradientBoostingRegressor, RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import whyview
from support.feature_models import FEATURES, quick_only, training_data
from whyview.cli import main

KINDS = ["binary", "regression", "multiclass"]


def data(store, kind, prepare):
    """The features are in another order than the query's."""
    (train, y), (val, val_y) = (training_data(store, kind, FEATURES, split) for split in ("train", "val"))
    return prepare(train.iloc[:, ::-1]), y, prepare(val.iloc[:, ::-1]), val_y


def with_categories(frame):
    return frame.astype({"plan": pd.CategoricalDtype(["team", "basic", "pro"]), "shop": "category"})


def outputs_of(model, rows):
    return model.predict_proba(rows) if hasattr(model, "predict_proba") else model.predict(rows)


def lightgbm_model(store, kind, file):
    train, y, val, val_y = data(store, kind, with_categories)
    model = lightgbm.LGBMRegressor(objective="poisson") if kind == "regression" else lightgbm.LGBMClassifier()
    if kind == "multiclass":
        y, val_y = (np.unique(each, return_inverse=True)[1] for each in (y, val_y))
    model.set_params(learning_rate=0.5, verbose=-1, n_jobs=1, min_data_per_group=5)
    model.fit(train, y, eval_X=(val,), eval_y=(val_y,), callbacks=[lightgbm.early_stopping(3, verbose=False)])
    assert 1 < model.best_iteration_ < 100
    model.booster_.save_model(file)
    return model, val


def xgboost_model(store, kind, file):
    train, y, val, val_y = data(store, kind, with_categories)
    model = xgboost.XGBRegressor(objective="reg:gamma") if kind == "regression" else xgboost.XGBClassifier()
    if kind == "multiclass":
        model.set_params(objective="multi:softmax")
        y, val_y = (np.unique(each, return_inverse=True)[1] for each in (y, val_y))
    model.set_params(learning_rate=1.0, enable_categorical=True, early_stopping_rounds=3, n_jobs=1, max_depth=3)
    model.fit(train, y, eval_set=[(val, val_y)], verbose=False).save_model(file)
    assert model.best_iteration + 1 < model.get_booster().num_boosted_rounds()
    return model, val


def catboost_model(store, kind, file):
    train, y, val, val_y = data(
        store, kind, lambda frame: frame.fillna({"plan": "nan"}).astype({"age": float, "idle_days": float})
    )
    settings = {
        "iterations": 60,
        "learning_rate": 1.0,
        "depth": 4,
        "cat_features": ["plan", "shop", "member"],
        "one_hot_max_size": 4 if file.suffix == ".json" else 2,
    }
    settings |= {"early_stopping_rounds": 3, "verbose": False, "allow_writing_files": False, "thread_count": 1}
    if kind == "regression":
        model = catboost.CatBoostRegressor(loss_function="Poisson", **settings | {"learning_rate": 0.2})
    else:
        model = catboost.CatBoostClassifier(**settings)
    pool = catboost.Pool(train, y, cat_features=settings["cat_features"])
    model.fit(pool, eval_set=(val, val_y)).save_model(str(file), file.suffix[1:], pool=pool)
    return model, val


def pipeline(store, kind, last):
    def prepare(frame):
        return frame.astype(dict.fromkeys(frame.columns.drop("plan"), "float32")).fillna({"plan": ""})

    train, y, val, _ = data(store, kind, prepare)
    columns = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), ["plan"]), (SimpleImputer(), list(train.columns.drop("plan")))
    )
    return make_pipeline(columns, last).fit(train, y), val


def onnx_model(store, kind, file):
    boosted = GradientBoostingRegressor if kind == "regression" else GradientBoostingClassifier
    model, val = pipeline(store, kind, boosted(learning_rate=0.7, n_iter_no_change=2, random_state=0))
    file.write_bytes(to_onnx(model, val[:1]).SerializeToString())
    return model, val


def predicted(store, model, kind):
    frame = whyview.predict(store, model, kind)
    if kind != "multiclass":
        return frame.prediction.to_numpy()
    odds = np.exp(frame.filter(like="raw_output").to_numpy())
    assert (frame.prediction == np.array(["high", "low", "mid"])[odds.argmax(axis=1)]).all()
    return odds / odds.sum(axis=1, keepdims=True)


def check(store, kind, ours, theirs, rows):
    expected = outputs_of(theirs, rows)
    assert expected.std() > 0.05
    np.testing.assert_allclose(predicted(store, ours, kind), expected[:, 1] if kind == "binary" else expected, 0, 1e-5)


@pytest.mark.parametrize("kind", quick_only(KINDS, "binary"))
@pytest.mark.parametrize(
    ("train", "names"),
    [
        (lightgbm_model, ["m.txt"] * 3),
        (xgboost_model, ["m.json", "m.ubj", "m.json"]),
        (catboost_model, ["m.cbm", "m.json", "m.cbm"]),
        (onnx_model, ["m.onnx"] * 3),
    ],
)
def test_a_bundle_gives_the_librarys_predictions(store, tmp_path, train, names, kind):
    model, rows = train(store, kind, file := tmp_path / names[KINDS.index(kind)])
    assert rows.isna().any().sum() >= 3
    check(store, kind, whyview.from_features(FEATURES, file, kind, database=store).save(tmp_path / "b"), model, rows)


@pytest.mark.parametrize("train", [lightgbm_model, xgboost_model, catboost_model])
@pytest.mark.slow
def test_a_live_model_of_a_library_can_be_saved(store, tmp_path, train):
    model, rows = train(store, "multiclass", tmp_path / "m.json")
    bundle = whyview.from_features(FEATURES, model, "multiclass", store).save(tmp_path / "b")
    check(store, "multiclass", bundle, model, rows)


@pytest.mark.parametrize("shop", ["int64", pd.CategoricalDtype([70, 5, 9], ordered=True)], ids=["codes", "ordered"])
def test_lightgbm_tells_which_numbers_were_pandas_categories(store, shop):
    rows, labels = training_data(store, "binary", FEATURES, "val")
    rows, declared = rows.astype({"plan": "category", "shop": shop}), ["plan", "shop"] if shop == "int64" else "auto"
    model = lightgbm.LGBMClassifier(n_estimators=20, verbose=-1, n_jobs=1).fit(
        rows, labels, categorical_feature=declared
    )
    assert model.feature_importances_[rows.columns.get_loc("shop")]
    check(store, "binary", whyview.from_features(FEATURES, model, "binary", store), model, rows)


def test_xgboost_reads_categories_that_are_not_ascii(store):
    sql = FEATURES.replace("c.plan", "replace(c.plan, 'a', 'ä') AS plan")
    rows, labels = training_data(store, "binary", sql, "val")
    model = xgboost.XGBClassifier(n_estimators=5, enable_categorical=True, n_jobs=1)
    model.fit(rows := rows.astype({"plan": "category"}), labels)
    check(store, "binary", whyview.from_features(sql, model, "binary", store), model, rows)


def test_a_pipeline_works_in_python_and_is_not_saved(store, tmp_path):
    forest, rows = pipeline(store, "binary", RandomForestClassifier(5, random_state=0))
    model = whyview.from_features(FEATURES.replace("c.plan", "coalesce(c.plan, '') AS plan"), forest, "binary", store)
    assert (forest.predict_proba(rows) == 0).any()
    check(store, "binary", model, forest, rows)
    with pytest.raises(whyview.WhyviewError, match="ONNX"):
        model.save(tmp_path / "b")


@pytest.fixture(scope="module")
def trees(store, tmp_path_factory):
    file = tmp_path_factory.mktemp("trees") / "model.txt"
    return file, *lightgbm_model(store, "binary", file)


def mlflow_folder(folder, flavors, files):
    (folder / "model").mkdir(parents=True)
    (folder / "model" / "MLmodel").write_text(yaml.safe_dump({"flavors": flavors}))
    for name, content in files.items():
        (folder / "model" / name).write_bytes(content)
    return folder / "model"


@pytest.mark.slow
def test_an_mlflow_folder_or_zip(store, trees, tmp_path):
    file, model, rows = trees
    folder = mlflow_folder(tmp_path / "a", {"lightgbm": {"data": "model.lgb"}}, {"model.lgb": file.read_bytes()})
    for given in (folder, shutil.make_archive(tmp_path / "zipped", "zip", folder.parent)):
        check(store, "binary", whyview.from_features(FEATURES, given, "binary", store), model, rows)
    for flavors, message in (
        ({"lightgbm": {"data": "model.pkl"}}, "pickle.*booster_.save_model"),
        ({"sklearn": {"pickled_model": "model.pkl"}}, "pickle.*to_onnx"),
        ({"lightgbm": {"data": "../model.lgb"}}, "outside it"),
    ):
        shutil.rmtree(tmp_path / "a")
        folder = mlflow_folder(tmp_path / "a", flavors, {"model.pkl": pickle.dumps(model)})
        with pytest.raises(whyview.WhyviewError, match=message):
            whyview.from_features(FEATURES, folder, "binary", store)


@pytest.mark.parametrize(
    ("train", "name"),
    [
        (lightgbm_model, "m.txt"),
        (xgboost_model, "m.json"),
        (xgboost_model, "m.ubj"),
        (catboost_model, "m.cbm"),
        (onnx_model, "m.onnx"),
    ],
)
@pytest.mark.slow
def test_a_truncated_file_is_refused(store, tmp_path, train, name):
    train(store, "binary", file := tmp_path / name)
    content = file.read_bytes()
    for kept in (len(content) // 2, len(content) - 9):
        file.write_bytes(content[:kept])
        with pytest.raises(whyview.WhyviewError, match=f"cannot read .*{name}: ."):
            whyview.from_features(FEATURES, file, "binary", store)


@pytest.mark.parametrize(
    ("sql", "task", "message"),
    [
        (
            FEATURES.replace("c.age", "c.age AS years"),
            "binary",
            "does not return the estimator's feature age. It has years",
        ),
        (FEATURES.replace("c.age", "c.age, r.tax AS age"), "binary", "feature age is ambiguous"),
        (FEATURES.replace("c.age", "c.age::VARCHAR AS age"), "binary", "text features: plan, age"),
        (FEATURES.replace("c.age", "h.latest AS age"), "binary", "age is timestamp.* takes a number"),
        (FEATURES, "regression", "makes binary predictions"),
    ],
    ids=["missing", "ambiguous", "text", "time", "kind"],
)
def test_features_that_do_not_fit_are_refused_by_name(store, trees, sql, task, message):
    with pytest.raises(whyview.WhyviewError, match=message):
        whyview.from_features(sql, trees[0], task, store)


def test_a_pickle_and_a_missing_library_are_refused_with_the_line_that_helps(store, trees, tmp_path, monkeypatch):
    (tmp_path / "model.txt").write_bytes(pickle.dumps(trees[1]))
    with pytest.raises(whyview.WhyviewError, match=r"is a pickle.*model.booster_.save_model\('model.txt'\)"):
        whyview.from_features(FEATURES, tmp_path / "model.txt", "binary", store)
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    with pytest.raises(whyview.WhyviewError, match=r"not installed. Run: pip install 'whyview\[lightgbm\]'"):
        whyview.from_features(FEATURES, trees[0], "binary", store)


@pytest.mark.slow
def test_verify_on_the_command_line(store, trees, tmp_path, capsys):
    file, model, rows = trees
    (tmp_path / "f.sql").write_text(FEATURES)
    keys, out = whyview.instances(store, "binary").drop(columns="y"), tmp_path / "m.whyview"
    command = ["import-model", str(store), "--task", "binary", "--out", str(out), "--features", str(tmp_path / "f.sql")]
    assert main(command) == 2 and "--features and --estimator" in capsys.readouterr().err
    command += ["--estimator", str(file)]

    def verified(**outputs):
        keys.assign(**outputs).to_csv(tmp_path / "v.csv", index=False)
        return main([*command, "--verify", str(tmp_path / "v.csv")])

    assert verified(raw_output=model.predict(rows.fillna({"age": 70}), raw_score=True)) == 2 and not out.exists()
    assert "only where age is NULL" in " ".join(capsys.readouterr().err.split())
    views = "CREATE VIEW v AS SELECT id FROM customers"
    assert verified(prediction=model.predict_proba(rows)[:, 1]) == 0
    assert verified(raw_output=model.predict(rows, raw_score=True)) == 0
    result = whyview.score(store, out, "binary", views, details=False)
    assert result.verified and not any("verified" in warning for warning in result.warnings)
    assert main(command) == 0
    result = whyview.score(store, out, "binary", views, details=False)
    assert not result.verified and "not verified" in result.warnings[0]


@pytest.mark.slow
def test_verify_settles_whether_the_rounds_after_the_best_count(store, tmp_path):
    model, rows = xgboost_model(store, "binary", file := tmp_path / "m.json")
    every = model.get_booster().predict(xgboost.DMatrix(rows, enable_categorical=True))
    assert "up to the best iteration" in whyview.from_features(FEATURES, file, "binary", store).manifest.doubts[0]
    given = whyview.instances(store, "binary").assign(prediction=every)
    bundle = whyview.from_features(FEATURES, file, "binary", store, verify=given).save(tmp_path / "b")
    np.testing.assert_allclose(predicted(store, bundle, "binary"), every, atol=1e-5)


def test_a_bundle_of_a_later_format_asks_for_an_upgrade(store, trees, tmp_path):
    bundle = whyview.from_features(FEATURES, trees[0], "binary", store).save(tmp_path / "b")
    with zipfile.ZipFile(bundle) as old, zipfile.ZipFile(tmp_path / "c", "w") as new:
        new.writestr("features.sql", old.read("features.sql"))
        new.writestr("manifest.json", json.dumps(json.loads(old.read("manifest.json")) | {"format_version": 2}))
    with pytest.raises(whyview.WhyviewError, match="Upgrade whyview"):
        whyview.predict(store, tmp_path / "c", "binary")
