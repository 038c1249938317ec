"""Loading a source into one DuckDB file that carries its keys, time columns and tasks."""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import duckdb
import pyarrow as pa

from whyview.sql.catalog.catalog import Catalog, find_name
from whyview.sql.catalog.connection import Reader, connected, has_stored_schema, is_duckdb, lock_down
from whyview.sql.catalog.integrity import check_integrity
from whyview.sql.catalog.locks import read_head
from whyview.sql.catalog.schema import Schema, Task
from whyview.sql.catalog.writer import TARGET, Writer, new_database
from whyview.sql.database import Database
from whyview.sql.errors import NotFoundError, WhyviewError, first_line
from whyview.sql.files import PathLike, check_output, existing_file, needing_room, write_text
from whyview.sql.ingest.derived_tables import ignoring_copies
from whyview.sql.ingest.proposals.proposal import ProposedSchema, propose
from whyview.sql.ingest.proposals.proposal_text import proposal_text
from whyview.sql.ingest.schema_file import SchemaDocument, read_schema_file, schema_file_beside
from whyview.sql.ingest.servers.stage import stage_server
from whyview.sql.ingest.servers.url import ServerUrl, server_url
from whyview.sql.ingest.sources.duckdb_file import stage_duckdb
from whyview.sql.ingest.sources.folder import stage_folder
from whyview.sql.ingest.sources.relbench.archive import dataset_roots, unpack_dataset
from whyview.sql.ingest.sources.relbench.dataset import load_relbench
from whyview.sql.ingest.sources.source_file import split_name
from whyview.sql.ingest.sources.sqlite_file import stage_sqlite
from whyview.sql.ingest.staging import Staging
from whyview.sql.ingest.store import store_tables
from whyview.sql.progress import Progress, silent
from whyview.sql.tasks.instances import find_task, task_query

logger = logging.getLogger(__name__)

_SOURCES = "a PostgreSQL or MySQL URL, a DuckDB or SQLite file, a folder of CSV or Parquet files, or a RelBench folder"


def load(
    source: PathLike,
    out: PathLike,
    *,
    schema: PathLike | None = None,
    tables: str | Sequence[str] = (),
    progress: Progress = silent,
) -> Path:
    """Copy `source` into the new DuckDB file `out`, and return its path.

    `source` is a PostgreSQL or MySQL URL, a DuckDB or SQLite file, a folder of table files, or a
    RelBench 3 dataset (a folder, a zip, or a Hub name such as `rel-f1`). Keys and time columns come from the
    schema file `schema` and from declared constraints. Failing those they are proposed as by `inspect`,
    and each assumption is logged as a warning. `tables` chooses some, with * for any text in a name.
    """
    place = _place(source)
    target = check_output(out, *_inputs(place, schema, out))
    with new_database(target) as writer:
        if isinstance(place, Path) and _is_relbench(source):
            catalog = _load_relbench(source, schema or tables, target.parent, writer, progress)
        else:
            with tempfile.TemporaryDirectory(prefix=".whyview-", dir=target.parent) as scratch:
                catalog = _load_staged(
                    Staging(writer.connection, Path(scratch)), place, schema, tables, writer, progress
                )
        progress("Checking keys", 0.0)
        for warning in check_integrity(writer.connection, catalog):
            logger.warning(warning)
    return target


def inspect(
    source: PathLike,
    out: PathLike | None = None,
    *,
    schema: PathLike | None = None,
    tables: str | Sequence[str] = (),
    progress: Progress = silent,
) -> str:
    """Propose a schema file for `source`, with the evidence as comments. Return its text, and write it to `out`.

    `schema` is a file that settles what cannot be detected, such as an encoding or a date format.
    """
    place = _place(source)
    target = None if out is None else check_output(out, *_inputs(place, schema, out))
    if isinstance(place, Path) and _is_relbench(source):
        raise WhyviewError(f"{source} is a RelBench dataset, which has its keys. Run `whyview load` on it.")
    _, text = propose_schema(place, schema, tables, progress)
    if target is not None:
        write_text(target, text)
    return text


def propose_schema(
    place: Path | ServerUrl, schema: PathLike | None, tables: str | Sequence[str] = (), progress: Progress = silent
) -> tuple[ProposedSchema, str]:
    """The proposal behind `inspect`, and its text."""
    document = _document(schema, tables)
    with (
        needing_room("scratch files in the temporary folder (TMPDIR)"),
        tempfile.TemporaryDirectory(prefix="whyview-") as scratch,
        connected(Path(scratch) / "spill") as connection,
    ):
        staging = Staging(connection, Path(scratch))
        proposal, _ = _read(staging, place, document, progress)
        Catalog(Schema(tables=proposal.tables), staging.columns)
    return proposal, proposal_text(proposal, staging.columns, document)


@dataclass
class _Stored:
    """What a file that whyview wrote carries beside its tables."""

    schema: Schema | None = None
    tasks: list[tuple[Task, pa.Table]] = field(default_factory=list)


def _place(source: PathLike) -> Path | ServerUrl:
    return server_url(source) or Path(source).expanduser()


def _document(schema: PathLike | None, tables: str | Sequence[str]) -> SchemaDocument:
    document = SchemaDocument() if schema is None else read_schema_file(schema)
    only = [name.strip() for name in tables.split(",")] if isinstance(tables, str) else tables
    return document.model_copy(update={"only": tuple(filter(None, only))}) if tables else document


