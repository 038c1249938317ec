"""What must hold of the queue on SQLite and on PostgreSQL alike.

Each rule takes settings with max_attempts=2 and max_queued_jobs=12.
"""

import io
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from whyview.service.errors import ServiceError
from whyview.service.http.listing import JobFilter, listed
from whyview.service.storage import tables
from whyview.service.storage.abilities import encoded
from whyview.service.storage.job_queue import SHORT
from whyview.service.storage.store import Store, open_store
from whyview.service.storage.workspace import copy_to_scratch
from whyview.sql.errors import WhyviewError


def fresh_store(settings):
    store = open_store(settings)
    store.records.change(tables.jobs.delete())
    with store.workspace.scratch() as folder:
        store.database = store.add("database", copy_to_scratch(io.BytesIO(b"data"), folder / "file"), "a\0b", {})["id"]
    return store


def submit(store, fingerprint, kind="explain", priority=0, **more):
    fields = {"model": None, "task": "t", "request": {"text": "\0"}, "resolved_task": {}, "warnings": []} | more
    return store.jobs.submit(fingerprint, kind=kind, priority=priority, database=store.database, **fields)[0]["id"]


def expire_leases(store):
    store.records.change(tables.jobs.update().values(lease_until=0))
    store.jobs.recover([])


def migrations_build_the_declared_tables(settings):
    with open_store(settings).records.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def racing_requests_make_one_job_and_racing_workers_share_none(settings):
    first = fresh_store(settings)
    stores = [Store(settings) for _ in range(4)]
    for store in stores:
        store.database = first.database
    with ThreadPoolExecutor(4) as pool:
        submitted = list(pool.map(lambda store: [submit(store, str(n)) for n in range(12)], stores))
        assert all(ids == submitted[0] for ids in submitted)
        with pytest.raises(ServiceError, match="WHYVIEW_MAX_QUEUED_JOBS"):
            submit(first, "one too many")
        claims = pool.map(lambda store: list(iter(lambda: store.jobs.claim("w", ["explain"]), None)), stores)
        assert sorted(job["id"] for jobs in claims for job in jobs) == sorted(submitted[0])


def jobs_run_in_order_of_priority_and_age(settings):
    store = fresh_store(settings)
    old, _, new, urgent = (
        submit(store, "a"),
        submit(store, "b", "newer"),
        submit(store, "c"),
        submit(store, "d", priority=1),
    )
    assert [job["id"] for job in iter(lambda: store.jobs.claim("w", ["explain"]), None)] == [urgent, old, new]


def a_worker_that_lost_its_lease_cannot_write(settings):
    store = fresh_store(settings)
    job_id = submit(store, "a")
    slow = store.jobs.claim("slow", ["explain"])
    store.jobs.recover([])
    assert store.jobs.renew(slow, "Working", 0.5)
    expire_leases(store)
    fast = store.jobs.claim("fast", ["explain"])
    assert not store.jobs.renew(slow, "Working", 0.9)
    store.jobs.succeed(slow, {"by": "slow"})
    store.jobs.succeed(fast, {"by": "fast"})
    store.jobs.fail(slow, ServiceError("late", "Late."))
    job = store.jobs.get(job_id)
    assert (job["status"], job["result"], job["error"], job["attempts"]) == ("succeeded", {"by": "fast"}, None, 2)
    assert submit(store, "a") == job_id


def attempts_are_bounded_but_a_shutdown_is_none(settings):
    store = fresh_store(settings)
    job_id = submit(store, "a")
    store.jobs.release(store.jobs.claim("w", ["explain"]))
    for status in ("queued", "failed"):
        store.jobs.claim("w", ["explain"])
        expire_leases(store)
        assert store.jobs.get(job_id)["status"] == status
    assert store.jobs.get(job_id)["error"]["code"] == "worker_lost"
    assert submit(store, "a") != job_id


def a_cancelled_job_stays_cancelled(settings):
    store = fresh_store(settings)
    running, waiting = submit(store, "a"), submit(store, "b")
    job = store.jobs.claim("w", ["explain"])
    store.jobs.cancel(running)
    store.jobs.cancel(waiting)
    store.jobs.succeed(job, {})
    store.jobs.release(job)
    assert store.jobs.claim("w", ["explain"]) is None
    assert (store.jobs.get(running)["status"], store.jobs.get(running)["result"]) == ("cancelled", None)


