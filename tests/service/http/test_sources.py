"""From uploaded files to a trained model, with no command line."""

import gzip
import io
import sqlite3
import zipfile
from contextlib import closing

import pandas as pd
import psutil
import pytest
from service.harness import QUICK, error_of, shop_files

import whyview
from support import shoppers
from support.relbench_model import pretend_to_train, write_dataset

TASK = "# Who leaves?\nname: churn\nentity: customers\nlabel: churned\n"
FILES = shop_files()


def send(server, files):
    return server.http.post("/v1/sources", files=[("file", pair) for pair in files.items()])


def source_of(server, files):
    response = send(server, files)
    assert response.status_code == 200, response.text
    return response.json()["id"]


def zipped(files):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return sink.getvalue()


def frames():
    return {name.removesuffix(".csv"): pd.read_csv(io.BytesIO(content)) for name, content in FILES.items()}


def as_sqlite():
    with closing(sqlite3.connect(":memory:")) as connection:
        for name, frame in frames().items():
            frame.to_sql(name, connection, index=False)
        return connection.serialize()


def tables_of(server, job):
    schema = server.http.get(f"/v1/databases/{job['result']['database']}/schema").json()
    return {table["name"]: table for table in schema["tables"]}


@pytest.fixture(scope="module")
def source(server):
    return source_of(server, FILES)


@pytest.fixture(scope="module")
def proposal(server, source):
    return server.result({"source": source}, "inspections")["result"]


@pytest.fixture(scope="module")
def loaded(server, source, proposal):
    return server.result({"source": source, "schema_file": proposal["text"], "name": "Shop"}, "loads")


def test_a_source_is_its_tables_whatever_else_comes_with_them(server, source):
    others = {"README.md": b"# Shop", "manifest.yaml": b"tables: {}"}
    again = send(server, others | {f"../../{name}": FILES[name] for name in reversed(FILES)}).json()
    assert (again["id"], [file["name"] for file in again["files"]]) == (source, ["customers.csv", "orders.csv"])
    assert again["left_out"] == ["README.md", "manifest.yaml"]
    kept = server.workspace / "artifacts" / "sources" / source
    assert {path.name: path.read_bytes() for path in kept.iterdir()} == FILES


def test_keys_and_times_are_proposed_with_their_evidence(proposal):
    orders = proposal["document"]["tables"]["orders"]
    assert (orders["primary_key"], orders["time_column"]) == ("order_id", "ordered_at")
    assert orders["foreign_keys"] == [{"columns": "customer_id", "parent": "customers"}]
    (link,) = (each for each in proposal["evidence"] if each["about"] == "foreign_key")
    assert (link["table"], link["columns"], link["parent"]) == ("orders", ["customer_id"], "customers")
    assert link["reason"] in proposal["text"]


def test_the_edited_proposal_is_what_gets_loaded(server, source, proposal, loaded):
    assert tables_of(server, loaded)["orders"]["time_column"] == "ordered_at"
    assert server.http.get(f"/v1/databases/{loaded['result']['database']}").json()["name"] == "Shop"

    tables = proposal["document"]["tables"]
    edited = {"tables": tables | {"orders": tables["orders"] | {"time_column": None}}}
    edited["tasks"] = {"churn": {"entity": "customers", "label": "churned"}}
    job = server.result({"source": source, "schema_file": edited}, "loads")
    assert tables_of(server, job)["orders"]["time_column"] is None
    assert server.http.get(f"/v1/databases/{job['result']['database']}").json()["tasks"] == ["churn"]


@pytest.mark.parametrize(
    "files",
    [
        lambda: {"shop.zip": zipped({f"shop/{name}": content for name, content in FILES.items()})},
        lambda: {"shop.db": as_sqlite()},
        lambda: {f"{name}.parquet": frame.to_parquet() for name, frame in frames().items()},
        lambda: {f"{name}.gz": gzip.compress(content) for name, content in FILES.items()},
    ],
    ids=["zip", "sqlite", "parquet", "gzip"],
)
def test_each_format_loads_and_says_what_was_assumed(server, files):
    job = server.result({"source": source_of(server, files())}, "loads")
    assert {name: table["rows"] for name, table in tables_of(server, job).items()} == {"customers": 200, "orders": 600}
    said = " ".join(job["result"]["warnings"])
    assert "customer_id refers to customers" in said and "whyview inspect" not in said


