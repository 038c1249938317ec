"""What is hidden really moves, without bias, and the printed SQL is the perturbation."""

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from scipy.stats import chisquare

import whyview
from support.databases import shop
from whyview.sql.catalog.schema import ForeignKeySpec, Schema, TableSpec, Task
from whyview.sql.catalog.writer import new_database
from whyview.sql.samples.lahman import load_lahman

ROWS = 4000


@pytest.fixture(scope="module")
def numbered(tmp_path_factory):
    """Every data column of `child` holds the row's number, so a value tells where it came from."""
    path, ids = tmp_path_factory.mktemp("numbered") / "numbered.duckdb", np.arange(ROWS)
    key = ForeignKeySpec(columns=("parent",), parent="parent")
    specs = {"parent": TableSpec(primary_key=("id",)), "child": TableSpec(primary_key=("id",), foreign_keys=(key,))}
    task = Task(
        name="t", kind="binary", entity_table="parent", entity_columns=("id",), query="SELECT 1 id, 'val' split"
    )
    with new_database(path) as writer:
        writer.add_table("parent", pa.table({"id": np.arange(40)}))
        writer.add_table(
            "child", pa.table({"id": ids, "parent": (40 * (ids / ROWS) ** 3).astype(int), "a": ids, "b": ids})
        )
        writer.set_schema(Schema(tables=specs, tasks=(task,)))
    return path


def perturbed(path, views, table="child", task="t", **options):
    with duckdb.connect(path, read_only=True) as connection:
        connection.execute(whyview.perturb(path, task, views, **options))
        return connection.execute(f"SELECT * FROM perturbed_{table}").df()


def unrelated(left, right):
    return abs(np.corrcoef(left, right)[0, 1]) < 4 / np.sqrt(len(left))


@pytest.mark.parametrize("permutation", ["joint", "independent"])
def test_hidden_columns_move_without_bias(numbered, permutation):
    found = perturbed(numbered, "CREATE VIEW v AS SELECT id, parent FROM child", permutation=permutation)
    assert (found.a == found.id).sum() < 8
    assert chisquare(np.histogram2d(found.id, found.a, bins=8)[0].ravel(), ddof=14).pvalue > 1e-3
    assert (found.a == found.b).all() if permutation == "joint" else unrelated(found.a, found.b)


def test_rows_outside_a_filter_trade_only_with_each_other(numbered):
    found = perturbed(numbered, "CREATE VIEW v AS SELECT * FROM child WHERE a < 1000")
    inside, outside = found[found.id < 1000], found[found.id >= 1000]
    assert (inside.b == inside.id).all()
    assert outside.b.min() == 1000 and unrelated(outside.id, outside.b)


def test_frequency_changes_both_the_rows_and_the_parents(numbered):
    original = perturbed(numbered, "CREATE VIEW v AS SELECT * FROM child")
    busiest = set()
    for seed in range(5):
        found = perturbed(numbered, "CREATE VIEW v AS SELECT id, a, b FROM child", seed=seed)
        assert sorted(found.parent.value_counts()) == sorted(original.parent.value_counts())
        hub = found.parent.mode()[0]
        assert unrelated(found.id, found.parent == hub)
        busiest.add(hub)
    assert len(busiest) > 2


def test_uniform_spreads_rows_evenly(numbered):
    found = perturbed(numbered, "CREATE VIEW v AS SELECT id, a, b FROM child", replacement="uniform")
    assert chisquare(np.bincount(found.parent, minlength=40)).pvalue > 1e-3
    assert unrelated(found.id, found.parent)


def test_the_printed_sql_gives_the_written_database(tmp_path):
    path, views = shop(tmp_path / "shop.duckdb"), "CREATE VIEW v AS SELECT id, customer FROM orders WHERE amount > 30"
    before = path.read_bytes()
    whyview.perturb(path, "churn", views, tmp_path / "other.duckdb", seed=3)
    with duckdb.connect(tmp_path / "other.duckdb", read_only=True) as connection:
        written = connection.execute("SELECT * FROM orders").df()
    assert written.equals(perturbed(path, views, "orders", "churn", seed=3))
    assert not written.equals(perturbed(path, views, "orders", "churn", seed=4))
    assert path.read_bytes() == before


def test_it_never_overwrites_its_input(numbered):
    with pytest.raises(whyview.WhyviewError, match="is an input"):
        whyview.perturb(numbered, "t", "CREATE VIEW v AS SELECT * FROM child", numbered)


@pytest.mark.slow
def test_a_key_gives_way_and_the_time_does_not(tmp_path):
    """Batting's key holds its player, and its time is half of its team."""
    path = load_lahman(tmp_path / "lahman.duckdb", tables=["Batting", "Teams"])
    whole = "CREATE VIEW t AS SELECT * FROM Teams; CREATE VIEW b AS SELECT * FROM Batting"
    before = perturbed(path, whole, "Batting", "all-star")
    after = perturbed(path, whole.replace("* FROM Batting", "yearID FROM Batting"), "Batting", "all-star")
    early = before.yearID <= 2018
    assert (after.yearID == before.yearID).all() and after[~early].equals(before[~early])
    assert (after.playerID == before.playerID)[early].mean() < 0.01
    assert (after.teamID == before.teamID)[early].mean() < 0.1
    assert set(zip(after.yearID, after.teamID, strict=True)) == set(zip(before.yearID, before.teamID, strict=True))
