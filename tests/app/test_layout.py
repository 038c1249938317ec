"""Imports point down the list app, explainers, models, sql; and torch is imported only where it is needed."""

import ast
import subprocess
import sys
import tomllib
from graphlib import CycleError, TopologicalSorter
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
        "def f():\n from whyview.explainers.measuring.study import Job",
        "from ..models import x",
        "importlib.import_module('whyview.api')",
    ],
)
def test_the_check_notices(source):
    assert list(violations("sql", source))


def module_name(file):
    parts = file.relative_to(ROOT).with_suffix("").parts
    return ".".join(["whyview", *parts[parts[0] == "app" :]]).removesuffix(".__init__")


SOURCES = {module_name(file): file for layer in LAYERS for file in (ROOT / layer).rglob("*.py")}


def sort_by_imports(sources):
    """Lazy imports count. Those of `whyview` itself do not: it only lists the public names."""
    needs = {
        module: {name if name in sources else name.rpartition(".")[0] for name in imported_names(source)} - {module}
        for module, source in sources.items()
        if module != "whyview"
    }
    return list(TopologicalSorter(needs).static_order())


def test_no_import_goes_in_a_circle():
    assert set(sort_by_imports({module: file.read_text() for module, file in SOURCES.items()})) >= set(SOURCES)
    with pytest.raises(CycleError):
        sort_by_imports({"a": "from b import x", "b": "def f():\n import a"})


def test_only_the_entry_point_imports_the_cli():
    for module, file in SOURCES.items():
        if not module.startswith(("whyview.cli", "whyview.__main__")):
            assert not [name for name in imported_names(file.read_text()) if f"{name}.".startswith("whyview.cli.")], (
                module
            )


def test_every_package_is_small_and_says_what_it_holds():
    for start in (file for file in SOURCES.values() if file.name == "__init__.py"):
        assert ast.get_docstring(ast.parse(start.read_text())), start
        assert len(list(start.parent.glob("*.py"))) <= 16, start.parent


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
