"""The cache of cells by row id."""

import numpy as np
import pytest

from whyview.sql.graph.row_cache import RowCache


@pytest.mark.parametrize("span", [12, 90, 10**9])
def test_each_row_is_fetched_once_whether_the_known_ids_are_dense_or_sparse(span):
    random, fetched = np.random.default_rng(span), []
    cache = RowCache(lambda rows: fetched.extend(rows) or {"twice": 2 * rows})
    for count in [span % 100, 1, 30, 0, 5, 200, 7, 40]:
        wanted = random.integers(0, span + count, count)
        assert cache.get(wanted)["twice"].tolist() == (2 * wanted).tolist()
    assert len(fetched) == len(set(fetched))
