"""A feature query on a database, run for some instances."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import find_name
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.schema import Task
from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.features.reading import INSTANCES, WHAT, read_query
from whyview.sql.tasks.instances import Instances
from whyview.sql.trees import fill

ASKED = "whyview_asked"
"""The table of the instances at hand: `place`, and their entity and time columns as `k0`, `k1`, ..."""

# What DuckDB advises instead binds each query twice, which costs far more than copying these few rows.
warnings.filterwarnings("ignore", "Arrow output on a DB-API result", module=__name__)

_AS_DOUBLE = ("DECIMAL", "HUGEINT", "UHUGEINT")


class Asked:
    """Instances as the query gets them, which is each once.

    Attributes:
        table: the table `ASKED`.
        places: [instances] where each one is in it.
        rows: the entity's row for each row of it.
    """

    def __init__(self, instances: Instances, company: Instances | None = None) -> None:
        """The query also gets the instances `company`."""
        parts = [instances] if company is None else [instances, company]
        entities = np.concatenate([part.rows for part in parts])
        cutoffs = np.concatenate([np.zeros(len(part)) if part.cutoffs is None else part.cutoffs for part in parts])
        _, firsts, places = np.unique(np.rec.fromarrays([entities, cutoffs]), return_index=True, return_inverse=True)
        keys = pa.concat_tables([part.keys.cast(parts[-1].keys.schema, safe=False) for part in parts]).take(firsts)
        self.places, self.rows = places[: len(instances)], entities[firsts]
        names = ["place", *(f"k{at}" for at in range(keys.num_columns))]
        self.table = pa.table([np.arange(len(firsts)), *keys.columns], names)


class Computed(NamedTuple):
    """`values` has a row for each instance, of which the query gave `counts`. With none, the values are NULL."""

    values: list[pa.Array]
    counts: np.ndarray


class FeatureQuery:
    """Its features are named by their positions among its columns.

    Attributes:
        names, types: of all its columns, as DuckDB has them.
        keys: the positions of the task's entity and time columns.
    """

    def __init__(self, database: Reader, task: Task, sql: str, company: Instances | None, keys: pa.Table) -> None:
        """It always gets the instances `company` too. `keys` are those of some instances, for their types."""
        self._company = company
        self.database, self.task, self._key_names = database, task, keys.column_names
        given = [trees.alias(trees.column(f"k{at}"), name) for at, name in enumerate(self._key_names)]
        self.tree = read_query(sql, database.catalog, exp.select(*given).from_(trees.table(ASKED)))
        self._nobody = Asked(Instances(np.zeros(0, dtype=int), None, None, keys.slice(0, 0)))
        described = self._fetch(trees.text(exp.Describe(this=self.tree.copy())), {ASKED: self._nobody.table})
        self.names: list[str] = described["column_name"].to_pylist()
        self.types: list[str] = described["column_type"].to_pylist()
        self.keys = [self._key_position(name) for name in self._key_names]

    def _key_position(self, name: str) -> int:
        if (found := find_name(name, self.names)) is None:
            raise WhyviewError(
                f"{WHAT} returns no column {name}. It must return {' and '.join(self._key_names)} of the table "
                f"`{INSTANCES}`, and a column for each feature."
            )
        return self.names.index(found)

    @cached_property
    def schema(self) -> pa.Schema:
        """Of all its columns, as `run` gives them."""
        text = trees.text(self.selecting(range(len(self.names))))
        types = self._fetch(text, {ASKED: self._nobody.table}).schema.types[1:]
        return pa.schema(zip(self.names, types, strict=True))

    def selecting(self, features: Sequence[int]) -> exp.Expr:
        """A query for each instance's `place` and these features. Decimals become doubles, as in a DataFrame."""
        values: list[exp.Expr] = []
        for at in features:
            value, kind = trees.column(f"o{at}", "q"), self.types[at]
            to = "DOUBLE" if kind.startswith(_AS_DOUBLE) else "VARCHAR" if kind.startswith(("ENUM", "UUID")) else None
            values.append(trees.alias(exp.cast(value, to) if to and not kind.endswith("]") else value, f"o{at}"))
        same = (trees.column(f"k{key}", "i").eq(trees.column(f"o{at}", "q")) for key, at in enumerate(self.keys))
        numbered = exp.TableAlias(this=trees.name("q"), columns=[trees.name(f"o{at}") for at in range(len(self.names))])
        wrapper = fill("SELECT i.place, $values FROM $asked AS i", values=values, asked=trees.table(ASKED))
        assert isinstance(wrapper, exp.Select)
        return wrapper.join(exp.Subquery(this=self.tree.copy(), alias=numbered), on=trees.all_of(same), copy=False)

    def asking(self, instances: Instances) -> Asked:
        return Asked(instances, self._company)

    def run(self, text: str, asked: Asked, inputs: Mapping[str, pa.Table] = {}) -> Computed:
        """`text` is of the form that `selecting` gives, and may read `inputs` as tables."""
        found = self._fetch(text, {ASKED: asked.table, **inputs})
        places = found["place"].to_numpy()
        counts, picks = np.bincount(places, minlength=len(asked.rows)), np.zeros(len(asked.rows), dtype=np.int64)
        order = np.arange(len(places))
        if counts.max(initial=0) > 1:  # Of an instance's rows, take one that does not depend on their order.
            order = np.argsort(pd.util.hash_pandas_object(found.to_pandas().astype(str), index=False).to_numpy())
        picks[places[order]] = order
        counts = counts[asked.places]
        aligned = found.take(pa.array(picks[asked.places], mask=counts == 0))
        return Computed([column.combine_chunks() for column in aligned.columns[1:]], counts)

    def values(self, features: Sequence[int], instances: Instances) -> list[pa.Array]:
        """On the database as it is, where each instance must get exactly one row."""
        computed = self.run(trees.text(self.selecting(features)), self.asking(instances))
        for wrong, fault, mend in (
            (computed.counts == 0, "loses", "Start from `instances`, and use LEFT JOIN where there may be no rows."),
            (computed.counts > 1, "repeats", "A join finds several rows for it: aggregate them, or pick one."),
        ):
            if wrong.any():
                first = int(wrong.argmax())
                raise WhyviewError(
                    f"{WHAT} {fault} {wrong.sum():,} of {len(wrong):,} instances: it returns {computed.counts[first]} "
                    f"rows for {instance_name(instances, first)}. {mend}"
                )
        return computed.values

    def _fetch(self, text: str, inputs: Mapping[str, pa.Table]) -> pa.Table:
        connection = self.database.connection
        for name, rows in inputs.items():
            connection.register(name, rows)
        try:
            return connection.execute(text).to_arrow_table()
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            raise WhyviewError(f"{WHAT} failed: {first_line(error)}") from error
        finally:
            for name in inputs:
                connection.unregister(name)


