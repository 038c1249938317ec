"""Every flag, Python parameter, route and JSON field of a release is still there."""

import json
from contextlib import closing
from types import SimpleNamespace

import pytest
from formats.surface import commands, lost_calls, lost_flags, lost_http

import whyview
from whyview.cli import build_parser
from whyview.service.http.app import create_app
from whyview.service.http.routes import operations
from whyview.service.settings import Settings
from whyview.service.storage.store import open_store
from whyview.service.workers.dispatch import Dispatcher


def read(release, name):
    return json.loads((release / f"{name}.json").read_bytes())


@pytest.fixture
def surface(first_release):
    return read(first_release, "surface")


@pytest.fixture
def openapi(first_release):
    return read(first_release, "openapi")


def current_openapi(folder):
    with closing(open_store(Settings(workspace=folder / "workspace"))) as store:
        return create_app(store, Dispatcher(store)).openapi()


def audit_request(document):
    return document["paths"]["/v1/audits"]["post"]["requestBody"]["content"]["application/json"]["schema"]


def test_every_flag_is_there(release):
    assert lost_flags(read(release, "surface")["cli"], build_parser()) == []


def test_every_python_parameter_is_there(release):
    surface = read(release, "surface")
    assert lost_calls(surface["python"], whyview) == []
    assert lost_calls(surface["client"], whyview.Client) == []
    # A release lists functions only.
    classes = {"Audit", "Client", "Comparison", "Difference", "Distillation", "Result", "Retraining", "WhyviewError"}
    assert {*classes, *surface["python"]} <= set(whyview.__all__)


def test_every_route_and_field_is_there(release, tmp_path):
    released, current = read(release, "openapi"), current_openapi(tmp_path)
    assert lost_http(released, current) == []
    # Generated clients name their classes after these.
    assert set(released["components"]["schemas"]) <= set(current["components"]["schemas"])


def test_a_removed_flag_or_command_is_noticed(surface):
    parser = build_parser()
    del commands(parser)["explain"]._option_string_actions["--keep"]
    del commands(parser)["export"]
    expected = ["explain --keep", "export --dbt", "export --dialect", "export --help"]
    assert lost_flags(surface["cli"], parser) == expected


@pytest.mark.parametrize(
    ("function", "lost"),
    [
        (lambda views, dialect: None, ["export(dbt)"]),
        (lambda views, dbt, dialect: None, ["export(dbt) has moved", "export(dialect) has moved"]),
        (lambda views, dialect, dbt, schema: None, ["export(schema) is now required"]),
        (lambda views, dialect, dbt, schema=None, **more: None, []),
        (None, ["export"]),
    ],
)
def test_a_changed_function_is_noticed(surface, function, lost):
    owner = SimpleNamespace(export=function) if function else SimpleNamespace()
    assert lost_calls({"export": surface["python"]["export"]}, owner) == lost


def test_a_removed_route_is_noticed(openapi, tmp_path, monkeypatch):
    monkeypatch.setattr(operations.router, "routes", [r for r in operations.router.routes if r.path != "/readyz"])
    lost = lost_http(openapi, current_openapi(tmp_path))
    assert lost[0] == "GET /readyz" and all(line.startswith("GET /readyz") for line in lost)


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        (lambda d: audit_request(d)["properties"].pop("forbid"), "POST /v1/audits request application/json .forbid"),
        (lambda d: audit_request(d)["properties"]["split"]["enum"].remove("test"), ".split = test"),
        (lambda d: audit_request(d)["required"].append("seed"), "now requires seed"),
        (lambda d: d["paths"]["/v1/audits"]["post"]["parameters"].clear(), "POST /v1/audits query wait"),
        (lambda d: d["components"]["schemas"]["Estimate"]["properties"].pop("stderr"), ".result.deviation.stderr"),
        (lambda d: d["components"]["schemas"]["View"]["properties"]["sql"].update(type="array"), "[].sql as string"),
    ],
)
def test_a_changed_field_is_noticed(openapi, tmp_path, change, lost):
    document = current_openapi(tmp_path)
    change(document)
    assert any(line.endswith(lost) for line in lost_http(openapi, document))


def test_additions_are_no_loss(openapi, tmp_path):
    document = current_openapi(tmp_path)
    fields = audit_request(document)["properties"]
    fields["split"]["enum"].append("recent")
    fields["tolerance"] = {"anyOf": [{"type": "number"}, {"type": "null"}]}
    fields["window"] = {"type": "object", "properties": {"days": {"type": "integer"}}, "required": ["days"]}
    assert lost_http(openapi, document) == []
