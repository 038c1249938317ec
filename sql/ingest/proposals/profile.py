"""Exact facts about staged columns, on which a proposal rests. Nothing is sampled at random."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.catalog import Family, type_family
from whyview.sql.ingest.staging import Staging, cast
from whyview.sql.trees import fill

KEY_FAMILIES = ("integer", "text", "date")

# Most columns repeat a value this early, which spares a pass over a big table.
_HEAD = 20_000


class Facts(NamedTuple):
    """How many cells of a column are filled, and the range of a column of numbers or of dates (in seconds)."""

    filled: int
    low: Any
    high: Any


class Inclusion(NamedTuple):
    """How many filled rows of a child, and how many of their distinct values, are found in a parent."""

    rows: int
    found_rows: int
    values: int
    found_values: int

    @property
    def share(self) -> float:
        return self.found_rows / self.rows if self.rows else 0.0

    def __str__(self) -> str:
        return f"{self.found_rows:,} of {self.rows:,} rows have a parent"


class Profile:
    """Answers are computed when first asked for, and kept."""

    def __init__(self, staging: Staging) -> None:
        self.staging = staging
        self.columns = staging.columns
        self.rows: dict[str, int] = {}
        self.facts: dict[tuple[str, str], Facts] = {}
        self._distinct: dict[tuple[str, frozenset[str]], int] = {}
        self._unique: dict[tuple[str, frozenset[str]], bool] = {}
        for table in self.columns:
            self._measure(table)

    def family(self, table: str, column: str) -> Family:
        return type_family(self.columns[table][column])

    def is_filled(self, table: str, column: str) -> bool:
        return self.facts[table, column].filled == self.rows[table]

    def distinct(self, table: str, columns: Sequence[str]) -> int:
        if (key := (table, frozenset(columns))) not in self._distinct:
            self._distinct[key] = self._count_distinct(self.staging.table(table), columns)
        return self._distinct[key]

    def is_key(self, table: str, columns: Sequence[str]) -> bool:
        """Whether `columns` are filled in every row and tell all rows apart."""
        if (key := (table, frozenset(columns))) not in self._unique:
            unique = bool(columns) and all(self.is_filled(table, column) for column in columns)
            if unique and self.rows[table] > 5 * _HEAD:
                head = fill("SELECT * FROM $table LIMIT $n", table=self.staging.table(table), n=_HEAD)
                unique = self._count_distinct(head, columns) == _HEAD
            self._unique[key] = unique and self.distinct(table, columns) == self.rows[table]
        return self._unique[key]

    def first_repeat(self, table: str, columns: Sequence[str]) -> tuple:
        query = "SELECT $columns FROM $table AS t GROUP BY ALL HAVING count(*) > 1 ORDER BY ALL LIMIT 1"
        listed = [cast(trees.column(column, "t"), "VARCHAR") for column in columns]
        return self.staging.fetch(fill(query, columns=listed, table=self.staging.table(table)))[0]

    def is_whole(self, table: str, column: str) -> bool:
        query = "SELECT bool_and($value = floor($value)) FROM $table AS t"
        return bool(
            self.staging.fetch(fill(query, table=self.staging.table(table), value=trees.column(column, "t")))[0][0]
        )

    def between(self, table: str, column: str, low: int, high: int) -> Facts:
        """The facts of only those cells that lie in a range."""
        query = "SELECT count(*), min($value), max($value) FROM $table AS t WHERE $value BETWEEN $low AND $high"
        value = trees.column(column, "t")
        return Facts(
            *self.staging.fetch(fill(query, table=self.staging.table(table), value=value, low=low, high=high))[0]
        )

    def same(self, table: str, column: str, parent: str, referred: str) -> exp.Expr:
        """`c.column = p.referred`, compared as text if either is text, and under the source's collation."""
        values: list[exp.Expr] = [trees.column(column, "c"), trees.column(referred, "p")]
        types = {self.columns[table][column], self.columns[parent][referred]}
        if len(types) > 1 and "text" in map(type_family, types):
            values = [cast(value, "VARCHAR") for value in values]
        ours, theirs = (self.staging.collated(value, parent, referred) for value in values)
        return ours.eq(theirs)

    def inclusion(self, table: str, columns: Sequence[str], parent: str, referred: Sequence[str]) -> Inclusion:
        ours, theirs, same = [], [], []
        for position, (child_column, parent_column) in enumerate(zip(columns, referred, strict=True)):
            equal = self.same(table, child_column, parent, parent_column)
            ours.append(trees.alias(equal.this, f"k{position}"))
            theirs.append(trees.alias(equal.expression, f"k{position}"))
            same.append(trees.column(f"k{position}", "c").eq(trees.column(f"k{position}", "p")))
        query = fill(
            "SELECT sum(n), sum(CASE WHEN p.k0 IS NOT NULL THEN n END), count(*), count(p.k0) "
            "FROM (SELECT $ours, count(*) AS n FROM $child AS c WHERE $filled GROUP BY ALL) AS c "
            "LEFT JOIN (SELECT DISTINCT $theirs FROM $parent AS p) AS p ON $same",
            ours=ours,
            theirs=theirs,
            child=self.staging.table(table),
            parent=self.staging.table(parent),
            filled=_filled(columns, "c"),
            same=trees.all_of(same),
        )
        return Inclusion(*(count or 0 for count in self.staging.fetch(query)[0]))

    def _count_distinct(self, rows: exp.Expr, columns: Sequence[str]) -> int:
        query = "SELECT count(*) FROM (SELECT DISTINCT $columns FROM $rows AS t WHERE $filled) AS d"
        listed = [trees.column(column, "t") for column in columns]
        return self.staging.fetch(fill(query, columns=listed, rows=rows, filled=_filled(columns)))[0][0]

    def _measure(self, table: str) -> None:
        outputs: list[exp.Expr] = []
        for column in self.columns[table]:
            value: exp.Expr = trees.column(column, "t")
            outputs.append(exp.Count(this=value.copy()))
            if self.family(table, column) in ("date", "timestamp"):
                value = fill("epoch($value)", value=value)
            elif self.columns[table][column] == "BIGNUM":
                value = cast(value, "DOUBLE", safe=True)
            elif self.family(table, column) == "text":
                value = cast(value, "VARCHAR")
            elif self.family(table, column) not in ("integer", "real"):
                value = exp.null()
            outputs += [exp.Min(this=value.copy()), exp.Max(this=value.copy())]
        query = fill("SELECT count(*), $outputs FROM $table AS t", outputs=outputs, table=self.staging.table(table))
        self.rows[table], *found = self.staging.fetch(query)[0]
        for position, column in enumerate(self.columns[table]):
            self.facts[table, column] = Facts(*found[3 * position : 3 * position + 3])


def _filled(columns: Sequence[str], of: str = "t") -> exp.Expr:
    return trees.all_of(trees.column(column, of).is_(exp.null()).not_() for column in columns)