def instance_name(instances: Instances, at: int) -> str:
    return ", ".join(f"{name} = {value}" for name, value in instances.keys.slice(at, 1).to_pylist()[0].items())


def differs(ours: pa.Array, theirs: pa.Array) -> np.ndarray:
    """[n] whether the values differ by more than adding up in another order can explain."""
    if pa.types.is_floating(ours.type):
        first, second = (each.to_numpy(zero_copy_only=False) for each in (ours, theirs))
        sizes, rounding = np.abs(first[np.isfinite(first)]), 1e-9 if ours.type == pa.float64() else 1e-6
        return ~np.isclose(first, second, rounding, rounding * (np.median(sizes) if len(sizes) else 0), equal_nan=True)
    if ours.equals(theirs):
        return np.zeros(len(ours), dtype=bool)
    return np.array([a != b for a, b in zip(ours.to_pylist(), theirs.to_pylist(), strict=True)], dtype=bool)


def gives(compute: Callable[[], Computed], expected: Sequence[pa.Array]) -> bool:
    """Whether a shortcut runs, and gives each instance its `expected` values."""
    try:
        values, counts = compute()
    except WhyviewError:
        return False
    return bool((counts == 1).all()) and not any(differs(*pair).any() for pair in zip(expected, values, strict=True))
