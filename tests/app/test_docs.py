"""The docs name everything that is public, their links lead somewhere, and their commands run."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import whyview
from whyview.cli import build_parser

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_every_command_and_flag_is_documented():
    (commands,) = (action.choices for action in build_parser()._actions if isinstance(action.choices, dict))
    for name, parser in commands.items():
        assert f"`{name}" in page("cli.md")
        where = page("settings.md") + page("deployment.md") if name in ("serve", "worker") else page("cli.md")
        flags = {flag for action in parser._actions for flag in action.option_strings} - {"-h", "--help"}
        assert [flag for flag in flags if not re.search(f"{flag}(?![a-z-])", where)] == [], name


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
        ("docs/python.md", ["1 column and 1 join"]),
    ],
)
def test_the_commands_run(name, expected, tmp_path):
    """Blocks marked sh or python are run in order, in one folder."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", (ROOT / name).read_text(encoding="utf-8"), re.M | re.S)
    printed = ""
    for kind, code in blocks:
        command = ["bash", "-euc", code] if kind == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0, f"{code}\n{done.stderr}"
        printed += done.stdout
    assert [text for text in expected if text not in printed] == []
