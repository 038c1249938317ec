"""Taking in what clients send: files to keep, and jobs to queue."""

import asyncio
import hashlib
import json
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path, PureWindowsPath

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from whyview import __version__
from whyview.service.errors import ServiceError
from whyview.service.http.context import Service
from whyview.service.jobs.kinds import Kind
from whyview.service.jobs.requests import JobRequest
from whyview.service.readers import inspections
from whyview.service.storage import bundles
from whyview.service.storage.job_queue import ACTIVE
from whyview.service.storage.records import Row
from whyview.service.storage.store import Noun, printable
from whyview.service.storage.workspace import ScratchFile, copy_to_scratch

_DESCRIBE = {"database": inspections.describe_database, "model": bundles.describe_model}
_SCRATCH_NAME = "whyview-upload"


def name_of(upload: UploadFile) -> str:
    """A label for an upload. It never becomes a path."""
    return printable(PureWindowsPath(upload.filename or "").name or "upload")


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
        details = await service.readers.call(_DESCRIBE[noun], file.path)
        return await run_in_threadpool(service.store.add, noun, file, name_of(upload), details)


async def submit(service: Service, kind: Kind, request: JobRequest) -> tuple[Row, bool]:
    """The job for `request`, and whether it is new. Once this returns, the job survives any crash."""
    store, model = service.store, getattr(request, "model", None)
    # Another release may well give another answer.
    identity = json.dumps([__version__, kind.name, request.identity()], sort_keys=True)
    fingerprint = hashlib.sha256(identity.encode()).hexdigest()

    def look_up() -> tuple[Path, list[Path], Row | None]:
        files = store.file("database", request.database), [store.file("model", one) for one in request.models()]
        known = store.jobs.identical(fingerprint)
        if known is None:
            request.check_jobs(store.jobs)
            store.jobs.check_room(store.jobs.queued())
        return *files, known

    database_file, model_files, known = await run_in_threadpool(look_up)
    if known is not None:
        return known, False
    admission = await service.readers.call(inspections.admit, request, database_file, model_files)
    submitted = await run_in_threadpool(
        store.jobs.submit,
        fingerprint,
        kind=kind.name,
        priority=kind.priority,
        database=request.database,
        model=model,
        task=printable(admission.task.name),
        request=request.model_dump(mode="json", exclude_unset=True),
        resolved_task=admission.task.model_dump(mode="json"),
        warnings=admission.warnings,
    )
    service.dispatcher.notify()
    return submitted


async def wait_for(service: Service, http: Request, job: Row, seconds: float) -> Row:
    """`job` once it has ended, or as it is when `seconds` have passed or the client has left."""
    deadline = time.monotonic() + min(seconds, service.store.settings.max_wait_seconds)
    pause = 0.05
    while job["status"] in ACTIVE and (left := deadline - time.monotonic()) > 0 and not await http.is_disconnected():
        await asyncio.sleep(min(pause, left))
        pause = min(0.25, pause * 2)
        job = await run_in_threadpool(service.store.jobs.get, job["id"])
    return job
