"""What a DuckDB file cannot say by itself: keys, time columns, column kinds and tasks.

These models are the stored catalog format. Adding an optional field keeps `FORMAT_VERSION`;
any other change raises it and needs a migration.
"""

from typing import Literal

from pydantic import BaseModel, ConfigDict

FORMAT_VERSION = 1

TimeUnit = Literal["year", "s", "ms", "us", "ns"]
ColumnKind = Literal["numerical", "categorical", "timestamp", "multicategorical", "embedding", "text"]
TaskKind = Literal["binary", "regression", "multiclass", "recommendation"]


class Spec(BaseModel):
    """An immutable record that refuses unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid")


class ForeignKeySpec(Spec):
    """`columns` refer to `parent_columns` of `parent`, by default its primary key."""

    columns: tuple[str, ...]
    parent: str
    parent_columns: tuple[str, ...] = ()


class SourceTable(Spec):
    """A table's place in the database that it was loaded from, for views that are to run there.

    `types` has the DuckDB type of each column that compares there as it does here. In the `nulled`
    columns, values that DuckDB cannot hold became NULL.
    """

    dialect: str
    namespace: str
    name: str
    types: dict[str, str] = {}
    nulled: tuple[str, ...] = ()


class TableSpec(Spec):
    """One table's keys and time.

    A row's time is its `time_column`, or that of the parent it reaches by the foreign key on the
    columns `time_from`. `time_unit` says how to read a time column of numbers. `kinds` overrides
    the kind that training would choose for a column; "ignore" leaves the column out.

    The rest says where the table came from. `load` read it from `source` and added the column
    `row_number`, or made it of the distinct keys in the table `distinct_from`.
    """

    primary_key: tuple[str, ...] = ()
    foreign_keys: tuple[ForeignKeySpec, ...] = ()
    time_column: str | None = None
    time_unit: TimeUnit | None = None
    time_from: tuple[str, ...] = ()
    kinds: dict[str, ColumnKind | Literal["ignore"]] = {}
    row_number: str | None = None
    distinct_from: str | None = None
    source: SourceTable | None = None


class Task(Spec):
    """A prediction task over the rows of `entity_table`.

    `query` is a SELECT with one row per instance. It has the `entity_columns` (values of the
    entity table's primary key, in its order), the `split_column` ("train", "val" or "test") and,
    if named, the `time_column` and the `target_column`. `time_unit` says how to read a time
    column of numbers. Rows of the database later than `horizon` (Unix seconds) do not exist for
    this task. The model must not see the (table, column) pairs in `hidden`, nor the `hidden_tables`.

    A recommendation lists `k` rows of `item_table` for each instance. Its target is a list of their keys.
    A binary target is 1 or 0. Of other labels, `positive` is the one for 1, and `negative` any sole other.
    """

    name: str
    kind: TaskKind
    entity_table: str
    entity_columns: tuple[str, ...]
    query: str
    split_column: str = "split"
    time_column: str | None = None
    time_unit: TimeUnit | None = None
    target_column: str | None = None
    horizon: int | None = None
    hidden: tuple[tuple[str, str], ...] = ()
    hidden_tables: tuple[str, ...] = ()
    description: str | None = None
    item_table: str | None = None
    k: int | None = None
    positive: str | None = None
    negative: str | None = None


class Schema(Spec):
    """Everything that is stored beside a database's tables."""

    tables: dict[str, TableSpec]
    tasks: tuple[Task, ...] = ()
    description: str | None = None
