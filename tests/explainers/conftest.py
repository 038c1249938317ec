from functools import cache

import pytest

import whyview


@pytest.fixture(scope="session")
def scenario(tmp_path_factory):
    """Gives (database, model, task) for a planted scenario and a seed, trained with default options."""
    folder = tmp_path_factory.mktemp("scenarios")

    @cache
    def trained(name, seed=0):
        database = whyview.generate(name, folder / f"{name}-{seed}.duckdb", seed)
        return database, whyview.train(database, "label", folder / f"{name}-{seed}.whyview", seed=seed), "label"

    return trained
