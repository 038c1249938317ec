"""The life of a job. Its record is the only truth: dispatchers merely wake workers.

    queued -> running -> succeeded | failed      running -> queued, when its worker is lost
    queued | running -> cancelled

A worker writes to a job only under the lease it got by claiming it. Cancelling the job or giving it
to another worker ends that lease, so a job has one result however many workers have run it.
"""

import logging
import time
import uuid
from collections.abc import Collection, Iterator
from typing import Any

import sqlalchemy as sa

from whyview.service.errors import ServiceError, over_limit
from whyview.service.settings import Settings
from whyview.service.storage.abilities import decoded
from whyview.service.storage.records import Records, Row, printable
from whyview.service.storage.tables import databases, jobs, models, shares, sources, workers
from whyview.sql.errors import NotFoundError, WhyviewError

logger = logging.getLogger("whyview.service.jobs")

ACTIVE = ("queued", "running")

SHORT = 2
"""The priority of the jobs that a short lane takes. No other is as high."""

_FIELD_TO_TABLE = {"database": databases, "model": models, "other_model": models, "source": sources}

_other = jobs.alias("other")
_AHEAD = sa.select(sa.func.count()).where(
    _other.c.status == "queued",
    sa.or_(
        _other.c.priority > jobs.c.priority,
        sa.and_(_other.c.priority == jobs.c.priority, _other.c.created_at < jobs.c.created_at),
    ),
)


def _about_files() -> Iterator[sa.Label]:
    """Whether each file that a job names is still stored, and what it is or was called."""
    for field, table in _FIELD_TO_TABLE.items():
        name = sa.select(table.c.name).where(table.c.id == jobs.c[field]).scalar_subquery()
        yield name.is_not(None).label(f"has_{field}")
        yield sa.func.coalesce(name, jobs.c.get(f"last_{field}_name")).label(f"{field}_name")


SHOWN = sa.select(
    jobs,
    sa.case((jobs.c.status == "queued", _AHEAD.scalar_subquery() + 1)).label("place"),
    *_about_files(),
    sa.select(sa.func.aggregate_strings(workers.c.abilities, "\n")).label("workers"),
)
"""Jobs with what clients are told besides. `workers` has a line of abilities for each."""

_UNLEASED = {"lease": None, "lease_until": None}
_WAITING = {"status": "queued", "stage": "Queued", "done": 0.0, "worker": None, **_UNLEASED}
_QUEUED = sa.select(jobs.c.id).where(jobs.c.status == "queued")
_NEEDS = sa.func.coalesce(jobs.c.needs, "[]")
_QUEUED_NEEDS = sa.select(_NEEDS.label("needs")).where(jobs.c.status == "queued").distinct()
_QUEUE_DEPTH = sa.select(sa.func.count().label("n")).select_from(_QUEUED.subquery())


