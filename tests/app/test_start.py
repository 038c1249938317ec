"""A bundle of the built-in network is explained without the libraries that built it."""

import json
import subprocess
import sys

import pytest

HEAVY = {"relbench", "scipy", "sklearn", "sympy", "torch._dynamo", "torch_frame", "torch_geometric"}

SCRIPT = """
import json, sys, whyview.cli
status = whyview.cli.main(sys.argv[1:])
print(json.dumps(list(sys.modules)))
sys.exit(status)"""


def heavy_modules_after_explain(subject, *flags):
    arguments = ["explain", subject.database, "--model", subject.model, "--task", subject.task, *flags]
    done = subprocess.run([sys.executable, "-c", SCRIPT, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return HEAVY & set(json.loads(done.stdout.splitlines()[-1]))


@pytest.mark.parametrize("flags", [(), ("--language", "join-projection-selection", "--format", "html")], ids=" ".join)
def test_the_fast_engine_loads_none(shop, flags):
    assert heavy_modules_after_explain(shop, *flags) == set()


@pytest.mark.slow
def test_nor_on_an_imported_checkpoint(imported):
    assert heavy_modules_after_explain(imported("f1-driver-dnf")) == set()


@pytest.mark.slow
def test_the_plain_engine_loads_them_when_asked_for(shop):
    assert heavy_modules_after_explain(shop, "--engine", "plain", "--max-size", 1) >= {"torch_frame", "torch_geometric"}
