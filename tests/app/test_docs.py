"""The docs name everything that is public, their links lead somewhere, and their commands run."""

import os
import re
import runpy
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from service.harness import shop_files

import whyview
from whyview.cli import build_parser

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["cli.md", "settings.md", "http.md"])
def test_the_generated_tables_are_those_of_the_code(name):
    regenerated = runpy.run_path(str(ROOT / "docs" / "generate.py"))["regenerated"]
    assert regenerated(page(name)) == page(name), "run `python docs/generate.py`"
    assert regenerated(stale := page(name).replace("\n| `", "\n| `stale")) != stale


def test_every_command_and_flag_is_documented():
    (commands,) = (action.choices for action in build_parser()._actions if isinstance(action.choices, dict))
    for name, parser in commands.items():
        assert f"`{name}" in page("cli.md")
        flags = {flag for action in parser._actions for flag in action.option_strings} - {"-h", "--help"}
        assert [flag for flag in flags if not re.search(f"{flag}(?![a-z-])", page("cli.md"))] == [], name


def test_every_public_name_and_result_field_is_documented():
    assert [
        name for name in (*whyview.__all__, *whyview.Result.model_fields) if f"`{name}" not in page("python.md")
    ] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        file = path.parent / target if target else path
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("README.md", ["days_late", "Keep what these views show"]),
        ("docs/tutorial.md", ["val_roc_auc 1.0", "ALARM (column-leak): customers.billing_state", "days_late", "PASS"]),
        ("docs/cli.md", ["category = 'A'", "retrained on the views"]),
        ("docs/python.md", ["['reviews.rating', 'join reviews.study_id'] 0.00", "Without it: 0."]),
        ("docs/extending.md", ["['studies.enrollment'] 0.0"]),
        ("docs/data.md", []),
        ("docs/feature-models.md", ["ALARM (future-row)", "all_star_games", "number of AllstarFull rows"]),
        ("docs/tasks.md", ["2024-11-01      1,421  0.682"]),
        ("docs/distill.md", ["The prediction for entity 7", "R² is"]),
    ],
)
def test_the_commands_run(name, expected, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    printed = run_blocks(name, tmp_path)
    assert [text for text in expected if text not in printed] == [] and list(tmp_path.rglob("*.duckdb"))


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("jq") or os.environ.get("CI")), reason="needs jq")
@pytest.mark.parametrize(("name", "written"), [("docs/http.md", "views.sql"), ("docs/dashboard.md", "report.html")])
def test_the_commands_for_a_server_run(name, written, shared, imported, tmp_path):
    shutil.copytree(shared / "models" / "f1-driver-dnf", tmp_path / "work", copy_function=shutil.copyfile)
    (tmp_path / "work").chmod(0o755)
    for source, target in zip(imported("f1-driver-dnf"), ("f1.duckdb", "dnf.whyview"), strict=False):
        shutil.copy(source, tmp_path / "work" / target)
    for file, content in (shop_files() | {"churn.yaml": b"entity: customers\nlabel: churned\n"}).items():
        (tmp_path / "work" / file).write_bytes(content)
    printed = run_blocks(name, tmp_path / "work")
    assert '"error"' not in printed and "\nnull\n" not in f"\n{printed}"
    assert "why_results" in (tmp_path / "work" / written).read_text(encoding="utf-8")


def run_blocks(name, folder):
    """What a page's sh and python blocks print, run in order in one shell. A server gets a free port."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = str(listener.getsockname()[1])
    text = (ROOT / name).read_text(encoding="utf-8").replace(":8000", f":{port}")
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", text, re.M | re.S)
    script = "trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n"
    script += "".join(code if kind == "sh" else f"python <<'BLOCK'\n{code}BLOCK\n" for kind, code in blocks)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "WHYVIEW_PORT": port}
    done = subprocess.run(
        ["bash", "-euc", script], cwd=folder, env=environment, capture_output=True, text=True, check=False, timeout=900
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