class JobQueue:
    """The queue, and the jobs that have left it."""

    def __init__(self, records: Records, settings: Settings) -> None:
        self._records = records
        self._settings = settings

    def get(self, job_id: str, kind: str | None = None) -> Row:
        job = self._records.first(SHOWN.where(jobs.c.id == job_id))
        if job is None or kind not in (None, job["kind"]):
            raise NotFoundError(f"There is no {kind or 'job'} {job_id}. GET /v1/jobs lists those there are.")
        return job

    def identical(self, fingerprint: str) -> Row | None:
        return self._records.first(SHOWN.where(jobs.c.fingerprint == fingerprint))

    def retire(self, job_id: str) -> None:
        """Keep the job, but answer no further request with it."""
        self._records.change(jobs.update().where(jobs.c.id == job_id).values(fingerprint=None))

    def proved_task(self, task_digest: str) -> Row | None:
        """`resolved_task` and `warnings` of a job that has succeeded on this task."""
        same = jobs.c.task_digest == task_digest, jobs.c.status == "succeeded"
        return self._records.first(sa.select(jobs.c.resolved_task, jobs.c.warnings).where(*same).limit(1))

    def rename(self, job_id: str, name: str | None) -> None:
        self._records.change(jobs.update().where(jobs.c.id == job_id).values(name=name))

    def add_name(self, job_id: str, name: str) -> None:
        """A job that has a name already keeps it, and gets `name` beside it."""
        with self._records.exclusive() as connection:
            this = jobs.c.id == job_id
            for first, others in connection.execute(sa.select(jobs.c.name, jobs.c.other_names).where(this)).all():
                first, *rest = dict.fromkeys(filter(None, [first, *(others or "").split("\n"), name]))
                connection.execute(jobs.update().where(this).values(name=first, other_names="\n".join(rest)))

    def queued(self) -> int:
        return self._records.rows(_QUEUE_DEPTH)[0]["n"]

    def any_active(self, kind: str) -> bool:
        return self._records.count(sa.select(jobs.c.id).where(jobs.c.kind == kind, jobs.c.status.in_(ACTIVE))) > 0

    def check_room(self, queued: int) -> None:
        if queued >= self._settings.max_queued_jobs:
            waiting = f"{queued:,} jobs are waiting already"
            raise over_limit(waiting, self._settings.max_queued_jobs, "max_queued_jobs", "busy")

    def submit(self, fingerprint: str, **fields: Any) -> tuple[Row, bool]:
        """Queue a job unless an identical one exists. Returns the job, and whether it is new."""
        with self._records.exclusive() as connection:
            same = connection.execute(SHOWN.where(jobs.c.fingerprint == fingerprint)).mappings().first()
            if same is not None:
                return same, False
            self.check_room(connection.execute(_QUEUE_DEPTH).scalar_one())
            _check_inputs(connection, fields)
            new = jobs.insert().values(
                id=uuid.uuid4().hex, fingerprint=fingerprint, attempts=0, created_at=time.time(), **_WAITING, **fields
            )
            job_id = connection.scalar(new.returning(jobs.c.id))
            job = connection.execute(SHOWN.where(jobs.c.id == job_id)).mappings().one()
        logger.info("Job queued", extra={"job_id": job["id"], "kind": job["kind"]})
        return job, True

    def claim(
        self, worker: str, kinds: Collection[str], abilities: Collection[str] = (), only_short: bool = False
    ) -> Row | None:
        """Lease the job that has waited longest, among the most urgent of `kinds` that need only `abilities`."""
        met = [row["needs"] for row in self._records.rows(_QUEUED_NEEDS) if decoded(row["needs"]) <= set(abilities)]
        runnable = _QUEUED.where(jobs.c.kind.in_(kinds), _NEEDS.in_(met))
        first = runnable.order_by(jobs.c.priority.desc(), jobs.c.created_at).limit(1)
        first = first.where(jobs.c.priority == SHORT) if only_short else first
        if self._records.first(first) is None:
            return None
        with self._records.exclusive() as connection:
            claim = jobs.update().where(jobs.c.id == connection.scalar(first), jobs.c.status == "queued")
            claim = claim.values(
                status="running",
                stage="Starting",
                worker=worker,
                attempts=jobs.c.attempts + 1,
                started_at=time.time(),
                lease=uuid.uuid4().hex,
                lease_until=self._lease_end(),
            )
            return connection.execute(claim.returning(jobs)).mappings().first()

    def renew(self, job: Row, stage: str, done: float) -> bool:
        """Record progress and extend the lease. False means that the job is no longer this worker's."""
        return self._under_lease(job, stage=stage, done=done, lease_until=self._lease_end())

    def succeed(self, job: Row, result: dict[str, Any]) -> None:
        listed = {name: printable(result[name], 2000) for name in ("summary", "verdict") if result.get(name)}
        if self._under_lease(job, **_ended("succeeded"), **listed, done=1.0, result=result):
            logger.info("Job succeeded", extra={"job_id": job["id"], "seconds": time.time() - job["started_at"]})

    def fail(self, job: Row, error: WhyviewError) -> None:
        problem = {"code": error.code, "message": str(error)}
        if self._under_lease(job, **_ended("failed"), fingerprint=None, error=problem):
            logger.warning("Job failed: %s", error, extra={"job_id": job["id"], "code": error.code})

    def retry(self, job: Row, reason: str) -> None:
        """Queue a job whose worker was lost, or fail it if that has happened too often."""
        if job["attempts"] >= self._settings.max_attempts:
            message = (
                f"The job lost its worker in each of {job['attempts']} attempt(s); the last time, {reason}. "
                "If memory ran out, ask for fewer instances or give the worker more."
            )
            self.fail(job, ServiceError("worker_lost", message))
        elif self._under_lease(job, **_WAITING):
            logger.warning("Job queued again: %s", reason, extra={"job_id": job["id"]})

    def release(self, job: Row) -> None:
        """Give a job back because its worker is shutting down. That does not count as an attempt."""
        if self._under_lease(job, **_WAITING, attempts=jobs.c.attempts - 1):
            logger.info("Job given back", extra={"job_id": job["id"]})

    def demote(self, job: Row) -> None:
        """Queue a job that was taken for short among the others. That does not count as an attempt either."""
        if self._under_lease(job, **_WAITING, attempts=jobs.c.attempts - 1, priority=0):
            logger.info("Job too long for the short lane", extra={"job_id": job["id"]})

    def recover(self, dead_workers: Collection[str]) -> None:
        """Retry the jobs of `dead_workers`, and those whose lease has run out."""
        lost = sa.or_(jobs.c.lease_until < self._records.now(), jobs.c.worker.in_(dead_workers))
        for job in self._records.rows(jobs.select().where(jobs.c.status == "running", lost)):
            self.retry(job, "the worker stopped answering")

    def cancel(self, job_id: str) -> None:
        """Cancel the job unless it has ended."""
        active = jobs.update().where(jobs.c.id == job_id, jobs.c.status.in_(ACTIVE))
        if self._records.change(active.values(**_ended("cancelled"), fingerprint=None)):
            logger.info("Job cancelled", extra={"job_id": job_id})

    def delete(self, job_id: str) -> None:
        """Forget the job. Its worker, if it has one, finds the lease gone and stops."""
        with self._records.exclusive() as connection:
            check_unneeded(connection, jobs.c.id == job_id)
            forget(connection, jobs.c.id == job_id)

    def expire(self) -> None:
        """Delete the jobs that ended longer ago than the setting allows, but for those that a diff is about to read."""
        if self._settings.keep_jobs_seconds is None:
            return
        old = jobs.c.finished_at < time.time() - self._settings.keep_jobs_seconds
        with self._records.exclusive() as connection:
            count = forget(connection, old & jobs.c.id.not_in(list(_needed_jobs(connection))))
        if count:
            logger.info("Jobs expired", extra={"jobs": count})

    def _lease_end(self) -> sa.ColumnElement[float]:
        return self._records.now() + self._settings.lease_seconds

    def _under_lease(self, job: Row, **values: Any) -> bool:
        ours = jobs.update().where(jobs.c.id == job["id"], jobs.c.lease == job["lease"])
        return self._records.change(ours.values(values)) == 1


