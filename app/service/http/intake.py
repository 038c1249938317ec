"""Taking in what clients send: files to keep, and jobs to queue."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path, PureWindowsPath

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from whyview.models.training.options import ImportOptions
from whyview.service import limits
from whyview.service.errors import ServiceError
from whyview.service.http.bodies import Body
from whyview.service.http.context import Service
from whyview.service.jobs import submission
from whyview.service.jobs.kinds import Kind
from whyview.service.jobs.products import Product
from whyview.service.jobs.requests import AnyRequest, ImportRequest, ImportSettings, JobRequest, SourceRequest
from whyview.service.readers import inspections
from whyview.service.readers.inspections import Admission
from whyview.service.storage import bundles
from whyview.service.storage.job_queue import ACTIVE, SHORT
from whyview.service.storage.records import Row, printable
from whyview.service.storage.store import Store
from whyview.service.storage.tables import Noun
from whyview.service.storage.workspace import ScratchFile, copy_to_scratch
from whyview.sql.catalog.schema import Task
from whyview.sql.errors import NotFoundError, WhyviewError

_DESCRIBE = {"database": inspections.describe_database, "model": bundles.describe_model}
_SCRATCH_NAME = "whyview-upload"


def name_of(upload: UploadFile) -> str:
    """A label for an upload. It never becomes a path."""
    return printable(PureWindowsPath(upload.filename or "").name.strip() or "upload")


@asynccontextmanager
async def scratch_copy(service: Service, upload: UploadFile) -> AsyncIterator[ScratchFile]:
    """`upload` in the workspace's scratch folder. An error about it calls it what the client does."""
    try:
        with service.store.workspace.scratch() as folder:
            yield await run_in_threadpool(copy_to_scratch, upload.file, folder / _SCRATCH_NAME)
    except ServiceError as error:
        raise ServiceError(error.code, str(error).replace(_SCRATCH_NAME, name_of(upload))) from None


async def add_file(service: Service, noun: Noun, upload: UploadFile) -> Row:
    """Check an uploaded database or bundle, and keep it."""
    async with scratch_copy(service, upload) as file:
        details = await service.checkers.call(f"Reading {name_of(upload)}", _DESCRIBE[noun], file.path)
        return await run_in_threadpool(service.store.add, noun, file, name_of(upload), details)


async def import_request(service: Service, body: Body) -> ImportRequest:
    """The request in a form with a model's files, once its files are among the workspace's inputs."""
    given = body.checked(ImportSettings, service.store.settings)
    limits.check_embedder(given.embedder, service.store.settings)
    if {"features", "estimator"} & {*body.files}:
        if others := ({"state_dict", "stypes"} & {*body.files}) | (
            given.model_fields_set & {*ImportOptions.model_fields}
        ):
            raise WhyviewError(
                f"`{min(others)}` belongs to a checkpoint, and cannot go with `features` and `estimator`."
            )
        weights = body.file("estimator", "the estimator")
        uploads = {"estimator": weights, "features": body.file("features", "the feature query")}
    else:
        weights = body.files.get("state_dict") or body.files.get("file") or body.file("state_dict", "the checkpoint")
        uploads = {"state_dict": weights, "stypes": body.file("stypes", "the column types")}
    uploads |= {"verify": body.files["verify"]} if "verify" in body.files else {}
    digests = {name: await _add_input(service, upload) for name, upload in uploads.items()}
    return ImportRequest(**dict(given) | {"name": given.name or name_of(weights)}, **digests)


async def _add_input(service: Service, upload: UploadFile) -> str:
    async with scratch_copy(service, upload) as file:
        await service.checkers.call(f"Reading {name_of(upload)}", limits.check_unpacked, file.path, name_of(upload))
        await run_in_threadpool(service.store.workspace.keep, "inputs", file)
        return file.digest


async def submit(service: Service, kind: Kind, request: AnyRequest) -> tuple[Row, bool]:
    """The job for `request`, and whether it is new. Once this returns, the job survives any crash."""
    store = service.store
    files = await run_in_threadpool(_files, store, request)
    job, is_new = await run_in_threadpool(_earlier_job, store, kind, request), False
    if job is None:
        try:
            admission = await _admit(service, request, files)
        except WhyviewError:
            await run_in_threadpool(_files, store, request)  # A file that was deleted meanwhile is the better reason.
            raise
        priority = SHORT if request.is_short and store.settings.short_job_seconds else kind.priority
        needs = await _needs_of_inputs(service, request)
        job, is_new = await run_in_threadpool(
            submission.submit, store, kind.name, request, admission.task, admission.warnings, priority, needs
        )
        service.dispatcher.notify()
    if not is_new and request.name is not None:
        await run_in_threadpool(store.jobs.add_name, job["id"], request.name)
        job = await run_in_threadpool(store.jobs.get, job["id"])
    return job, is_new


def _files(store: Store, request: AnyRequest) -> list[Path]:
    if isinstance(request, JobRequest):
        return [store.file("database", request.database), *(store.file("model", one) for one in request.models())]
    return [store.file("source", request.source)] if isinstance(request, SourceRequest) else []


def _earlier_job(store: Store, kind: Kind, request: AnyRequest) -> Row | None:
    """The job that answers `request` already."""
    known = store.jobs.identical(submission.fingerprint(kind.name, request))
    if known is not None and known["status"] == "succeeded" and issubclass(kind.result, Product):
        try:
            kind.result.model_validate(known["result"]).check(store)
        except NotFoundError:
            store.jobs.retire(known["id"])
            known = None
    if known is None:
        request.check_jobs(store.jobs)
        store.jobs.check_room(store.jobs.queued())
    return known


async def _admit(service: Service, request: AnyRequest, files: list[Path]) -> Admission:
    if isinstance(request, SourceRequest):
        return await service.checkers.call("Reading the schema file", inspections.admit_schema_file, request)
    if not isinstance(request, JobRequest):
        return Admission(None, [])
    earlier = await run_in_threadpool(service.store.jobs.proved_task, submission.task_digest(request))
    proved = None if earlier is None else Admission(Task.model_validate(earlier["resolved_task"]), earlier["warnings"])
    pool = service.readers if request.is_short and proved else service.checkers
    return await pool.call("Running the task's query", inspections.admit, request, files[0], files[1:], proved)


async def _needs_of_inputs(service: Service, request: AnyRequest) -> set[str]:
    if not isinstance(request, ImportRequest) or request.estimator is None:
        return set()
    estimator = service.store.workspace.path("inputs", request.estimator)
    return await service.checkers.call("Reading the estimator", inspections.needs_of_estimator, estimator)


async def wait_for(service: Service, http: Request, job: Row, seconds: float) -> Row:
    """`job` once it has ended, or as it is when `seconds` have passed or the client has left."""
    deadline = time.monotonic() + min(seconds, service.store.settings.max_wait_seconds)
    pause = 0.05
    while job["status"] in ACTIVE and (left := deadline - time.monotonic()) > 0 and not await http.is_disconnected():
        await asyncio.sleep(min(pause, left))
        pause = min(0.25, pause * 2)
        job = await run_in_threadpool(service.store.jobs.get, job["id"])
    return job
