"""What a delete takes out of the records, and what rules it out."""

from dataclasses import dataclass
from typing import Self

import sqlalchemy as sa

from whyview.service.errors import ServiceError
from whyview.service.storage.job_queue import ACTIVE, check_unneeded, forget
from whyview.service.storage.tables import TABLES, Noun, jobs, origins

FIELDS: dict[Noun, tuple[str, ...]] = {
    "database": ("database",),
    "model": ("model", "other_model"),
    "source": ("source",),
}
"""The columns in which a job names such a file."""


def uses(noun: Noun, file_id: str) -> sa.ColumnElement[bool]:
    return sa.or_(*(jobs.c[field] == file_id for field in FIELDS[noun]))


def sources_of(database: str) -> sa.Select:
    return sa.select(origins.c.source).where(origins.c.database == database).order_by(origins.c.source)


@dataclass(frozen=True)
class Removal:
    """Stored files, and whether the jobs on them go too."""

    files: tuple[tuple[Noun, str], ...]
    with_jobs: bool

    @classmethod
    def of(cls, connection: sa.Connection, noun: Noun, file_id: str, with_sources: bool, with_jobs: bool) -> Self:
        sources = connection.scalars(sources_of(file_id)).all() if with_sources else ()
        return cls(((noun, file_id), *(("source", source) for source in sources)), with_jobs)

    @property
    def jobs(self) -> sa.ColumnElement[bool]:
        return sa.or_(*(uses(*file) for file in self.files))

    def check(self, connection: sa.Connection) -> None:
        """Raise if a queued or running job needs any of it."""
        for noun, file_id in self.files:
            if job := connection.scalar(sa.select(jobs.c.id).where(uses(noun, file_id), jobs.c.status.in_(ACTIVE))):
                raise ServiceError("conflict", f"The job {job} still needs this {noun}. Wait for it, or cancel it.")
        if self.with_jobs:
            check_unneeded(connection, self.jobs)

    def carry_out(self, connection: sa.Connection) -> None:
        self.check(connection)
        if self.with_jobs:
            forget(connection, self.jobs)
        for noun, file_id in self.files:
            table = TABLES[noun]
            name = connection.scalar(table.delete().where(table.c.id == file_id).returning(table.c.name))
            for field in FIELDS[noun]:
                if name is not None and (kept := jobs.c.get(f"last_{field}_name")) is not None:
                    connection.execute(jobs.update().where(jobs.c[field] == file_id).values({kept: name}))
            if noun in origins.c:
                connection.execute(origins.delete().where(origins.c[noun] == file_id))
