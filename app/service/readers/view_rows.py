"""A page of a view's rows, encoded for a client. This runs in a reader process."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from sqlglot import exp

from whyview.service.readers.pool import open_database
from whyview.service.responses import ViewColumn, ViewRows
from whyview.service.settings import Settings
from whyview.spreadsheets import inert
from whyview.sql import trees
from whyview.sql.aggregates.run import view_rows
from whyview.sql.catalog.catalog import type_family
from whyview.sql.database import Database
from whyview.sql.errors import unknown
from whyview.sql.safety import parse_statements
from whyview.sql.trees import fill
from whyview.sql.views.parse import parse_views

Format = Literal["json", "csv", "arrow", "parquet"]


@dataclass(frozen=True)
class _Page:
    database: Database
    view: exp.Expr
    types: dict[str, str]
    total: int
    limit: int
    offset: int

    def fetch(self, template: str = "$value") -> pa.Table:
        """The page, with each value put through `template`. Sorting by every column makes paging stable."""
        columns = [trees.column(name, "page") for name in self.types]
        query = fill(
            "SELECT $outputs FROM (SELECT * FROM $view AS v ORDER BY ALL LIMIT $most OFFSET $skipped) AS page "
            "ORDER BY $columns",
            outputs=[trees.alias(fill(f"({template})", value=column), column.name) for column in columns],
            view=self.view,
            most=self.limit,
            skipped=min(self.offset, self.total),
            columns=columns,
        )
        return self.database.query(query)


def read_rows(
    settings: Settings, path: Path, script: str, name: str, encoding: Format, limit: int, offset: int
) -> tuple[bytes, int]:
    """The encoded page of the view `name` in `script`, and the number of rows in the whole view."""
    with open_database(path, settings) as database:
        statements = {view.name: view.sql for view in parse_views(script, database.catalog).views}
        if name not in statements:
            raise unknown("view", name, statements)
        view = parse_statements(statements[name], "The view")[0].expression
        return _encoded(database, view, encoding, limit, offset)


def read_distilled_rows(
    settings: Settings, path: Path, script: str, name: str, encoding: Format, limit: int, offset: int
) -> tuple[bytes, int]:
    """The same for the views of a distillation, which read one another."""
    with open_database(path, settings) as database:
        return _encoded(database, view_rows(script, name), encoding, limit, offset)


def _encoded(database: Database, view: exp.Expr, encoding: Format, limit: int, offset: int) -> tuple[bytes, int]:
    (total,) = database.row(fill("SELECT count(*) FROM $view AS v", view=view))
    return ENCODINGS[encoding].encode(_Page(database, view, database.describe(view), total, limit, offset)), total


def _json(page: _Page) -> bytes:
    # DuckDB spells every type, dates outside Python's range included. JSON has no NaN, so that becomes null.
    cells = page.fetch("CAST(to_json($value) AS VARCHAR)").to_pylist()
    rows = [{name: cell and json.loads(cell, parse_constant=lambda _: None) for name, cell in r.items()} for r in cells]
    columns = [ViewColumn(name=name, type=duckdb_type) for name, duckdb_type in page.types.items()]
    answer = ViewRows(columns=columns, rows=rows, total=page.total, limit=page.limit, offset=page.offset)
    return answer.model_dump_json().encode()


def _csv(page: _Page) -> bytes:
    found = page.fetch("CAST($value AS VARCHAR)")
    columns = [
        pa.array(map(inert, column.to_pylist()), pa.string()) if type_family(kind) in ("text", "other") else column
        for column, kind in zip(found.columns, page.types.values(), strict=True)
    ]
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(columns, names=list(map(inert, page.types))), sink)
    return sink.getvalue().to_pybytes()


def _arrow(page: _Page) -> bytes:
    found, sink = page.fetch(), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, found.schema) as stream:
        stream.write_table(found)
    return sink.getvalue().to_pybytes()


def _parquet(page: _Page) -> bytes:
    found, sink = page.fetch(), pa.BufferOutputStream()
    # Arrow cannot write these types to Parquet, so they travel as text.
    for position, field in enumerate(found.schema):
        if any(name in str(field.type) for name in ("interval", "union")):
            found = found.set_column(position, field.name, page.fetch("CAST($value AS VARCHAR)").column(position))
    pyarrow.parquet.write_table(found, sink)
    return sink.getvalue().to_pybytes()


@dataclass(frozen=True)
class Encoding:
    media_type: str
    encode: Callable[[_Page], bytes]


ENCODINGS: dict[Format, Encoding] = {
    "json": Encoding("application/json", _json),
    "csv": Encoding("text/csv", _csv),
    "arrow": Encoding("application/vnd.apache.arrow.stream", _arrow),
    "parquet": Encoding("application/vnd.apache.parquet", _parquet),
}
