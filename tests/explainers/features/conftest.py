import pytest

from support import feature_models


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    return feature_models.shop(tmp_path_factory.mktemp("store") / "store.duckdb")
