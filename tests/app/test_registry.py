"""Everything that offers an analysis follows from its one entry."""

import inspect
import json
import pickle
import subprocess
import sys

import pytest
from service.harness import Server

import whyview
from support import toy_analysis
from whyview.cli import main
from whyview.registry import ANALYSES

PROGRAM = """
import json, sys, whyview, whyview.cli
url, database, model, task = sys.argv[1:]
command = ["tally", database, "--model", model, "--task", task]
with whyview.Client(url) as client:
    print(client.tally(database, model, task, bonus=1).instances)
whyview.cli.main([*command, "--bonus", "2", "--server", url])
print("torch" in sys.modules, "tally" in whyview.__all__)
print(whyview.tally(database, model, task, bonus=3).instances)
whyview.cli.main([*command, "--bonus", "4"])
print(whyview.cli.main([*command, "--bonus", "-1"]))
whyview.cli.main(["tally", "--help"])
"""


def python(*arguments):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
def test_an_analysis_in_one_file_is_reached_by_command_python_http_and_client(shop, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", toy_analysis.install(tmp_path))
    count = len(whyview.instances(shop.database, shop.task))
    with Server(tmp_path) as server:
        printed = python("-c", PROGRAM, server.url, *shop).stdout
        request = server.subject(shop) | {"task": shop.task}
        job = server.result(request | {"bonus": 5}, "tallies")
        assert server.http.post("/v1/tallies", json=request | {"bonus": -1}).status_code == 422
        assert "Tally" in server.http.get("/openapi.json").json()["components"]["schemas"]
        kinds = json.loads(server.http.get("/static/kinds.js").text.partition("=")[2].rstrip(";\n"))
    sentence = "churn has {} instances.".format
    expected = [str(count + 1), sentence(count + 2), "False True", str(count + 3), sentence(count + 4), "2"]
    assert printed.splitlines()[:6] == expected and "100% cheating" in printed
    assert (job["result"]["instances"], job["summary"], job["options"]) == (
        count + 5,
        sentence(count + 5),
        {"bonus": 5},
    )
    assert kinds["tally"]["inForm"]
    assert [control["label"] for control in kinds["tally"]["more"]] == ["Split", "Extra instances"]


def test_an_installed_analysis_that_cannot_be_loaded_leaves_the_others(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", toy_analysis.install(tmp_path, "toy_analysis:MISSING"))
    done = python("-m", "whyview", "--help")
    assert "toy_analysis:MISSING cannot be loaded" in done.stderr and "explain" in done.stdout


def test_a_function_that_is_made_from_an_entry_is_like_one_that_is_written():
    signature = inspect.signature(whyview.score)
    assert list(signature.parameters) == ["database", "model", "task", "views", "device", "progress", "options"]
    assert signature.return_annotation is whyview.Result
    assert whyview.score.__doc__.startswith(ANALYSES["score"].sentence) and "samples: " in whyview.score.__doc__
    assert pickle.loads(pickle.dumps(whyview.score)) is whyview.score
    with pytest.raises(TypeError, match="views"):
        whyview.score("database", "model", "task")


@pytest.mark.parametrize("option", ["item", "entity", "at"])
def test_an_audit_does_not_offer_one_prediction_and_says_why(shop, capsys, option):
    command = ["audit", str(shop.database), "--model", str(shop.model), "--task", shop.task]
    assert main([*command, f"--{option}", "1"]) == 2
    assert "an audit looks at a model as a whole" in capsys.readouterr().err
    with pytest.raises(whyview.WhyviewError, match="as a whole"):
        whyview.audit(*shop, **{option: 1})
    with pytest.raises(SystemExit):
        main(["audit", "--help"])
    assert f"--{option}" not in capsys.readouterr().out and f" {option}: " not in whyview.audit.__doc__
