"""Exported views and distillations give on SQLite what they give in DuckDB."""

import pytest

from support.export_rules import *  # noqa: F403
from support.other_systems import SQLite


@pytest.fixture
def system():
    return SQLite()