def _inputs(source: Path | ServerUrl, schema: PathLike | None, out: PathLike) -> list[PathLike]:
    """The files that `out` must not be. It is one itself if it would be read as a table of the source."""
    if isinstance(source, ServerUrl):
        return list(filter(None, [schema]))
    target = Path(out).expanduser().resolve()
    is_table = target.is_relative_to(source.resolve()) and split_name(target.name)[1]
    return [source, *filter(None, [schema]), *([out] if is_table else [])]


def _has_table_files(folder: Path) -> bool:
    return any(split_name(path.name)[1] for path in folder.iterdir())


def _is_relbench(source: PathLike) -> bool:
    path = Path(source).expanduser()
    if path.exists():
        if not path.is_dir():
            return bool(dataset_roots(existing_file(path, "source")))
        return (path / "manifest.yaml").is_file() and ((path / "db").is_dir() or not _has_table_files(path))
    named_like_hub = isinstance(source, str) and ("/" in source or source.startswith("rel-")) and not path.suffix
    if not named_like_hub or path.is_absolute() or str(source).startswith(".") or Path(path.parts[0]).exists():
        raise NotFoundError(f"The source {source} does not exist. Give {_SOURCES}.")
    return True


def _load_relbench(source: PathLike, changes: object, beside: Path, writer: Writer, progress: Progress) -> Catalog:
    if changes:
        raise WhyviewError(
            f"{source} is a RelBench dataset, whose manifest is its schema. To change that, load it without "
            "--schema and --tables, and then load the resulting file with them."
        )
    path = Path(source).expanduser()
    if not path.is_file():
        return writer.set_schema(load_relbench(str(path if path.exists() else source), writer, progress))
    with tempfile.TemporaryDirectory(prefix=".whyview-", dir=beside) as scratch:
        unpack_dataset(path, Path(scratch))
        try:
            return writer.set_schema(load_relbench(scratch, writer, progress))
        except WhyviewError as error:
            raise type(error)(str(error).replace(scratch, str(path))) from None


def _load_staged(
    staging: Staging,
    source: Path | ServerUrl,
    schema_file: PathLike | None,
    tables: str | Sequence[str],
    writer: Writer,
    progress: Progress,
) -> Catalog:
    schema_file = schema_file or _schema_beside(source)
    document = _document(schema_file, tables)
    proposal, stored = _read(staging, source, document, progress)
    if assumptions := proposal.assumptions():
        for sentence in assumptions:
            logger.warning(sentence)
        logger.warning(
            "To see the evidence or change these, run `whyview inspect %s --out schema.yaml`, edit that file, "
            "and load with `--schema schema.yaml`.",
            source,
        )
    description = document.description or (stored.schema and stored.schema.description)
    schema = Schema(tables=ignoring_copies(proposal.tables, staging.columns), description=description)
    try:
        Catalog(schema, staging.columns)
    except WhyviewError as error:
        raise type(error)(f"{schema_file or source}: {error}") from None
    # Category codes of imported models rely on the order of rows in a file that whyview wrote.
    store_tables(staging, schema, writer, progress, keep_order=stored.schema is not None)

    progress("Storing tasks", 0.0)
    writer.connection.execute(f"USE {TARGET}")
    lock_down(writer.connection)
    reader = Reader(Path(str(source)), writer.connection, writer.catalog(schema))
    tasks = {}
    for task, instances in stored.tasks:
        if task.name not in document.tasks and find_name(task.entity_table, schema.tables):
            tasks[task.name] = writer.add_instances(find_task(reader, task), instances)
    for task in document.resolved_tasks(reader):
        tasks[task.name] = writer.add_instances(task, reader.query(task_query(task)))
    return writer.set_schema(schema.model_copy(update={"tasks": tuple(tasks.values())}))


def _schema_beside(source: Path | ServerUrl) -> Path | None:
    if isinstance(source, ServerUrl) or not is_duckdb(source):
        return None
    if not schema_file_beside(source).is_file() or has_stored_schema(source):
        return None
    logger.warning("Using the schema file %s.", schema_file_beside(source))
    return schema_file_beside(source)


def _read(
    staging: Staging, path: Path | ServerUrl, document: SchemaDocument, progress: Progress
) -> tuple[ProposedSchema, _Stored]:
    """Stage the tables of `path`, and work out their keys."""
    stored = _Stored()
    try:
        if isinstance(path, ServerUrl):
            stage_server(staging, path, document, progress)
        elif is_duckdb(path):
            stored = _stored(path)
            stage_duckdb(staging, path, document, progress)
            if stored.schema is not None:
                staging.declared = {
                    find_name(n, staging.columns) or n: spec for n, spec in stored.schema.tables.items()
                }
        elif path.is_file() and read_head(path, 16) == b"SQLite format 3\0":
            stage_sqlite(staging, path, document, progress)
        elif path.is_dir() or split_name(path.name)[1]:
            stage_folder(staging, path, document, progress)
        else:
            raise WhyviewError(f"{path} is not a DuckDB or SQLite database, or it is corrupt. Give {_SOURCES}.")
        if not staging.columns:
            raise WhyviewError(f"{path} has no tables.")
        return propose(staging, document, progress, settled=stored.schema is not None), stored
    except duckdb.Error as error:
        raise WhyviewError(f"Cannot read {path}: {first_line(error)}") from error


def _stored(path: Path) -> _Stored:
    if not has_stored_schema(path):
        return _Stored()
    with Database(path) as database:
        schema = database.catalog.schema
        return _Stored(schema, [(task, database.query(task_query(task))) for task in schema.tasks])
