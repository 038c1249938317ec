"""One real server with one worker, shared by the tests that do not break it."""

import pytest
from service.harness import FOREVER, QUICK, Server, altered


@pytest.fixture(scope="package")
def data_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("data")


@pytest.fixture(scope="package")
def server(tmp_path_factory, data_folder):
    settings = {"data_folder": data_folder, "cors_origins": "https://dashboard.example", "readers": 2}
    with Server(tmp_path_factory.mktemp("server"), **settings) as running:
        yield running


@pytest.fixture(scope="package")
def subject(server, planted):
    return server.subject(planted)


@pytest.fixture(scope="package")
def explained(server, subject):
    """A job that has succeeded."""
    return server.result(subject | QUICK)


@pytest.fixture(scope="package")
def endless(planted, tmp_path_factory):
    """The planted database with a task "endless", whose query never returns and so reports no progress."""
    out = tmp_path_factory.mktemp("endless") / "endless.duckdb"
    return altered(planted.database, out, tasks={"endless": f"SELECT * FROM ({{}}) AS q WHERE {FOREVER}"})
