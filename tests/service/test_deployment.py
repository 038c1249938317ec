"""The Compose file and the docs agree with the product."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from whyview.cli import build_parser
from whyview.service.settings import Settings

ROOT = Path(__file__).parents[2]


def test_the_compose_file_follows_the_compose_schema():
    command = [
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        "docker-compose.yml",
    ]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_each_container_is_watched_and_is_not_root():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    for service in services.values():
        assert service["healthcheck"]["test"]
        assert service["user"] not in ("root", "0")
    for name in ("api", "worker", "gpu-worker"):
        assert build_parser().parse_args(services[name]["command"][1:]).run
        assert "workspace:/workspace" in services[name]["volumes"]
    assert services["gpu-worker"]["deploy"]["resources"]["reservations"]["devices"][0]["driver"] == "nvidia"


@pytest.mark.slow
def test_the_image_keeps_torch_from_needing_a_compiler():
    variables = dict(re.findall(r"(TORCH_\w+)=(\w+)", (ROOT / "Dockerfile").read_text()))
    ask = "from torch._native.common_utils import check_native_jit_disabled as off; assert off()"
    assert subprocess.run([sys.executable, "-c", ask], env=os.environ | variables).returncode == 0


def test_every_setting_is_documented():
    documented = re.findall(r"^\| `WHYVIEW_(\w+)`", (ROOT / "docs" / "settings.md").read_text(), re.M)
    assert sorted(documented) == sorted(name.upper() for name in Settings.model_fields)


def test_every_route_is_documented(server):
    manual = (ROOT / "docs" / "http.md").read_text()
    for path in server.http.get("/openapi.json").json()["paths"]:
        # The routes of a job are listed once, for explanations.
        general = re.sub(r"^/v1/\w+/(?=\{job_id\}(?!/deletion))", "/v1/explanations/", path)
        assert re.sub(r"\{\w+_id\}", "{id}", general) + "`" in manual
