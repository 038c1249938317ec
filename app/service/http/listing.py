"""Jobs as clients see them, and finding them in a list."""

from typing import Any, TypeVar

import sqlalchemy as sa
from pydantic import Field

from whyview.service.http.context import Paging, Text, page
from whyview.service.jobs.kinds import KINDS
from whyview.service.responses import JobProgress, JobSummary, Status
from whyview.service.storage.abilities import decoded, waits_for
from whyview.service.storage.job_queue import SHOWN
from whyview.service.storage.records import Row
from whyview.service.storage.store import Store
from whyview.service.storage.tables import jobs

Shown = TypeVar("Shown", bound=JobSummary)

_COLUMNS = SHOWN.selected_columns
_LISTED = sa.select(*(column for column in _COLUMNS if column.name not in ("resolved_task", "result")))
_SEARCHED = ("name", "kind", "task", "database_name", "model_name", "keywords", "summary", "verdict")


class JobFilter(Paging):
    status: list[Status] = Field([], description="Only jobs with one of these.")
    database: Text = Field("", description="Only jobs on the database with this id.")
    model: Text = Field("", description="Only jobs on the model with this id.")
    task: Text = Field("", description="Only jobs on the task with this name.")
    search: Text = Field(
        "",
        description="Only jobs that have each of these words, in any letter case: in their name, kind, task, options, "
        "summary or verdict, in the name of their database or model, or as their id.",
    )


class AnyKindFilter(JobFilter):
    kind: Text = Field("", description="Only jobs of this kind, or of these with commas between.")


def shown(response_type: type[Shown], job: Row) -> Shown:
    options = KINDS[job["kind"]].request.changed_options(job["request"]) if job["kind"] in KINDS else {}
    progress = JobProgress(stage=job["stage"], done=job["done"])
    return response_type(**job, options=options, progress=progress, waits_for=_waits_for(job))


def _waits_for(job: Row) -> str | None:
    if job["status"] != "queued":
        return None
    workers = [decoded(line) for line in (job["workers"] or "").splitlines()]
    return waits_for({f"kind:{job['kind']}", *decoded(job["needs"])}, workers)


def listed(store: Store, wanted: JobFilter, kinds: str) -> dict[str, Any]:
    """The fields of a `Page` of jobs. `kinds` has commas between them, and is empty for all."""
    equal = {"database": wanted.database, "model": wanted.model, "task": wanted.task}
    query = _LISTED.where(*(jobs.c[name] == value for name, value in equal.items() if value))
    if kinds:
        query = query.where(jobs.c.kind.in_(kinds.split(",")))
    if wanted.status:
        query = query.where(jobs.c.status.in_(wanted.status))
    for word in wanted.search.split():
        found = (_COLUMNS[name].icontains(word, autoescape=True) for name in _SEARCHED)
        query = query.where(sa.or_(jobs.c.id == word, *found))
    return page(store, query, wanted, lambda job: shown(JobSummary, job))
