"""Databases, models and sources: their files in the workspace or the data folder, and their records."""

import hashlib
import json
import re
import time
from pathlib import Path, PureWindowsPath
from typing import Any

import sqlalchemy as sa

from whyview.service.errors import ServiceError, variable
from whyview.service.settings import Settings
from whyview.service.storage import tables
from whyview.service.storage.job_queue import JobQueue
from whyview.service.storage.records import Records, Row, printable
from whyview.service.storage.removal import Removal
from whyview.service.storage.shares import Shares
from whyview.service.storage.tables import TABLES, Noun
from whyview.service.storage.tokens import Tokens
from whyview.service.storage.worker_registry import WorkerRegistry
from whyview.service.storage.workspace import ArtifactKind, ScratchFile, Workspace
from whyview.sql.errors import NotFoundError, WhyviewError
from whyview.sql.graph.cache import drop_index
from whyview.sql.ingest.schema_file import schema_file_beside

COLLECTIONS: dict[Noun, ArtifactKind] = {"database": "databases", "model": "models", "source": "sources"}


class Store:
    """All that outlives a process."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.workspace = Workspace(settings.workspace)
        self.records = Records(settings)
        self.jobs = JobQueue(self.records, settings)
        self.tokens = Tokens(self.records)
        self.shares = Shares(self.records)
        self.workers = WorkerRegistry(self.records, settings)

    def get(self, noun: Noun, wanted: str) -> Row:
        found = self.records.first(TABLES[noun].select().where(TABLES[noun].c.id == wanted))
        if found is None:
            raise self._missing(noun, wanted)
        return found

    def has(self, noun: Noun, wanted: str) -> bool:
        return self.records.count(TABLES[noun].select().where(TABLES[noun].c.id == wanted)) > 0

    def file(self, noun: Noun, wanted: str) -> Path:
        """Where the database, the model or the source with the id `wanted` can be read."""
        record = self.get(noun, wanted)
        if record.get("path") is not None:
            path, stamp = self.in_data_folder(record["path"])
            if stamp != wanted:
                message = f"{record['path']} has changed since it was registered. Register it again for a new id."
                raise ServiceError("database_changed", message)
            return path
        path = self.workspace.path(COLLECTIONS[noun], wanted)
        if not path.exists():
            with self.records.exclusive():  # A delete that is under way ends first, and is then the reason.
                self.get(noun, wanted)
            raise NotFoundError(
                f"The {noun} {wanted} is missing from the workspace. Upload it again, and check that the API "
                "and all workers share one workspace."
            )
        return path

    def add(self, noun: Noun, file: ScratchFile, name: str, details: dict[str, Any]) -> Row:
        """Keep a checked file. If its content is known already, the record stays as it is."""
        size = file.size
        with self.records.exclusive() as connection:
            self.workspace.keep(COLLECTIONS[noun], file)
            return _record(connection, TABLES[noun], id=file.digest, name=printable(name), bytes=size, details=details)

    def register(self, path: Path, stamp: str, details: dict[str, Any]) -> Row:
        """Record a checked database that stays where `in_data_folder` found it."""
        place = path.relative_to(self._data_folder()).as_posix()
        fields = {"name": path.name, "path": place, "bytes": path.stat().st_size, "details": details}
        with self.records.exclusive() as connection:
            return _record(connection, tables.databases, id=stamp, **fields)

    def note_origin(self, database: str, source: str) -> None:
        with self.records.exclusive() as connection:
            connection.execute(tables.origins.delete().filter_by(database=database, source=source))
            connection.execute(tables.origins.insert().values(database=database, source=source))

    def delete(self, noun: Noun, wanted: str, with_sources: bool = False, with_jobs: bool = False) -> None:
        """Delete all of that, or none of it. A file in the data folder is only forgotten."""
        place, data_folder = self.get(noun, wanted).get("path"), self.settings.data_folder
        with self.records.exclusive() as connection:
            removal = Removal.of(connection, noun, wanted, with_sources, with_jobs)
            removal.carry_out(connection)
            for each, file_id in removal.files:
                self.workspace.remove(COLLECTIONS[each], file_id)
        drop_index(data_folder / place if data_folder and place else self.workspace.path(COLLECTIONS[noun], wanted))

    def in_data_folder(self, place: str) -> tuple[Path, str]:
        """The file at `place` in the data folder, and an id that changes when it does.

        The id comes from sizes and times, since hashing a large file would take as long as uploading it.
        """
        folder = self._data_folder()
        # One answer for a file that is missing and for one that is outside, so that it tells nothing.
        missing = NotFoundError(f"There is no file {place!r} in the server's data folder. Give a path inside it.")
        try:
            path = (folder / place).resolve(strict=True)
            if not path.is_relative_to(folder) or not path.is_file():
                raise missing
            # Its write-ahead log and its schema file are part of what a database says.
            parts = filter(Path.exists, [path, path.with_name(f"{path.name}.wal"), schema_file_beside(path)])
            facts = [(p.relative_to(folder).as_posix(), p.stat().st_size, p.stat().st_mtime_ns) for p in parts]
        except (OSError, ValueError, RuntimeError):
            raise missing from None
        return path, hashlib.sha256(json.dumps(facts).encode()).hexdigest()

    def tidy(self) -> None:
        """Remove files that nothing will read again, and jobs and links that have expired."""
        self.jobs.expire()
        self.shares.sweep()
        self.workspace.sweep_scratch()
        if not self.jobs.any_active("import"):
            self.workspace.sweep_inputs()

    def close(self) -> None:
        self.records.close()

    def _missing(self, noun: Noun, wanted: str) -> NotFoundError:
        """Whoever is used to the command line gives a file's name."""
        table, upload = TABLES[noun], f"POST it to /v1/{COLLECTIONS[noun]}"
        if re.fullmatch(r"[0-9a-f]{32,}", wanted):
            return NotFoundError(
                f"There is no {noun} {wanted}: it has been deleted, or was never sent. {upload} first."
            )
        same = table.select().where(table.c.name == printable(PureWindowsPath(wanted).name))
        known = self.records.first(same.order_by(table.c.created_at.desc()))
        mend = f"The latest of that name has the id {known['id']}" if known else f"{upload}, which answers with its id"
        return NotFoundError(f"There is no {noun} {wanted!r}: a {noun} is given by its id, not by a name. {mend}.")

    def _data_folder(self) -> Path:
        if self.settings.data_folder is None:
            raise ServiceError(
                "forbidden", f"This server has no data folder. Upload the database, or set {variable('data_folder')}."
            )
        return self.settings.data_folder


def open_store(settings: Settings) -> Store:
    """The store, with its records up to date."""
    if settings.data_folder is not None and not settings.data_folder.is_dir():
        raise WhyviewError(f"Bad setting {variable('data_folder')}: {settings.data_folder} is not a folder.")
    store = Store(settings)
    store.records.migrate()
    return store


def _record(connection: sa.Connection, table: sa.Table, **fields: Any) -> Row:
    known = connection.execute(table.select().where(table.c.id == fields["id"])).mappings().first()
    new = table.insert().values(created_at=time.time(), **fields).returning(table)
    return known or connection.execute(new).mappings().one()
