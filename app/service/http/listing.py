"""Jobs as clients see them, and finding them in a list."""

from datetime import datetime, timedelta, timezone
from typing import Any, TypeVar

import sqlalchemy as sa
from pydantic import Field

from whyview.service.http.consequences import deleted_inputs, notice
from whyview.service.http.context import Paging, Text, page
from whyview.service.jobs.kinds import KINDS, noun_of
from whyview.service.jobs.submission import option_texts
from whyview.service.responses import JobProgress, JobSummary, Status
from whyview.service.storage.abilities import decoded, waits_for
from whyview.service.storage.job_queue import SHOWN
from whyview.service.storage.records import Row
from whyview.service.storage.store import Store
from whyview.service.storage.tables import jobs

Shown = TypeVar("Shown", bound=JobSummary)

_COLUMNS = SHOWN.selected_columns
_VERDICTS = {"fail": "audit failed", "pass": "passed"}
_STATUSES = {"succeeded": "done", "failed": "error"}
_WAITING = "waiting for a worker"
_LISTED = sa.select(*(column for column in _COLUMNS if column.name not in ("resolved_task", "result")))
_NAMES = ("name", "other_names", "database_name", "model_name", "other_model_name")
_SEARCHED = (
    *(_COLUMNS[name] for name in (*_NAMES, "kind", "task", "keywords", "summary", "verdict", "status")),
    sa.case({kind: noun_of(kind) for kind in KINDS}, value=jobs.c.kind),
    sa.case(_VERDICTS, value=jobs.c.verdict),
    sa.case(_STATUSES | {"queued": _WAITING}, value=jobs.c.status),
    sa.case((_COLUMNS.place == 1, "next in queue"), else_="no. " + sa.cast(_COLUMNS.place, sa.Text) + " in queue"),
)


class JobFilter(Paging):
    status: list[Status] = Field([], description="Only jobs with one of these.")
    database: Text = Field("", description="Only jobs on the database with this id.")
    model: Text = Field("", description="Only jobs on the model with this id.")
    task: Text = Field("", description="Only jobs on the task with this name.")
    search: Text = Field(
        "",
        description="Only jobs that have each of these words, in any letter case: in their names, kind, task, options, "
        "state, summary or verdict, in the name of their database or model, or as their id or their day (YYYY-MM-DD).",
    )
    utc_offset: int = Field(0, gt=-1440, lt=1440, description="In minutes: the time zone of a day in `search`.")


class AnyKindFilter(JobFilter):
    kind: Text = Field("", description="Only jobs of this kind, or of these with commas between.")


def shown(response_type: type[Shown], job: Row) -> Shown:
    options = KINDS[job["kind"]].request.changed_options(job["request"]) if job["kind"] in KINDS else {}
    progress = JobProgress(stage=job["stage"], done=job["done"])
    reason = why_waiting(job)
    derived = {
        "other_names": list(filter(None, (job["other_names"] or "").split("\n"))),
        "options": options,
        "option_texts": option_texts(options),
        "state": _WAITING if reason else _state(job),
        "progress": progress,
        "waits_for": reason,
        "deleted": deleted_inputs(job),
        "notice": notice(job),
    }
    return response_type(**{**job, **derived})


def _state(job: Row) -> str:
    if job["status"] == "queued":
        return "next in queue" if job["place"] == 1 else f"no. {job['place']} in queue"
    return _VERDICTS.get(job["verdict"], job["verdict"]) or _STATUSES.get(job["status"], job["status"])


def why_waiting(job: Row) -> str | None:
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
        found = (column.icontains(word, autoescape=True) for column in _SEARCHED)
        query = query.where(sa.or_(jobs.c.id == word, _made_on(word, wanted.utc_offset), *found))
    return page(store, query, wanted, lambda job: shown(JobSummary, job))


def _made_on(word: str, utc_offset: int) -> sa.ColumnElement[bool]:
    try:
        start = datetime.strptime(word, "%Y-%m-%d").replace(tzinfo=timezone(timedelta(minutes=utc_offset))).timestamp()
    except ValueError:
        return sa.false()
    return (jobs.c.created_at >= start) & (jobs.c.created_at < start + 24 * 3600)