def test_a_model_is_trained_on_a_task_in_yaml_and_explained(server, loaded):
    database = loaded["result"]["database"]
    fields = {"database": database, "epochs": "30", "neighbors": "4,2", "name": "First try"}
    sent = server.http.post("/v1/trainings", data=fields, files={"task": ("churn.yaml", TASK.encode("utf-16"))})
    job = server.ended(sent.json()["id"])
    assert (job["task"], job["options"]) == ("churn", {"epochs": 30, "neighbors": [4, 2]})
    assert job["result"]["metrics"]["val_roc_auc"] > 0.9

    model = server.http.get(f"/v1/models/{job['result']['model']}").json()
    assert (model["name"], model["made_from"]) == ("First try", {"database": database, "task": TASK})
    explained = server.result(model["made_from"] | QUICK | {"model": model["id"]})
    assert "customers.plan" in explained["result"]["columns"]


def test_duckdb_gets_half_of_the_workers_memory_to_load_and_to_train(server, source, loaded):
    half = psutil.virtual_memory().total * 3 // 8
    limit = "parse_formatted_bytes(current_setting('memory_limit'))::BIGINT"
    query = f"SELECT customer_id, churned FROM customers WHERE {limit} < {half} * 1.01"
    task = {"entity": "customers", "label": "churned", "query": query}
    stored = server.result({"source": source, "schema_file": {"tasks": {"bounded": task}}}, "loads")["result"]
    for subject in (
        {"database": stored["database"], "task": "bounded"},
        {"database": loaded["result"]["database"], "task": task},
    ):
        assert server.result(subject | {"epochs": 1}, "trainings")["result"]["metrics"]


def test_a_recommender_is_trained_and_one_pair_is_explained(server, tmp_path):
    path, task = shoppers.shop(tmp_path, "again", customers=40, products=20)
    item = int(whyview.instances(path, task).query("customer == 3")["product"].iloc[0][0])
    subject = {"database": server.upload("databases", path), "task": task.read_text()}
    trained = server.result(subject | {"scorer": "id-gnn", "epochs": 1}, "trainings")["result"]
    subject |= {"model": trained["model"], "entity": 3, "samples": 2}
    refused = server.http.post("/v1/explanations", json=subject | {"item": 200})
    assert "products has no row with id = 200. The nearest is" in error_of(refused, 404)["message"]
    result = server.result(subject | {"item": item})["result"]
    assert 1 <= result["rank"] <= shoppers.K and f"product = {item}" in result["evidence"][0]["label"]


def test_a_job_is_run_again_once_what_it_made_is_deleted(server):
    request = {"source": source_of(server, {"customers.csv": FILES["customers.csv"]})}
    first = server.result(request, "loads")
    assert server.submit(request, "loads") == first["id"]
    server.http.delete(f"/v1/databases/{first['result']['database']}")
    second = server.result(request, "loads")
    assert second["id"] != first["id"]

    assert server.http.delete(f"/v1/sources/{request['source']}").status_code == 204
    assert not (server.workspace / "artifacts" / "sources" / request["source"]).exists()
    assert list(tables_of(server, second)) == ["customers"]


