"""The schema file: keys, time columns, column types, how to read text, and tasks."""

import codecs
import logging
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from whyview.sql.catalog.catalog import find_name
from whyview.sql.catalog.connection import Reader
from whyview.sql.catalog.schema import ColumnKind, ForeignKeySpec, TableSpec, Task, TimeUnit
from whyview.sql.errors import WhyviewError, unknown
from whyview.sql.files import PathLike
from whyview.sql.tasks.task_document import TaskDocument
from whyview.sql.tasks.task_file import task_from_document
from whyview.sql.yaml_files import ANY_CASE, FILE_VERSION, Document, Names, Version, read_yaml

logger = logging.getLogger(__name__)

_Mapping = BeforeValidator(lambda value: {} if value is None else value)
_Kind = Annotated[ColumnKind | Literal["ignore"], ANY_CASE]


class ReadOptions(Document):
    """How to read a CSV file, and numbers and dates that any source holds as text. Unset means detect."""

    encoding: str | None = None
    delimiter: str | None = None
    quote: str = Field('"', max_length=1)
    escape: str | None = Field(None, min_length=1, max_length=1)
    header_line: int | None = Field(None, ge=0)
    columns: Names = ()
    skip_lines: tuple[int, ...] = ()
    decimal: Literal[".", ","] | None = None
    date_format: Names = ()
    null_values: tuple[str, ...] | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"unknown encoding {name!r}. Some are: utf-8, utf-16, cp1252, cp1251, gbk") from None
        return name and codecs.lookup(name).name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        text = "\t" if text in ("tab", "\\t") else text
        if text is not None and (len(text) != 1 or text in '\r\n"'):
            raise ValueError('a delimiter is one character, such as ";", or the word tab')
        return text

    @field_validator("date_format")
    @classmethod
    def _strptime(cls, formats: tuple[str, ...]) -> tuple[str, ...]:
        if not all("%" in text for text in formats):
            raise ValueError('a date format is written as for strptime, such as "%d/%m/%Y"')
        return formats

    @field_validator("skip_lines", "null_values", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        if isinstance(value, list) and None in value:
            raise ValueError('put the word "NULL" in quotes')
        return [value] if isinstance(value, str | int) else value


class ForeignKeyDocument(Document):
    columns: Names
    parent: str
    parent_columns: Names = ()


def _foreign_keys(value: Any) -> Any:
    """`customer_id: customers` is short for one foreign key."""
    if isinstance(value, dict):
        if {"columns", "parent"} <= set(value):
            return [value]
        return [{"columns": column, "parent": parent} for column, parent in value.items()]
    return () if value is None else value


class DistinctDocument(Document):
    """A parent with one row for each value of `key` in `table`, and the `columns` that depend on it."""

    table: str
    key: Annotated[Names, Field(min_length=1)]
    columns: Names = ()


class TableDocument(Document):
    distinct: DistinctDocument | None = None
    row_number: str | None = Field(None, min_length=1)
    primary_key: Names = ()
    foreign_keys: Annotated[tuple[ForeignKeyDocument, ...], BeforeValidator(_foreign_keys)] = ()
    time_column: str | None = None
    time_unit: Annotated[TimeUnit | None, ANY_CASE] = None
    time_from: Names = ()
    types: Annotated[dict[str, str], _Mapping] = Field(default_factory=dict)
    kinds: Annotated[dict[str, _Kind], _Mapping] = Field(default_factory=dict)
    read: ReadOptions = ReadOptions()

    @model_validator(mode="after")
    def _one_key(self) -> Self:
        implied = (self.row_number,) if self.row_number else self.distinct.key if self.distinct else self.primary_key
        if (self.row_number and self.distinct) or self.primary_key not in ((), implied):
            raise ValueError("`row_number` and `distinct` each give the primary key, so they take no other")
        return self

    def over(self, spec: TableSpec) -> TableSpec:
        """`spec` with whatever this entry states in its place."""
        stated: dict[str, Any] = {"kinds": spec.kinds | self.kinds}
        if self.row_number is not None:
            stated |= {"primary_key": (self.row_number,), "row_number": self.row_number}
        elif "primary_key" in self.model_fields_set and self.distinct is None:
            stated["primary_key"] = self.primary_key
        if "foreign_keys" in self.model_fields_set:
            stated["foreign_keys"] = tuple(ForeignKeySpec(**key.model_dump()) for key in self.foreign_keys)
        if self.states_time:
            stated |= {"time_column": self.time_column, "time_unit": self.time_unit, "time_from": self.time_from}
        return spec.model_copy(update=stated)

    @property
    def states_time(self) -> bool:
        return bool(self.model_fields_set & {"time_column", "time_from"})


def _named_tasks(value: Any) -> Any:
    """Tasks are a mapping from names, or a list in which each has its `name`."""
    if not isinstance(value, list):
        return {} if value is None else value
    names = [task.get("name") if isinstance(task, dict) else None for task in value]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError("each task in a list needs a `name` of its own")
    return dict(zip(names, value, strict=True))


class SchemaDocument(Document):
    """A schema as a user writes it. docs/data.md describes each field."""

    version: Version = FILE_VERSION
    description: str | None = None
    read: ReadOptions = ReadOptions()
    only: Names = ()
    tables: Annotated[dict[str, TableDocument], _Mapping] = Field(default_factory=dict)
    tasks: Annotated[dict[str, TaskDocument], BeforeValidator(_named_tasks)] = Field(default_factory=dict)

    @property
    def complete(self) -> bool:
        """A file that states any key is the whole schema. Any other only adjusts the proposal."""
        return any(table.model_fields_set & {"primary_key", "foreign_keys"} for table in self.tables.values())

    @property
    def parents(self) -> dict[str, DistinctDocument]:
        return {name: entry.distinct for name, entry in self.tables.items() if entry.distinct is not None}

    def entry(self, table: str) -> TableDocument:
        """What the file says of `table`, with the file-wide `read` options filled in."""
        found = find_name(table, self.tables)
        entry = TableDocument() if found is None else self.tables[found]
        return entry.model_copy(update={"read": self.read.model_copy(update=entry.read.model_dump(exclude_unset=True))})

    def names(self, table: str) -> bool:
        """Whether the user asked for `table` by its own name."""
        return find_name(table, [*self.tables, *self.only]) is not None

    def select(self, available: Iterable[str], aliases: Mapping[str, str] | None = None) -> list[str]:
        """Those of the source's tables that belong to the database. `only` may name one by its alias, too."""
        names = list(available)
        wanted = [name for name, entry in self.tables.items() if entry.distinct is None]
        listed = [find_name(name, names) for name in wanted]
        for name, found in zip(wanted, listed, strict=True):
            if found is None:
                raise unknown("table in the schema file:", name, names)
            if listed.count(found) > 1:
                raise WhyviewError(f"The schema file lists the table {found} twice. Merge the two entries.")
        asked = set[str]()
        for pattern in self.only:
            hits = {
                name for name in names if matches(name, pattern) or matches((aliases or {}).get(name, name), pattern)
            }
            if not hits:
                raise unknown("table", pattern, names)
            asked |= hits
        names = [name for name in names if name in asked or not self.only]
        left_out = [name for name in names if self.complete and name not in listed]
        if left_out:
            logger.warning("Left out, since the schema file does not list them: %s.", ", ".join(left_out))
        return [name for name in names if name not in left_out]

    def over(self, specs: Mapping[str, TableSpec]) -> dict[str, TableSpec]:
        """`specs` with what the file states. Keys of theirs that lead to no table among them are dropped."""
        result = {}
        for name, spec in specs.items():
            inside = tuple(key for key in spec.foreign_keys if find_name(key.parent, specs))
            result[name] = self.entry(name).over(spec.model_copy(update={"foreign_keys": inside}))
        return result

    def resolved_tasks(self, database: Reader) -> list[Task]:
        tasks = []
        for name, document in self.tasks.items():
            try:
                tasks.append(task_from_document(document.model_copy(update={"name": name}), database))
            except WhyviewError as error:
                raise type(error)(f"The task {name!r} in the schema file: {error}") from None
        return tasks


def matches(table: str, pattern: str) -> bool:
    """Whether `pattern`, in which * stands for any text, names `table`."""
    return fnmatchcase(table.lower(), pattern.lower().replace("[", "[[]"))


def read_schema_file(path: PathLike) -> SchemaDocument:
    return SchemaDocument.checked(read_yaml(path, "schema file"), str(path))


def schema_file_beside(database: Path) -> Path:
    """Where the schema of a DuckDB file that is used in place belongs: shop.schema.yaml for shop.duckdb."""
    return database.with_suffix(".schema.yaml")
