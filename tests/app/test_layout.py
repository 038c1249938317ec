"""Imports point down the list app, explainers, models, sql; and torch is imported only where it is needed."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import whyview

ROOT = Path(__file__).resolve().parents[2]
LAYERS = ["app", "explainers", "models", "sql"]


def imported_names(source):
    """Every module that `source` imports, at any depth and in any form."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and "import_module" in ast.unparse(node.func):
            yield ast.unparse(node.args[0]).lstrip("f").strip("'")


def violations(layer, source):
    for name in imported_names(source):
        top, _, rest = name.partition(".")
        target = rest.partition(".")[0] if rest.partition(".")[0] in LAYERS else "app"
        upward = top == "whyview" and LAYERS.index(target) < LAYERS.index(layer)
        if upward or top in ("", *LAYERS) or (layer == "sql" and name.startswith(("torch", "relbench.modeling"))):
            yield name


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    files = list((ROOT / layer).rglob("*.py"))
    assert len(files) > 5
    assert [(file.name, name) for file in files for name in violations(layer, file.read_text())] == []


@pytest.mark.parametrize(
    "source",
    [
        "import torch",
        "from whyview import models",
        "import whyview",
        "def f():\n from whyview.explainers.job import Job",
        "from ..models import x",
        "importlib.import_module('whyview.api')",
    ],
)
def test_the_check_notices(source):
    assert list(violations("sql", source))


def test_help_and_all_of_sql_start_without_torch():
    script = """
import pkgutil, sys, importlib, whyview.sql, whyview.cli
for module in pkgutil.walk_packages(whyview.sql.__path__, "whyview.sql."):
    importlib.import_module(module.name)
whyview.cli.main([])
sys.exit("torch" in sys.modules)"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "explain" in done.stdout


def test_the_package_list_has_every_folder():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = [file.parent.relative_to(ROOT).parts for layer in LAYERS for file in (ROOT / layer).rglob("__init__.py")]
    assert set(listed) == {".".join(["whyview", *parts[parts[0] == "app" :]]) for parts in folders}


def test_every_public_name_exists():
    assert all(callable(getattr(whyview, name)) for name in whyview.__all__)
