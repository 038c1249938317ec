"""One table of a server, copied batch by batch into columns of the types that hold its values."""

import logging
from collections import Counter

import pyarrow as pa
from sqlglot import exp

from whyview.sql import trees
from whyview.sql.catalog.schema import SourceTable
from whyview.sql.errors import WhyviewError
from whyview.sql.ingest.servers.server import ANY_NUMBER, FLAG, TIME_OR_DURATION, Column, ServerTable
from whyview.sql.ingest.staging import Staging, cast, slot
from whyview.sql.trees import fill

logger = logging.getLogger(__name__)

_DIGITS = (
    "max(length(split_part(ltrim($c, '-'), '.', 1))), max(length(rtrim(split_part($c, '.', 2), '0'))), "
    "bool_or($c IN ('NaN', 'Infinity', '-Infinity'))"
)


class TableCopy:
    """`fetched` is what to select on the server, and `rows` how many have arrived."""

    def __init__(self, staging: Staging, name: str, columns: list[Column]) -> None:
        if not columns:
            raise WhyviewError(f"The table {name} has no columns. Choose the other tables with --tables.")
        self._staging, self._name, self._columns = staging, name, columns
        self._open = [column for column in columns if column.type in (ANY_NUMBER, FLAG, TIME_OR_DURATION)]
        self._filled, self.rows = Counter[str](), 0
        self.fetched: list[exp.Expr] = []
        self._values, empty = [], []
        for at, column in enumerate(columns):
            kind = "VARCHAR" if column in self._open else column.type
            self.fetched.append(trees.alias(column.fetched, slot(at).name))
            self._values.append(fill(column.restored, c=cast(slot(at), kind, safe=True)))
            empty.append(trees.alias(cast(exp.null(), kind), column.name))
        staging.add(name, fill("SELECT $empty LIMIT 0", empty=empty))

    def append(self, batch: pa.RecordBatch) -> None:
        unpacked = [column.unpack(cells) for column, cells in zip(self._columns, batch.columns, strict=True)]
        self._staging.append(self._name, self._values, pa.record_batch(unpacked, names=batch.schema.names))
        self.rows += len(batch)
        for column, cells in zip(self._columns, batch.columns, strict=True):
            self._filled[column.name] += len(cells) - cells.null_count

    def finish(self, dialect: str, relation: ServerTable) -> SourceTable:
        """Settle the types that were open, and say how the copy stands to its source."""
        if self._open:
            self._staging.rewrite(self._name, {column.name: self._settled(column) for column in self._open})
        nulled = []
        counts = fill("SELECT count(COLUMNS(*)) FROM $table", table=self._staging.table(self._name))
        for column, stored in zip(self._columns, self._staging.fetch(counts)[0], strict=True):
            self._staging.ignored[self._name, column.name] = column.ignores
            if lost := self._filled[column.name] - stored:
                logger.warning(
                    "%s.%s: %d row(s) hold %s, and are read as NULL.", self._name, column.name, lost, column.lossy
                )
                nulled.append(column.name)
        types = {
            column.name: self._staging.columns[self._name][column.name] for column in self._columns if column.native
        }
        return SourceTable(
            dialect=dialect, namespace=relation.namespace, name=relation.name, types=types, nulled=tuple(nulled)
        )

    def _found(self, column: Column, outputs: str) -> tuple:
        query = fill(
            f"SELECT {outputs} FROM $table", c=trees.column(column.name), table=self._staging.table(self._name)
        )
        return self._staging.fetch(query)[0]

    def _settled(self, column: Column) -> str:
        if column.type == FLAG:
            return "TINYINT" if self._found(column, "bool_or($c NOT IN ('0', '1'))")[0] else "BOOLEAN"
        if column.type == TIME_OR_DURATION:
            return "INTERVAL" if self._found(column, "count($c) - count(TRY_CAST($c AS TIME))")[0] else "TIME"
        whole, scale, special = (value or 0 for value in self._found(column, _DIGITS))
        if special or whole + scale > 38:
            logger.warning(
                "%s.%s fits no DECIMAL, and is rounded to the 15 digits of a DOUBLE.", self._name, column.name
            )
            return "DOUBLE"
        # With room to spare, since `inspect` writes the type into a file that is used again on newer data.
        return f"DECIMAL(38,{scale})" if whole + scale > 18 else f"DECIMAL(18,{scale})" if scale else "BIGINT"
