"""Exported views and distillations give on each server what they give in DuckDB."""

import numpy as np
import pytest

from support.aggregates import RULES, shop
from support.export_rules import *  # noqa: F403
from support.other_systems import assert_same_views
from whyview.sql.aggregates.aggregate import Aggregate
from whyview.sql.aggregates.joins import Target
from whyview.sql.aggregates.shapes import Curve
from whyview.sql.aggregates.views import Additive, views
from whyview.sql.catalog.paths import all_paths
from whyview.sql.database import Database
from whyview.sql.tasks.instances import find_task
from whyview.sql.views.write import script


@pytest.fixture(params=["postgres", "mariadb", "mysql"])
def system(request):
    return request.getfixturevalue(request.param)


def test_a_forecasts_instances_need_no_copy_on_postgres(postgres, tmp_path):
    path = shop(tmp_path / "shop.duckdb", RULES["recent"], customers=40)
    (tmp_path / "t.yaml").write_text(
        "entity: customers\nforecast: {count: orders, within: 30 days}\namong: {count: orders, last: 9 days, is: '> 0'}"
    )
    with Database(path) as database:
        target = Target.of(database, find_task(database, tmp_path / "t.yaml"))
    orders = Aggregate(all_paths("customers", target.catalog.foreign_keys, 1)[1], "count")
    sql = script(views(target, Additive(np.zeros(1), {orders: Curve((0.0, 9.0), np.eye(2, 1), np.zeros(1))})))
    assert "split" not in sql and min(assert_same_views(postgres, path, sql)) > 40
