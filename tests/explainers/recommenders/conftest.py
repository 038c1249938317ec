from functools import cache

import pytest

import whyview
from support import shoppers


@pytest.fixture(scope="session")
def shop_of(tmp_path_factory):
    """Gives the database and the task of a small shop that follows a rule."""
    return cache(lambda rule: shoppers.shop(tmp_path_factory.mktemp(rule), rule, customers=60, products=40))


@pytest.fixture(scope="session")
def network(shop_of):
    """Gives the first three arguments of `explain`, for a network of one kind after a few steps."""

    @cache
    def trained(scorer):
        database, task = shop_of("category")
        return database, whyview.train(database, task, database.with_name(scorer), scorer=scorer, epochs=3), task

    return trained
