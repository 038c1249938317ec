"""Sources and tokens, and what a list of jobs shows and is searched by."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_NO_OPTIONS = ("database", "model", "other_model", "task", "views", "explanations", "state_dict", "stypes", "verify")


def upgrade() -> None:
    op.create_table(
        "sources",
        sa.Column("id", sa.String(64), primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("bytes", sa.BigInteger, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("details", sa.JSON, nullable=False),
    )
    op.create_table(
        "tokens",
        sa.Column("id", sa.String(32), primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
    )
    op.create_index("tokens_by_digest", "tokens", ["digest"], unique=True)
    added = ("name", "keywords", "summary", "verdict")
    for name in added:
        op.add_column("jobs", sa.Column(name, sa.Text))
    op.add_column("jobs", sa.Column("task_digest", sa.String(64)))
    op.create_index("jobs_by_task", "jobs", ["task_digest"])

    documents = (sa.column(name, sa.JSON) for name in ("request", "result"))
    jobs, records = sa.table("jobs", *map(sa.column, ("id", "kind", *added)), *documents), op.get_bind()
    # One at a time, since all results together may not fit in memory.
    for job_id in records.scalars(sa.select(jobs.c.id)).all():
        job = records.execute(sa.select(jobs).where(jobs.c.id == job_id)).one()
        options = (f"{name}={value}" for name, value in job.request.items() if name not in _NO_OPTIONS)
        listed = {
            "keywords": _line(" ".join(options)),
            "summary": _line((job.result or {}).get("summary", "")) or None,
            "verdict": _verdict(job.result) if job.kind == "audit" and job.result else None,
        }
        records.execute(jobs.update().where(jobs.c.id == job_id).values(listed))


def _line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text[:2000])


def _verdict(audit: dict[str, Any]) -> str:
    severities = {finding["severity"] for finding in audit["findings"]}
    return next((each for each in ("alarm", "warning") if each in severities), "pass") if audit["passed"] else "fail"
