"""Databases, models, jobs and workers."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _required(**types: sa.types.TypeEngine) -> list[sa.Column]:
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]


def _optional(**types: sa.types.TypeEngine) -> list[sa.Column]:
    return [sa.Column(name, kind) for name, kind in types.items()]


def upgrade() -> None:
    text, number, whole, document = sa.Text(), sa.Double[float](), sa.Integer(), sa.JSON()
    digest, token = sa.String(64), sa.String(32)
    for table, more in (("databases", _optional(path=text)), ("models", [])):
        op.create_table(
            table,
            sa.Column("id", digest, primary_key=True),
            *_required(name=text, bytes=sa.BigInteger(), created_at=number, details=document),
            *more,
        )
    op.create_table(
        "jobs",
        sa.Column("id", token, primary_key=True),
        *_required(kind=text, status=text, priority=whole, database=digest, task=text, request=document),
        *_required(
            resolved_task=document, warnings=document, stage=text, done=number, attempts=whole, created_at=number
        ),
        *_optional(fingerprint=digest, model=digest, worker=text, lease=token, lease_until=number),
        *_optional(result=document, error=document, started_at=number, finished_at=number),
    )
    op.create_index("jobs_by_fingerprint", "jobs", ["fingerprint"], unique=True)
    op.create_index("jobs_by_status", "jobs", ["status", "created_at"])
    op.create_index("jobs_by_age", "jobs", ["created_at"])
    op.create_table(
        "workers",
        sa.Column("id", token, primary_key=True),
        *_required(host=text, pid=whole, device=text, alive_until=number),
    )
    gate = op.create_table("gate", sa.Column("id", whole, primary_key=True, autoincrement=False))
    op.bulk_insert(gate, [{"id": 1}])
