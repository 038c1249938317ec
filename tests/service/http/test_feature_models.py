"""A feature query and its estimator, sent over HTTP."""

import pickle

import pytest
from service.harness import QUICK, error_of

from support.feature_models import leaky_files
from whyview.client import Client

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return leaky_files(tmp_path_factory.mktemp("features"))


@pytest.fixture(scope="module")
def about(server, files):
    return {"database": server.upload("databases", files[0]), "task": "binary"}


def test_a_broken_file_fails_its_own_job_with_its_cause(server, files, about):
    sql, trees = (file.read_bytes() for file in files[1:])

    def submitted(features, estimator):
        return server.http.post("/v1/imports", data=about, files={"features": features, "estimator": estimator}).json()

    causes = {
        "LightGBM cannot read `estimator`: it is cut short": submitted(sql, trees[: len(trees) // 2]),
        "`estimator` is a pickle": submitted(sql, pickle.dumps({"trees": []})),
        "XGBoost cannot read `estimator`": submitted(sql, b'{"learner": {"attributes": 3}}'),
        "Permission Error": submitted(b"SELECT * FROM instances, read_text('features.sql')", trees),
    }
    good = submitted(sql, trees)
    for cause, job in causes.items():
        ended = server.ended(job["id"])
        assert (ended["status"], ended["attempts"]) == ("failed", 1) and cause in ended["error"]["message"]
    assert "n_orders reads rows of orders from after" in " ".join(server.ended(good["id"])["result"]["warnings"])


def test_the_client_imports_and_explains(server, files):
    with Client(server.url) as client:
        model = client.import_features(files[0], "binary", *files[1:], dialect="postgres")
        result = client.explain(files[0], model, "binary", keep=["customers.age"], **QUICK)
    described = server.http.get(f"/v1/models/{model}").json()
    assert described["architecture"]["features"] == ["age", "n_orders"] and described["needs"] == ["extra:lightgbm"]
    assert result.columns == ["customers.age"] and not result.verified
    assert server.upload("models", server.workspace / "artifacts" / "models" / model) == model


def test_a_wrong_form_is_refused_at_once(server, about):
    sent = server.http.post("/v1/models", data=about, files={"features": b"SELECT 1"})
    assert "`estimator`" in error_of(sent, 422)["message"]
    sent = server.http.post("/v1/models", data=about | {"aggr": "mean"}, files={"features": b"1", "estimator": b"2"})
    assert "`aggr` belongs to a checkpoint" in error_of(sent, 422)["message"]
