"""Where a source's tables wait, typed, while their keys are worked out."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

import duckdb
import pyarrow as pa
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.schema import TableSpec
from whyview.sql.trees import fill

STAGING = "memory"
"""The connection's own database. DuckDB spills it to the scratch folder when memory runs short."""

Difference = Literal["letter case", "accents", "trailing spaces"]

_WITHOUT: dict[Difference, str] = {
    "letter case": "lower($c)",
    "accents": "replace(strip_accents($c), 'ß', 'ss')",
    "trailing spaces": "rtrim($c, ' ')",
}


def call(function: str, *arguments: exp.Expr | str) -> exp.Expr:
    """A DuckDB function that sqlglot passes on untouched. Text arguments become string literals."""
    return exp.Anonymous(
        this=function, expressions=[trees.string(a) if isinstance(a, str) else a.copy() for a in arguments]
    )


def slot(position: int) -> exp.Column:
    return trees.column(f"c{position}")


class Staging:
    """Staged tables, with the keys that their source declares, and what it `ignored` in comparing a column."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, scratch: Path) -> None:
        self.connection = connection
        self.scratch = scratch
        self.columns: dict[str, dict[str, str]] = {}
        self.declared: dict[str, TableSpec] = {}
        self.ignored: dict[tuple[str, str], tuple[Difference, ...]] = {}
        self._views: set[str] = set()
        self._kept: list[exp.Table] = []
        connection.execute(f"USE {STAGING}; CREATE SCHEMA raw")

    def fetch(self, query: exp.Expr) -> list[tuple]:
        return self.connection.execute(trees.text(query)).fetchall()

    def table(self, name: str) -> exp.Table:
        return trees.table(name, "main", STAGING)

    def collated(self, value: exp.Expr, table: str, column: str) -> exp.Expr:
        """`value` without what the source ignores when it compares text with this column."""
        if self.columns[table][column] == "VARCHAR":
            for difference in self.ignored.get((table, column), ()):
                value = fill(_WITHOUT[difference], c=cast(value, "VARCHAR"))
        return value

    def describe(self, query: exp.Expr) -> dict[str, str]:
        return {row[0]: row[1] for row in self.fetch(fill("DESCRIBE SELECT * FROM $query AS q", query=query))}

    def add(self, name: str, query: exp.Expr, *, view: bool = False) -> None:
        """Stage the rows of `query`, in their order. A `view` copies nothing."""
        self._create(self.table(name), query, "VIEW" if view else "TABLE")
        self._views |= {name} if view else set()
        self.columns[name] = self.describe(self.table(name))

    def rewrite(self, name: str, types: dict[str, str]) -> None:
        """Make `name` a real table, which has row ids, with the given columns cast to `types`."""
        if types or name in self._views:
            outputs = [
                trees.alias(cast(trees.column(column), types[column]), column)
                if column in types
                else trees.column(column)
                for column in self.columns[name]
            ]
            self.replace(name, fill("SELECT $outputs FROM $table", outputs=outputs, table=self.table(name)))

    def replace(self, name: str, query: exp.Expr) -> None:
        """Make `name` a real table with the rows of `query`, which may read it."""
        copy = self.raw(query)
        self._drop(self.table(name), "VIEW" if name in self._views else "TABLE")
        self._views.discard(name)
        self.add(name, fill("SELECT * FROM $copy", copy=copy))
        self.drop_raw()

    def raw(self, query: exp.Expr) -> exp.Table:
        """Hold the rows of `query` in the one working table, in place of what it held."""
        self._create(_RAW, query, "TABLE")
        return _RAW

    def raw_batches(self, types: Sequence[pa.DataType], batches: Iterable[Sequence[Sequence]]) -> exp.Table:
        """Hold batches of Python rows in the working table, as the columns c0, c1, ..."""
        schema = pa.schema([(slot(position).name, kind) for position, kind in enumerate(types)])
        try:
            self.connection.register("whyview_batch", schema.empty_table())
            self.raw(fill("SELECT * FROM whyview_batch"))
            for batch in batches:
                arrays = [pa.array(values, kind) for values, kind in zip(zip(*batch, strict=True), types, strict=True)]
                self.connection.register("whyview_batch", pa.table(arrays, schema=schema))
                self.connection.execute(f"INSERT INTO {trees.text(_RAW)} SELECT * FROM whyview_batch")
        finally:
            self.connection.unregister("whyview_batch")
        return _RAW

    def append(self, name: str, values: Sequence[exp.Expr], batch: pa.RecordBatch) -> None:
        """Add a row of `values` to a staged table for each row of `batch`."""
        rows = fill("SELECT $values FROM whyview_batch", values=values)
        self.connection.register("whyview_batch", pa.Table.from_batches([batch]))
        try:
            self.connection.execute(trees.text(exp.Insert(this=self.table(name), expression=rows)))
        finally:
            self.connection.unregister("whyview_batch")

    def keep(self, query: exp.Expr) -> exp.Table:
        """Hold the rows of `query` beside the working table, until that is dropped."""
        self._kept.append(trees.table(f"kept_{len(self._kept)}", "raw", STAGING))
        self._create(self._kept[-1], query, "TABLE")
        return self._kept[-1]

    def drop_raw(self) -> None:
        for table in (_RAW, *self._kept):
            self._drop(table, "TABLE")
        self._kept.clear()

    def _create(self, table: exp.Table, query: exp.Expr, kind: str) -> None:
        statement = exp.Create(this=table.copy(), kind=kind, expression=query.copy(), replace=True)
        self.connection.execute(trees.text(statement))

    def _drop(self, table: exp.Table, kind: str) -> None:
        self.connection.execute(f"DROP {kind} IF EXISTS {trees.text(table)}")


_RAW = trees.table("cells", "raw", STAGING)


def cast(value: exp.Expr, duckdb_type: str, *, safe: bool = False) -> exp.Expr:
    """`value` as a type that is written as text. A `safe` cast gives NULL where the other fails."""
    to = exp.DataType.build(duckdb_type, dialect=trees.DIALECT)
    return (exp.TryCast if safe else exp.Cast)(this=value.copy(), to=to)
