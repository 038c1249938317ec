"""Opening a user's DuckDB file: read-only, locked down, with its catalog."""

import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Self

import duckdb
from pydantic import ValidationError

from whyview.sql import trees
from whyview.sql.catalog.catalog import Catalog
from whyview.sql.catalog.connection import META, SOURCE, Limits, Reader, attach, connect, lock_down, table_columns
from whyview.sql.catalog.locks import keeping_lock
from whyview.sql.catalog.schema import FORMAT_VERSION, Schema
from whyview.sql.errors import WhyviewError, first_line, problems
from whyview.sql.files import PathLike, existing_file
from whyview.sql.trees import fill


class Database(Reader):
    """A read-only connection to a DuckDB file. It blocks writers until it is closed.

    The schema is the one that `load` stored in the file or, failing that, the schema file beside it.
    Whatever SQL runs on it, a task's or that of a view or macro in the file, cannot read or write
    other files, load extensions or change the data.
    """

    def __init__(self, path: PathLike, schema: Schema | None = None, limits: Limits | None = None) -> None:
        self.path = existing_file(path, "database")
        scratch = tempfile.mkdtemp(prefix="whyview-")
        self.connection = connect(scratch, limits)
        self._close = weakref.finalize(self, _close, self.connection, self.path.absolute(), scratch)
        try:
            attach(self.connection, self.path, SOURCE, read_only=True)
            self.connection.execute(f"USE {SOURCE}")
            lock_down(self.connection)
            self.catalog = Catalog(schema or self._stored_schema(), table_columns(self.connection, SOURCE))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _stored_schema(self) -> Schema:
        stored = fill("SELECT format_version, document FROM $t LIMIT 1", t=trees.table("catalog", META))
        try:
            version, document = self.connection.execute(trees.text(stored)).fetchall()[0]
        except duckdb.CatalogException:
            return self._schema_beside()
        except (duckdb.Error, IndexError) as error:
            raise WhyviewError(f"The catalog in {self.path} is corrupt ({first_line(error)}).") from None
        if version != FORMAT_VERSION:
            raise WhyviewError(
                f"{self.path} has catalog format {version}, and this whyview reads format {FORMAT_VERSION}. "
                "Upgrade whyview."
            )
        try:
            return Schema.model_validate_json(document)
        except ValidationError as error:
            raise WhyviewError(f"The catalog in {self.path} is corrupt ({problems(error)}).") from None

    def _schema_beside(self) -> Schema:
        # Most files were written by `load`, and need none of its modules.
        from whyview.sql.ingest.schema_file import schema_file_beside
        from whyview.sql.ingest.sources.duckdb_file import schema_in_place

        schema_file = schema_file_beside(self.path)
        if not schema_file.exists():
            raise WhyviewError(
                f"{self.path} does not say what its keys are. To use it in place, put a schema file beside it: "
                f"`whyview inspect {self.path} --out {schema_file}`. Or make a copy that has them: "
                f"`whyview load {self.path} --out NEW.duckdb`."
            ) from None
        return schema_in_place(self.connection, self.path, schema_file)


def _close(connection: duckdb.DuckDBPyConnection, path: Path, scratch: str) -> None:
    with keeping_lock(path):
        connection.close()
    shutil.rmtree(scratch, ignore_errors=True)
