"""Seeded results stay as they were recorded."""

import json

import pytest
from formats import pinned


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("pinned")


@pytest.mark.slow
@pytest.mark.parametrize("job", pinned.JOBS)
def test_a_seeded_result_is_as_recorded(folder, job):
    recorded = json.loads(pinned.RECORD.read_text())[job]
    close = [each if isinstance(each, str | bool) else pytest.approx(each, rel=1e-3, abs=1e-4) for each in recorded]
    assert pinned.figures(pinned.run(folder, job)) == close