def check_unneeded(connection: sa.Connection, which: sa.ColumnElement[bool]) -> None:
    """Raise if a queued or running job is going to read the result of any of these jobs."""
    needed = _needed_jobs(connection)
    if job_id := connection.scalar(sa.select(jobs.c.id).where(which, jobs.c.id.in_(list(needed)))):
        message = f"The job {needed[job_id]} still needs the result of the job {job_id}. Wait for it, or cancel it."
        raise ServiceError("conflict", message)


def forget(connection: sa.Connection, which: sa.ColumnElement[bool]) -> int:
    """Delete these jobs with their links, and count them."""
    connection.execute(shares.delete().where(shares.c.job.in_(sa.select(jobs.c.id).where(which))))
    return connection.execute(jobs.delete().where(which)).rowcount


def _needed_jobs(connection: sa.Connection) -> dict[str, str]:
    """For each job that a queued or running one is going to read, that one."""
    # Requests are looked into outside the records, because PostgreSQL cannot do that with JSON that holds a NUL.
    active = connection.execute(sa.select(jobs.c.id, jobs.c.request).where(jobs.c.status.in_(ACTIVE)))
    return {needed: job_id for job_id, request in active for needed in request.get("explanations") or ()}


def _check_inputs(connection: sa.Connection, job: dict[str, Any]) -> None:
    """A delete may have come between the checks of a request and its record."""
    inputs = [(field.removeprefix("other_"), table, job.get(field)) for field, table in _FIELD_TO_TABLE.items()]
    inputs += [("job", jobs, job_id) for job_id in job["request"].get("explanations") or ()]
    for noun, table, wanted in inputs:
        if wanted and not connection.scalar(sa.select(table.c.id).where(table.c.id == wanted)):
            raise NotFoundError(f"The {noun} {wanted} has just been deleted, so no job was queued.")


def _ended(status: str) -> dict[str, Any]:
    return {"status": status, "stage": status.capitalize(), "finished_at": time.time(), **_UNLEASED}
