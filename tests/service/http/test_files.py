"""Databases and models: uploading, registering, listing and deleting."""

import hashlib
import os
import shutil
from pathlib import Path

import duckdb
import pytest
from service.harness import QUICK, altered, error_of


def test_an_upload_is_stored_once_under_its_hash(server, subject, planted):
    content = Path(planted.database).read_bytes()
    before = server.files()
    again = server.http.post("/v1/databases", files={"file": ("../../elsewhere.duckdb", content)}).json()
    assert again["id"] == subject["database"] == hashlib.sha256(content).hexdigest()
    assert again["tasks"] == ["label"]
    assert server.files() == before
    assert (server.workspace / "artifacts" / "databases" / again["id"]).read_bytes() == content


def test_the_schema_gives_tables_keys_and_tasks(server, subject):
    schema = server.http.get(f"/v1/databases/{subject['database']}/schema").json()
    tables = {table["name"]: table for table in schema["tables"]}
    (task,) = schema["tasks"]
    assert (task["name"], task["kind"]) == ("label", "binary")
    assert tables[task["entity_table"]]["primary_key"]
    assert tables["reviews"]["rows"] > tables["studies"]["rows"] > 0
    assert [key["parent"] for key in tables["reviews"]["foreign_keys"]] == ["studies"]
    assert {column["role"] for column in tables["reviews"]["columns"]} == {"key", "foreign_key", "data"}


@pytest.mark.parametrize("collection", ["databases", "models"])
@pytest.mark.parametrize("share", [0, 0.001, 0.4], ids=["empty", "stub", "cut"])
def test_a_damaged_file_is_refused_by_name_and_leaves_nothing(server, planted, collection, share):
    whole = Path(planted.database if collection == "databases" else planted.model).read_bytes()
    before = server.files()
    response = server.http.post(f"/v1/{collection}", files={"file": ("mine.bin", whole[: int(len(whole) * share)])})
    message = error_of(response, 422)["message"]
    assert "mine.bin" in message
    assert str(server.workspace) not in message
    assert server.files() == before


def test_a_missing_file_field_is_named(server):
    assert "`file`" in error_of(server.http.post("/v1/models", files={"bundle": ("m", b"text")}), 422)["message"]


def test_a_model_that_does_not_fit_names_the_column(server, subject, planted, tmp_path):
    other = altered(planted.database, tmp_path / "other.duckdb", "ALTER TABLE studies DROP COLUMN enrollment")
    database = server.upload("databases", other)
    error = error_of(server.http.post("/v1/explanations", json=subject | {"database": database}), 422)
    assert error["code"] == "schema_mismatch"
    assert "enrollment" in error["message"]

    assert [item["id"] for item in server.http.get("/v1/databases?name=OTHER").json()["items"]] == [database]
    assert server.http.get("/v1/databases", params={"name": "%"}).json()["total"] == 0
    assert server.http.delete(f"/v1/databases/{database}").status_code == 204
    error_of(server.http.get(f"/v1/databases/{database}"), 404)
    assert not (server.workspace / "artifacts" / "databases" / database).exists()


def test_a_database_in_the_data_folder_is_used_in_place(server, subject, planted, data_folder, explained):
    file = Path(shutil.copy(planted.database, data_folder / "large.duckdb"))
    before = server.files()
    database = server.http.post("/v1/databases", json={"path": "large.duckdb"}).json()["id"]
    assert server.files() == before
    request = subject | QUICK | {"database": database}
    assert server.result(request)["result"]["sql"] == explained["result"]["sql"]

    os.utime(file, (1, 1))
    assert error_of(server.http.post("/v1/explanations", json=request), 409)["code"] == "database_changed"
    assert server.http.post("/v1/databases", json={"path": "large.duckdb"}).json()["id"] != database
    assert server.http.delete(f"/v1/databases/{database}").status_code == 204
    assert file.exists()


def test_a_locked_database_is_explained(server, planted, data_folder):
    with duckdb.connect(shutil.copy(planted.database, data_folder / "busy.duckdb")):
        error = error_of(server.http.post("/v1/databases", json={"path": "busy.duckdb"}), 409)
    assert error["code"] == "database_locked"
    assert str(data_folder) not in error["message"]


def test_no_path_leads_out_of_the_data_folder(server, planted, data_folder):
    outside = Path(planted.database)
    (data_folder / "link.duckdb").symlink_to(outside)
    (data_folder / "up").symlink_to(outside.parent)
    for path in (outside, os.path.relpath(outside, data_folder), "link.duckdb", f"up/{outside.name}", "", "a\0b"):
        assert "data folder" in error_of(server.http.post("/v1/databases", json={"path": str(path)}), 404)["message"]


def test_a_task_is_never_a_file_on_the_server(server, subject, tmp_path):
    (tmp_path / "task.yaml").write_text("entity: studies\n")
    error = error_of(server.http.post("/v1/explanations", json=subject | {"task": str(tmp_path / "task.yaml")}), 404)
    assert "Unknown task" in error["message"]


def test_a_pickle_that_wants_to_run_code_is_refused(server, subject, tmp_path):
    import torch

    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    torch.save({"weight": Payload()}, tmp_path / "state_dict.pt")
    files = {
        "state_dict": (tmp_path / "state_dict.pt").read_bytes(),
        "stypes": b'{"studies": {"phase": "categorical"}}',
    }
    response = server.http.post("/v1/models", data={"database": subject["database"], "task": "label"}, files=files)
    assert "`state_dict`" in error_of(response, 422)["message"]
    error_of(server.send_file("models", tmp_path / "state_dict.pt"), 422)
    assert not (tmp_path / "ran").exists()


def test_a_small_checkpoint_of_a_huge_network_is_refused(server, subject, tmp_path):
    import torch

    torch.save({"head.lins.0.weight": torch.zeros(1).expand(10**6, 10**6)}, tmp_path / "state_dict.pt")
    files = {"state_dict": (tmp_path / "state_dict.pt").read_bytes(), "stypes": b"{}"}
    response = server.http.post("/v1/models", data={"database": subject["database"], "task": "label"}, files=files)
    assert "WHYVIEW_MAX_PARAMETERS" in error_of(response, 422)["message"]


@pytest.mark.slow
def test_a_relbench_checkpoint_is_imported_and_explained(server, shared, f1):
    from whyview.client import Client

    folder = shared / "models" / "f1-driver-dnf"
    files = (f1, "driver-dnf", folder / "state_dict.pt", folder / "stypes.json")
    with Client(server.url) as client:
        model = client.import_model(*files, neighbors=[64, 32], verify=folder / "val_outputs.csv")
        assert "fastestLap" in " ".join(server.http.get(f"/v1/models/{model}").json()["warnings"])
        assert server.http.delete(f"/v1/models/{model}").status_code == 204
        model = client.import_model(*files, neighbors=[64, 32], verify=folder / "val_outputs.csv")
        result = client.explain(f1, model, "driver-dnf", max_size=3, **QUICK)
    assert 0 < result.size <= 3
    assert result.deviation.mean < result.empty_deviation.mean
