"""The catalog: a schema checked against the columns that the database really has."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

from whyview.sql.catalog.schema import ForeignKeySpec, Schema, TableSpec, TimeUnit
from whyview.sql.errors import WhyviewError, unknown

Family = Literal["integer", "real", "boolean", "text", "date", "timestamp", "time", "list", "other"]

_FAMILIES: tuple[tuple[str, Family], ...] = (
    (r".*\[\d*\]", "list"),
    (r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|BIGNUM", "integer"),
    (r"FLOAT|DOUBLE|DECIMAL.*", "real"),
    (r"BOOLEAN", "boolean"),
    (r"VARCHAR.*|ENUM.*|UUID", "text"),
    (r"DATE", "date"),
    (r"TIMESTAMP.*", "timestamp"),
    (r"TIME.*", "time"),
)


def type_family(duckdb_type: str) -> Family:
    """The family of a DuckDB type, as `DESCRIBE` spells it.

    >>> type_family("DECIMAL(9,2)"), type_family("VARCHAR[]")
    ('real', 'list')
    """
    return next((family for pattern, family in _FAMILIES if re.fullmatch(pattern, duckdb_type, re.S)), "other")


def find_name(name: str, known: Iterable[str]) -> str | None:
    """The spelling of `name` among `known`. An exact match wins; otherwise case is ignored, as in SQL."""
    names = list(known)
    return name if name in names else next((n for n in names if n.lower() == name.lower()), None)


class ColumnRef(NamedTuple):
    """A column of a table. It prints as `table.column`."""

    table: str
    column: str

    def __str__(self) -> str:
        return f"{self.table}.{self.column}"


@dataclass(frozen=True, order=True)
class ForeignKey:
    """A foreign key. It prints as `table.column`, with `+` between the columns of a composite one."""

    table: str
    columns: tuple[str, ...]
    parent: str
    parent_columns: tuple[str, ...]
    ambiguous: bool = field(default=False, compare=False)
    """Whether the same columns also refer to something else, so that the name needs the parent."""

    def __str__(self) -> str:
        name = f"{self.table}.{'+'.join(self.columns)}"
        return f"{name}->{self.parent}.{'+'.join(self.parent_columns)}" if self.ambiguous else name


@dataclass(frozen=True)
class Table:
    """A table: its columns with their DuckDB types, in order, and their roles."""

    name: str
    columns: Mapping[str, str]
    primary_key: tuple[str, ...] = ()
    foreign_keys: tuple[ForeignKey, ...] = ()
    time_column: str | None = None
    time_unit: TimeUnit | None = None
    time_from: ForeignKey | None = None
    kinds: Mapping[str, str] = field(default_factory=dict)

    @property
    def has_time(self) -> bool:
        return self.time_column is not None or self.time_from is not None

    def family(self, column: str) -> Family:
        return type_family(self.columns[column])

    def column(self, name: str) -> str:
        """The table's own spelling of the column `name`."""
        found = find_name(name, self.columns)
        if found is None:
            raise unknown("column", f"{self.name}.{name}", self.columns)
        return found


