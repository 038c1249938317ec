"""openapi-python-client reads the whole OpenAPI document, and what it generates works."""

import json
import os
import subprocess
import zipfile
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
from service.harness import Server, shop_files

GENERATOR = os.environ.get("WHYVIEW_TEST_GENERATOR")

pytestmark = pytest.mark.skipif(not GENERATOR, reason="needs openapi-python-client, which .ci/service installs")


def test_a_generated_client_goes_from_an_upload_to_views_and_every_download(tmp_path):
    tools, out = Path(GENERATOR).absolute() / "bin", tmp_path / "out"
    out.mkdir()
    for name, content in (shop_files() | {"settings.yaml": b"post_hooks: []"}).items():
        (tmp_path / name).write_bytes(content)
    with Server(tmp_path, token="sesame") as server:
        (tmp_path / "openapi.json").write_bytes(server.http.get("/openapi.json").content)
        flags = "--path openapi.json --config settings.yaml --meta none --output-path generated --fail-on-warning"
        subprocess.run([tools / "openapi-python-client", "generate", *flags.split()], cwd=tmp_path, check=True)
        journey = [tools / "python", Path(__file__).with_name("generated_journey.py"), server.url, "sesame", tmp_path]
        subprocess.run(journey, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True)

    assert (out / "events").read_text().startswith("event: finished\ndata: {")
    for noun in ("explain", "job"):
        rows = json.loads((out / f"{noun}.json").read_bytes())["rows"]
        assert len(rows) == 5 and "plan" in rows[0]
        assert pyarrow.csv.read_csv(out / f"{noun}.csv").to_pylist() == rows
        assert pyarrow.parquet.read_table(out / f"{noun}.parquet").to_pylist() == rows
        assert pa.ipc.open_stream((out / f"{noun}.arrow").read_bytes()).read_all().to_pylist() == rows
        assert any(name.endswith("why_customers.sql") for name in zipfile.ZipFile(out / f"{noun}.zip").namelist())
        assert "why_customers" in (out / f"{noun}.html").read_text()
        with duckdb.connect(out / "shop.duckdb") as connection:
            connection.execute((out / f"{noun}.sql").read_text())
            assert connection.sql("FROM why_customers ORDER BY ALL LIMIT 5").to_arrow_table().to_pylist() == rows
