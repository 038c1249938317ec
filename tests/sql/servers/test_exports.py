"""Exported views and distillations give on each server what they give in DuckDB."""

import pytest

from support.export_rules import *  # noqa: F403


@pytest.fixture(params=["postgres", "mariadb", "mysql"])
def system(request):
    return request.getfixturevalue(request.param)
