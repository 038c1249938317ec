"""The tables of records. A change here needs a file in migrations/versions. Times are Unix seconds."""

from typing import Literal

from sqlalchemy import JSON, BigInteger, Boolean, Column, Double, Index, Integer, MetaData, String, Table, Text

metadata = MetaData()


def _stored_files(name: str, *more: Column) -> Table:
    return Table(
        name,
        metadata,
        Column("id", String(64), primary_key=True),
        Column("name", Text, nullable=False),
        Column("bytes", BigInteger, nullable=False),
        Column("created_at", Double, nullable=False),
        Column("details", JSON, nullable=False),
        *more,
    )


# `path` is set for a database in the data folder, and is relative to that.
databases = _stored_files("databases", Column("path", Text))
models = _stored_files("models")
sources = _stored_files("sources")

Noun = Literal["database", "model", "source"]

TABLES: dict[Noun, Table] = {"database": databases, "model": models, "source": sources}

# Which database was loaded from which source, for as long as both are stored.
origins = Table(
    "origins",
    metadata,
    Column("database", String(64), primary_key=True),
    Column("source", String(64), primary_key=True),
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("kind", Text, nullable=False),
    Column("status", Text, nullable=False),
    # The hash of the request. It is cleared when the job fails or is cancelled, so that it can be asked again.
    Column("fingerprint", String(64)),
    Column("priority", Integer, nullable=False),
    # `database` and `task` are empty for a job that makes a database.
    Column("database", String(64), nullable=False),
    Column("model", String(64)),
    Column("task", Text, nullable=False),
    Column("request", JSON, nullable=False),
    Column("resolved_task", JSON, nullable=False),
    Column("warnings", JSON, nullable=False),
    Column("stage", Text, nullable=False),
    Column("done", Double, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("worker", Text),
    # Only the holder of `lease` may write to a running job.
    Column("lease", String(32)),
    Column("lease_until", Double),
    Column("result", JSON(none_as_null=True)),
    Column("error", JSON(none_as_null=True)),
    Column("created_at", Double, nullable=False),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("name", Text),
    # For the list of jobs, which reads no result: the options as text to search, and two fields of the result.
    Column("keywords", Text),
    Column("summary", Text),
    Column("verdict", Text),
    # The hash of the database and the task as they were asked for.
    Column("task_digest", String(64)),
    # What a worker must have besides the kind, as abilities.py writes it.
    Column("needs", Text),
    Column("other_model", String(64)),
    Column("source", String(64)),
    # One on each line: the names under which the same request was sent again.
    Column("other_names", Text),
    # Set when that database or model is deleted.
    Column("last_database_name", Text),
    Column("last_model_name", Text),
    Column("last_other_model_name", Text),
    Index("jobs_by_task", "task_digest"),
    Index("jobs_by_fingerprint", "fingerprint", unique=True),
    Index("jobs_by_status", "status", "created_at"),
    Index("jobs_by_age", "created_at"),
)

workers = Table(
    "workers",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("host", Text, nullable=False),
    Column("pid", Integer, nullable=False),
    Column("device", Text, nullable=False),
    Column("alive_until", Double, nullable=False),
    Column("abilities", Text),
)

tokens = Table(
    "tokens",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("name", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("digest", String(64), nullable=False),
    Column("created_at", Double, nullable=False),
    Index("tokens_by_digest", "digest", unique=True),
)

shares = Table(
    "shares",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("job", String(32), nullable=False),
    Column("digest", String(64), nullable=False),
    Column("shows_rows", Boolean, nullable=False),
    # The name of the token that made it.
    Column("made_by", Text),
    Column("created_at", Double, nullable=False),
    Column("expires_at", Double),
    Index("shares_by_digest", "digest", unique=True),
)

# One row. Updating it is a lock that SQLite and PostgreSQL both have. `workspace` is the id of the server's.
gate = Table(
    "gate", metadata, Column("id", Integer, primary_key=True, autoincrement=False), Column("workspace", String(32))
)