@pytest.mark.parametrize(
    ("files", "named"),
    [
        (lambda: {"notes.txt": b"hello"}, "no table in notes.txt"),
        (lambda: {"a.csv": b"x\n1\n", "A.CSV": b"x\n2\n"}, "Two files are named A.CSV"),
        (lambda: {"..": b"x\n1\n"}, "cannot be a file's name"),
        (lambda: {"a" * 300 + ".csv": b"x\n1\n"}, "cannot be a file's name"),
        (lambda: {"shop.db": as_sqlite()[:-4096]}, "shop.db is cut short"),
        (lambda: {"shop.db": as_sqlite(), "more.csv": b"x\n1\n"}, "Upload it by itself"),
        (lambda: {"orders.parquet": frames()["orders"].to_parquet()[:-100]}, "orders.parquet is cut short"),
        (lambda: {"shop.zip": zipped(FILES)[:-100]}, "shop.zip cannot be unpacked"),
        (lambda: FILES | {"f.zip": zipped({"manifest.yaml": "", "db/t.parquet": ""})}, "f.zip is a RelBench dataset"),
        (lambda: {"orders.csv.gz": gzip.compress(FILES["orders.csv"])[:-100]}, "orders.csv.gz cannot be unpacked"),
        (lambda: {"a.zip": zipped({"b.zip": zipped({"c.zip": zipped({"d.zip": zipped(FILES)})})})}, "within 3 others"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_upload_is_refused_by_name_and_leaves_nothing(server, files, named):
    before = server.files()
    assert named in error_of(send(server, files()), 422)["message"]
    assert server.files() == before


@pytest.mark.parametrize("field", ["path", "url"])
def test_a_source_is_never_a_place(server, planted, field):
    error_of(server.http.post("/v1/sources", json={field: str(planted.database)}), 422)
    error_of(server.http.post("/v1/sources", data={field: "x"}, files={"file": ("a.csv", b"x\n1\n")}), 422)
    error_of(server.http.post("/v1/loads", json={"source": str(planted.database.parent)}), 404)


@pytest.mark.parametrize(
    ("schema_file", "named"),
    [
        ("", "the schema file is empty"),
        ("tables:\n\torders: {}", "line 2"),
        ({"tables": {"orders": {"primary_kee": "order_id"}}}, "Did you mean 'primary_key'"),
        ({"tables": {"orders": {"types": {"total": "DECIMAL((SELECT 9), 2)"}}}}, "plain type"),
    ],
)
def test_a_bad_schema_file_is_refused_at_once(server, source, schema_file, named):
    response = server.http.post("/v1/loads", json={"source": source, "schema_file": schema_file})
    assert named in error_of(response, 422)["message"]


def test_a_broken_workbook_fails_with_its_cause(server):
    job = server.ended(server.submit({"source": source_of(server, {"shop.xlsx": zipped(FILES)[:-100]})}, "inspections"))
    assert job["error"]["message"].startswith("shop.xlsx cannot be opened: it is cut short")


def test_a_load_that_fails_names_the_users_files_and_stores_nothing(server, source, tmp_path):
    (tmp_path / "private.csv").write_text("customer_id\n1\n")
    reading = {"entity": "customers", "query": f"SELECT * FROM read_csv('{tmp_path / 'private.csv'}')"}
    before = server.files()
    for schema_file, named in (
        ({"tables": {"orders": {"types": {"total": "DATE"}}}}, "orders.csv"),
        ({"tables": {"orders": {"primary_key": "id"}}}, "The schema file"),
        ({"tasks": {"peek": reading}}, "disabled by configuration"),
    ):
        job = server.ended(server.submit({"source": source, "schema_file": schema_file}, "loads"))
        assert named in job["error"]["message"]
        assert source not in job["error"]["message"] and str(server.workspace) not in job["error"]["message"]
    assert server.files() == before


@pytest.mark.slow
def test_a_checkpoint_is_imported_as_a_job(server, shared, f1):
    folder, fields = shared / "models" / "f1-driver-dnf", {"database": server.upload("databases", f1)}
    files = {"state_dict": (folder / "state_dict.pt").read_bytes(), "stypes": (folder / "stypes.json").read_bytes()}
    sent = server.http.post("/v1/imports", data=fields | {"task": "driver-dnf", "name": "Theirs"}, files=files)
    assert sent.status_code == 202
    made = server.ended(sent.json()["id"])["result"]
    assert "fastestLap" in " ".join(made["warnings"])
    assert server.http.get(f"/v1/models/{made['model']}").json()["made_from"] == fields | {"task": "driver-dnf"}


@pytest.mark.slow
def test_a_checkpoint_with_text_is_imported_only_with_an_allowed_embedder(server, tmp_path):
    pretend_to_train(folder := write_dataset(tmp_path / "forum"), tmp_path)
    fields = {"database": server.upload("databases", whyview.load(folder, tmp_path / "db")), "task": "active"}
    names = {"state_dict": "state_dict.pt", "stypes": "stypes.json", "verify": "outputs.csv"}
    files = {field: (name, (tmp_path / name).read_bytes()) for field, name in names.items()}
    refused = server.http.post("/v1/imports", data=fields | {"embedder": str(tmp_path)}, files=files)
    assert refused.json()["error"]["code"] == "embedder_not_allowed"
    sent = server.http.post("/v1/imports", data=fields | {"embedder": "hash"}, files=files)
    assert server.ended(sent.json()["id"])["status"] == "succeeded"


@pytest.mark.slow
def test_the_demo_is_one_call(server):
    demo = server.ended(server.http.post("/v1/demos").json()["id"])
    made = demo["result"]
    explained = server.ended(made["explanation"])
    assert (explained["model"], explained["options"], explained["status"]) == (made["model"], {}, "succeeded")
    assert "AllstarFull" in explained["summary"]
    assert server.submit({}, "demos") == demo["id"]
    assert server.submit({name: made[name] for name in ("database", "model", "task")}) == explained["id"]