class Catalog:
    """The tables of a database with their keys and time columns."""

    def __init__(self, schema: Schema, table_to_columns: Mapping[str, Mapping[str, str]]) -> None:
        self.schema = schema
        self.stored_names = frozenset(name.lower() for name in table_to_columns)
        """Every table of the file, in lower case, whether the schema lists it or not."""
        self.tables: dict[str, Table] = {}
        for name, spec in schema.tables.items():
            found = find_name(name, table_to_columns)
            if found is None:
                raise unknown("table", name, table_to_columns)
            self.tables[found] = _bare_table(Table(found, table_to_columns[found]), spec)
        for name, spec in schema.tables.items():
            table = self._linked(self.table(name), spec)
            self.tables[table.name] = table
        for table in self.tables.values():
            self._check_time_chain(table)

    def table(self, name: str) -> Table:
        found = find_name(name, self.tables)
        if found is None:
            raise unknown("table", name, self.tables)
        return self.tables[found]

    @cached_property
    def specs(self) -> dict[str, TableSpec]:
        """The schema's entries, by the tables' own spelling."""
        return {self.table(name).name: spec for name, spec in self.schema.tables.items()}

    @cached_property
    def foreign_keys(self) -> tuple[ForeignKey, ...]:
        return tuple(key for table in self.tables.values() for key in table.foreign_keys)

    def key_columns(self, table: str) -> set[str]:
        """The primary key, and any other columns that a foreign key refers to."""
        referred = (key.parent_columns for key in self.foreign_keys if key.parent == table)
        return set(self.tables[table].primary_key).union(*referred)

    def data_columns(self, table: str) -> list[str]:
        """The columns that are no key, no part of a foreign key and not the time column."""
        return self._data_columns[table]

    @cached_property
    def _data_columns(self) -> dict[str, list[str]]:
        found = {}
        for name, table in self.tables.items():
            roles = self.key_columns(name).union(*(key.columns for key in table.foreign_keys))
            found[name] = [column for column in table.columns if column not in roles and column != table.time_column]
        return found

    def column(self, name: str) -> ColumnRef:
        """The column spelled `table.column`. Names may hold dots themselves."""
        known = {f"{t.name}.{c}": ColumnRef(t.name, c) for t in self.tables.values() for c in t.columns}
        found = find_name(name, known)
        if found is None:
            raise unknown("column", name, known)
        return known[found]

    def _linked(self, table: Table, spec: TableSpec) -> Table:
        keys = list(dict.fromkeys(self._foreign_key(table, key) for key in spec.foreign_keys))
        keys = [replace(key, ambiguous=sum(k.columns == key.columns for k in keys) > 1) for key in keys]
        time_from = None
        if spec.time_from:
            columns = tuple(map(table.column, spec.time_from))
            time_from = next((key for key in keys if key.columns == columns), None)
            if time_from is None or table.time_column is not None:
                raise WhyviewError(
                    f"{table.name} takes its time from {'+'.join(columns)}, which must be one of its "
                    "foreign keys, and then it cannot have a time column too."
                )
        return replace(table, foreign_keys=tuple(keys), time_from=time_from)

    def _foreign_key(self, table: Table, spec: ForeignKeySpec) -> ForeignKey:
        parent = self.table(spec.parent)
        columns = tuple(map(table.column, spec.columns))
        referred = tuple(map(parent.column, spec.parent_columns)) or parent.primary_key
        key = ForeignKey(table.name, columns, parent.name, referred)
        if not columns or len(columns) != len(referred):
            raise WhyviewError(
                f"The foreign key {key} has {len(columns)} column(s), but the key of {parent.name} has "
                f"{len(referred)}. Give {parent.name} a primary key, or name the columns it refers to."
            )
        return key

    def _check_time_chain(self, start: Table) -> None:
        table, seen = start, {start.name}
        while table.time_from is not None:
            table = self.tables[table.time_from.parent]
            if table.name in seen or not table.has_time:
                raise WhyviewError(f"{start.name} takes its time from {table.name}, which has no time column.")
            seen.add(table.name)


def _bare_table(table: Table, spec: TableSpec) -> Table:
    """`table` with all of `spec` that needs no other table."""
    time_column = None if spec.time_column is None else table.column(spec.time_column)
    if time_column is not None:
        check_time_type(f"{table.name}.{time_column}", table.columns[time_column], spec.time_unit)
    return replace(
        table,
        primary_key=tuple(map(table.column, spec.primary_key)),
        time_column=time_column,
        time_unit=spec.time_unit,
        # A kind outlives its column when the user drops one; that is no reason to refuse the file.
        kinds={found: kind for n, kind in spec.kinds.items() if (found := find_name(n, table.columns))},
    )


def check_time_type(name: str, duckdb_type: str, unit: TimeUnit | None) -> None:
    """Refuse a time column that is neither a date nor a number with a unit."""
    family = type_family(duckdb_type)
    if family not in (("date", "timestamp") if unit is None else ("integer", "real")):
        raise WhyviewError(
            f"The time column {name} has type {duckdb_type}. A time column is a date or a timestamp, "
            "or a number with a time_unit (year, s, ms, us or ns)."
        )