def a_queued_job_knows_its_place_and_a_short_lane_takes_only_short_jobs(settings):
    store = fresh_store(settings)
    first, second, short = submit(store, "a"), submit(store, "b"), submit(store, "c", priority=SHORT)

    def places():
        return [store.jobs.get(job_id)["place"] for job_id in (first, second, short)]

    assert places() == [2, 3, 1]
    claimed = store.jobs.claim("w", ["explain"], only_short=True)
    assert (claimed["id"], places()) == (short, [1, 2, None])
    store.jobs.demote(claimed)
    assert (places(), store.jobs.get(short)["attempts"]) == ([1, 2, 3], 0)
    assert store.jobs.claim("w", ["explain"], only_short=True) is None


def only_jobs_that_ended_long_ago_and_that_none_needs_expire(settings):
    store = fresh_store(settings.model_copy(update={"keep_jobs_seconds": 3600}))
    old, needed, recent, waiting = (submit(store, fingerprint) for fingerprint in "abcd")
    for job_id in (old, needed, recent):
        store.jobs.cancel(job_id)
    jobs, change = tables.jobs, store.records.change
    change(jobs.update().values(created_at=0))
    change(jobs.update().where(jobs.c.id.in_([old, needed])).values(finished_at=time.time() - 3601))
    change(jobs.update().where(jobs.c.id == waiting).values(request={"explanations": [needed]}))
    Store(settings).tidy()
    assert store.records.count(jobs.select()) == 4
    store.tidy()
    assert {job["id"] for job in store.records.rows(jobs.select())} == {needed, recent, waiting}


def a_search_ignores_letter_case_and_takes_wildcards_as_text(settings):
    store = fresh_store(settings)
    named, _ = submit(store, "a"), submit(store, "b")
    store.jobs.rename(named, "Ölpreis 100% sicher")

    def found(words):
        return [job.id for job in listed(store, JobFilter(search=words), "")["items"]]

    assert found("SICHER ölpreis") == found("%") == found(named) == [named]
    assert found("sicher anders") == found("_") == []
    assert len(found("explain")) == len(found("Explanation in queue")) == 2
    assert found("next") == [named] and found("done") == []


def a_worker_passes_over_the_jobs_that_it_cannot_run(settings):
    store = fresh_store(settings)
    both = submit(store, "a", needs=encoded({"model_type:own", "extra:text"}), priority=1)
    one, neither = submit(store, "b", needs=encoded({"extra:text"})), submit(store, "c")

    def claimed(*abilities):
        return [job["id"] for job in iter(lambda: store.jobs.claim("w", ["explain"], abilities), None)]

    assert [claimed("model_type:own"), claimed("extra:text")] == [[neither], [one]]
    assert claimed("extra:text", "model_type:own", "extra:other") == [both]


def a_delete_and_a_submission_never_both_succeed(settings):
    def outcome(action):
        try:
            action()
            return "done"
        except WhyviewError as error:
            return error.code

    for _ in range(8):
        one, other = fresh_store(settings), Store(settings)
        with ThreadPoolExecutor(2) as pool:
            racing = [partial(submit, one, "a"), partial(other.delete, "database", one.database)]
            ends = list(pool.map(outcome, racing))
        assert (ends, one.has("database", one.database)) in [
            (["done", "conflict"], True),
            (["not_found", "done"], False),
        ]
        one.close(), other.close()


RULES = [
    a_delete_and_a_submission_never_both_succeed,
    a_worker_passes_over_the_jobs_that_it_cannot_run,
    a_queued_job_knows_its_place_and_a_short_lane_takes_only_short_jobs,
    only_jobs_that_ended_long_ago_and_that_none_needs_expire,
    a_search_ignores_letter_case_and_takes_wildcards_as_text,
    migrations_build_the_declared_tables,
    racing_requests_make_one_job_and_racing_workers_share_none,
    jobs_run_in_order_of_priority_and_age,
    a_worker_that_lost_its_lease_cannot_write,
    attempts_are_bounded_but_a_shutdown_is_none,
    a_cancelled_job_stays_cancelled,
]
