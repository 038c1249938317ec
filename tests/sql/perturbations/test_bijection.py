import duckdb
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.perturbations.bijection import MAX_SIZE, bijection, key_list, permute, round_keys


@settings(max_examples=60)
@given(size=st.integers(1, 3000), salt=st.integers(0, MAX_SIZE - 1), seed=st.integers(0, 10**6))
def test_it_is_a_bijection_that_reversed_keys_undo(size, salt, seed):
    keys, positions = round_keys(seed), np.arange(size)
    moved = permute(positions, size, salt, keys)
    assert sorted(moved) == list(positions)
    assert list(permute(moved, size, salt, keys[::-1])) == list(positions)


@pytest.mark.parametrize(("size", "salt"), [(1, 0), (2, 5), (1000, 77), (MAX_SIZE, MAX_SIZE - 1)])
def test_sql_and_numpy_agree(size, salt):
    keys, positions = round_keys("test"), np.unique(np.linspace(0, size - 1, 200, dtype=np.int64))
    moved = bijection(trees.column("i"), exp.Literal.number(size), exp.Literal.number(salt), key_list(keys))
    query = f"SELECT {trees.text(moved)} FROM (SELECT unnest(?::BIGINT[]) AS i)"
    found = [row[0] for row in duckdb.connect().execute(query, [positions.tolist()]).fetchall()]
    assert found == permute(positions, size, salt, keys).tolist()


def test_a_seed_names_the_same_permutation_in_every_release():
    assert permute(np.arange(8), 8, 0, round_keys(0, 0, "hidden", "t")).tolist() == [2, 0, 4, 5, 6, 7, 1, 3]


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_every_permutation_of_a_small_table_is_equally_likely(size):
    found = [tuple(permute(np.arange(size), size, 0, round_keys(seed))) for seed in range(1500)]
    counts = np.unique(found, axis=0, return_counts=True)[1]
    assert len(counts) == np.prod(np.arange(1, size + 1))
    assert chisquare(counts).pvalue > 1e-3


def test_groups_under_the_same_keys_are_permuted_apart():
    groups = np.repeat(np.arange(3000) * 3, 3)
    moved = permute(np.tile(np.arange(3), 3000), 3, groups, round_keys(1)).reshape(-1, 3)
    assert chisquare(np.unique(moved, axis=0, return_counts=True)[1]).pvalue > 1e-3


@pytest.mark.parametrize("size", [2**14, 20_011, 20_000_000])
def test_a_large_table_keeps_no_trace_of_its_order(size):
    positions = np.arange(0, size, max(size // 16_000, 1))
    limit = 4 / np.sqrt(len(positions))
    for seed in range(8):
        moved, other = (permute(positions, size, 0, round_keys(seed, label)) for label in "ab")
        assert abs(np.corrcoef(positions, moved)[0, 1]) < limit
        assert abs(np.corrcoef(moved[1:], moved[:-1])[0, 1]) < limit
        assert abs(np.corrcoef(moved, other)[0, 1]) < limit
        assert np.count_nonzero(moved == positions) < 8
