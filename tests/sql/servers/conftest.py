"""One PostgreSQL and one MariaDB, with a new database for each test."""

import itertools
import os
from dataclasses import dataclass

import pytest

from support import servers
from support.mysql import mysql as start_mysql

_numbers = itertools.count()


@dataclass(frozen=True)
class Source:
    server: servers.Running
    name: str

    @property
    def url(self):
        return self.server.url(self.name)

    @property
    def is_postgres(self):
        return self.server.scheme == "postgresql"

    def run(self, script):
        return self.server.run(self.name, script)


def _running(start):
    if not os.environ.get("WHYVIEW_TEST_SERVERS"):
        pytest.skip(
            "needs PostgreSQL, MariaDB and their extras; .ci/sources installs them and sets WHYVIEW_TEST_SERVERS"
        )
    with start() as running:
        yield running


@pytest.fixture(scope="session")
def postgres_server():
    yield from _running(servers.postgres)


@pytest.fixture(scope="session")
def mariadb_server():
    yield from _running(servers.mariadb)


@pytest.fixture(scope="session")
def mysql_server():
    yield from _running(start_mysql)


@pytest.fixture
def postgres(postgres_server):
    source = Source(postgres_server, f"db{next(_numbers)}")
    postgres_server.run("postgres", f"CREATE DATABASE {source.name}")
    source.run("ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO reader")
    source.run("ALTER DEFAULT PRIVILEGES GRANT USAGE ON SCHEMAS TO reader")
    return source


@pytest.fixture
def mariadb(mariadb_server):
    source = Source(mariadb_server, f"db{next(_numbers)}")
    mariadb_server.run("mysql", f"CREATE DATABASE {source.name}; GRANT SELECT ON {source.name}.* TO reader")
    return source


@pytest.fixture
def mysql(mysql_server):
    source = Source(mysql_server, f"db{next(_numbers)}")
    mysql_server.run("mysql", f"CREATE DATABASE {source.name}; GRANT SELECT ON {source.name}.* TO reader")
    return source


@pytest.fixture(params=["postgres", "mariadb"])
def source(request):
    return request.getfixturevalue(request.param)
