"""What jobs need and workers have, what a delete must know and leave behind, and shared links."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_JOB_IDS = ("other_model", "source")
_JOB_TEXTS = ("needs", "other_names", "last_database_name", "last_model_name", "last_other_model_name")
_OF_ANY_TYPE = ("type", "settings", "outputs", "probabilities", "random", "scorer")


def upgrade() -> None:
    op.add_column("gate", sa.Column("workspace", sa.String(32)))
    op.add_column("workers", sa.Column("abilities", sa.Text))
    for name in _JOB_IDS:
        op.add_column("jobs", sa.Column(name, sa.String(64)))
    for name in _JOB_TEXTS:
        op.add_column("jobs", sa.Column(name, sa.Text))
    origins = op.create_table(
        "origins",
        sa.Column("database", sa.String(64), primary_key=True),
        sa.Column("source", sa.String(64), primary_key=True),
    )
    op.create_table(
        "shares",
        sa.Column("id", sa.String(32), primary_key=True),
        sa.Column("job", sa.String(32), nullable=False),
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("shows_rows", sa.Boolean, nullable=False),
        sa.Column("made_by", sa.Text),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("expires_at", sa.Double),
    )
    op.create_index("shares_by_digest", "shares", ["digest"], unique=True)
    records = op.get_bind()
    _fill_jobs(records, _fill_models(records))
    _fill_origins(records, origins)


def _fill_models(records: sa.Connection) -> dict[str, list[str]]:
    """Returns what each model needs."""
    models, model_to_needs = sa.table("models", sa.column("id"), sa.column("details", sa.JSON)), {}
    for model_id, details in records.execute(sa.select(models)).all():
        shape = details["architecture"]
        needs = model_to_needs[model_id] = sorted([f"model_type:{shape['type']}", *_embedder_needs(details)])
        if shape["type"] != "relbench":
            shape = {name: value for name, value in shape.items() if name in _OF_ANY_TYPE}
        described = details | {"needs": needs, "architecture": shape}
        records.execute(models.update().where(models.c.id == model_id).values(details=described))
    return model_to_needs


def _fill_jobs(records: sa.Connection, model_to_needs: dict[str, list[str]]) -> None:
    jobs = sa.table("jobs", *map(sa.column, ("id", "keywords", "needs", *_JOB_IDS)), sa.column("request", sa.JSON))
    registered = set(records.scalars(sa.text("SELECT id FROM databases WHERE path IS NOT NULL")))
    for job_id, keywords, request in records.execute(sa.select(jobs.c.id, jobs.c.keywords, jobs.c.request)).all():
        needs = {need for field in ("model", "other_model") for need in model_to_needs.get(request.get(field), ())}
        needs |= {*_embedder_needs(request), *["folder:data"] * (request.get("database") in registered)}
        # A list among the options, as the list of jobs spells it.
        options = ((name, value) for name, value in request.items() if name != "explanations")
        lists = (f" {name}={','.join(map(str, value))}" for name, value in options if isinstance(value, list))
        keywords = (keywords or "") + "".join(filter(str.isprintable, "".join(lists)[:2000]))
        values = {name: request.get(name) for name in _JOB_IDS} | {"needs": json.dumps(sorted(needs))}
        records.execute(jobs.update().where(jobs.c.id == job_id).values(keywords=keywords, **values))


def _fill_origins(records: sa.Connection, origins: sa.Table) -> None:
    jobs = sa.table("jobs", *map(sa.column, ("kind", "status", "source")), sa.column("result", sa.JSON))
    loads = sa.select(jobs.c.result, jobs.c.source).where(jobs.c.kind == "load", jobs.c.status == "succeeded")
    stored = set(records.scalars(sa.text("SELECT id FROM databases UNION SELECT id FROM sources")))
    for database, source in {(result["database"], source) for result, source in records.execute(loads)}:
        if {database, source} <= stored:
            records.execute(origins.insert().values(database=database, source=source))


def _embedder_needs(document: dict[str, Any]) -> list[str]:
    return [] if document.get("embedder") in (None, "hash") else ["extra:text"]
