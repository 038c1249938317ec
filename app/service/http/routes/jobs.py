"""The routes of jobs: the same few for each kind, and for all kinds together under /v1/jobs."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from fastapi.sse import format_sse_event
from pydantic import BaseModel, ConfigDict, Field, create_model

from whyview.service.errors import ServiceError
from whyview.service.http import consequences
from whyview.service.http.bodies import read_body
from whyview.service.http.context import Service, TheService
from whyview.service.http.intake import add_file, import_request, submit, wait_for
from whyview.service.http.listing import AnyKindFilter, JobFilter, listed, shown
from whyview.service.http.openapi import form_body, json_body, request_body
from whyview.service.http.routes.views import ALL_FORMATS, add_format_routes, opener
from whyview.service.jobs.kinds import Kind
from whyview.service.jobs.requests import IMPORT_FILES, AnyRequest, ImportRequest, ImportSettings
from whyview.service.responses import EXAMPLE_DATABASE, EXAMPLE_MODEL, Consequences, Id, Job, JobSummary, Name, Page
from whyview.service.storage.job_queue import ACTIVE
from whyview.service.storage.records import Row
from whyview.service.storage.tables import Noun
from whyview.sql.errors import NotFoundError

Wait = Annotated[float, Query(ge=0, allow_inf_nan=False, description="Seconds to wait for the job to end.")]

# For each file in a form, the field that takes its id, and what it is.
_UPLOADS: dict[str, tuple[str, Noun]] = {
    "database": ("database", "database"),
    "model": ("model", "model"),
    "file": ("model", "model"),
    "other_model": ("other_model", "model"),
}
_EXAMPLE = {"source": "d3b8" * 16, "database": EXAMPLE_DATABASE, "model": EXAMPLE_MODEL, "task": "driver-dnf"}
_EVENT_SECONDS = 0.25
_KEEP_ALIVE_SECONDS = 15

_EVENT = {
    "description": "One event of the stream.",
    "type": "object",
    "properties": {"event": {"enum": ["progress", "finished"]}, "data": {"type": "string"}},
}
_EVENTS = {
    "description": "A `progress` event for each change, then one `finished` event. The data of each is the job.",
    "content": {
        "text/event-stream": {
            # OpenAPI 3.1 leaves open which is meant: generators read the whole stream, and validators each event.
            "schema": {"anyOf": [{"type": "string"}, _EVENT]},
            "example": 'event: progress\ndata: {"id": "c07d", "status": "running"}\n\n',
        }
    },
}


class Renaming(BaseModel):
    """A job's new name."""

    model_config = ConfigDict(extra="forbid")

    name: Name | None = Field(description="Null takes its name away.", examples=["Before the fix"])


def all_jobs_router() -> APIRouter:
    router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

    @router.get("", response_model=Page[JobSummary])
    def list_jobs(service: TheService, wanted: Annotated[AnyKindFilter, Query()]) -> dict[str, Any]:
        """Jobs of every kind, newest first, without their results."""
        return listed(service.store, wanted, wanted.kind)

    @router.get("/{job_id}/deletion")
    def preview_job_deletion(service: TheService, job_id: Id) -> Consequences:
        """What deleting the job would take, leave and break."""
        return consequences.of_job(service.store, service.store.jobs.get(job_id))

    _add_job_routes(router, None, Job)
    add_format_routes(router, "/{job_id}", "job", ALL_FORMATS, opener(None))
    return router


def kind_router(kind: Kind) -> APIRouter:
    prefix = f"/v1/{kind.collection}"
    router = APIRouter(prefix=prefix, tags=[kind.collection])
    result: Any = (kind.result | None, Field(description="Set once the job has succeeded."))
    response_type = create_model(
        f"{kind.name.capitalize()}Job", __base__=Job, __doc__=kind.request.__doc__, result=result
    )
    read_request = _read_import if kind.request is ImportRequest else _read_request

    @router.post(
        "",
        name=f"submit_{kind.name}_job",
        description=f"{kind.request.__doc__} A request that is identical to a queued, running or succeeded one "
        "gets that job.",
        status_code=202,
        response_model=response_type,
        response_description="The job is on record.",
        responses={
            200: {"model": response_type, "description": "With `wait`: the job has ended. Look at its `status`."}
        },
        openapi_extra=_documented_body(kind),
    )
    async def submit_job(http: Request, response: Response, service: TheService, wait: Wait = 0) -> Job:
        job, new = await submit(service, kind, await read_request(http, service, kind))
        job = await wait_for(service, http, job, wait)
        response.headers.update({"Location": f"{prefix}/{job['id']}", "Whyview-Job": "new" if new else "existing"})
        response.status_code = 200 if "wait" in http.query_params and job["status"] not in ACTIVE else 202
        return shown(response_type, job)

    @router.get("", name=f"list_{kind.name}_jobs", response_model=Page[JobSummary])
    def list_jobs(service: TheService, wanted: Annotated[JobFilter, Query()]) -> dict[str, Any]:
        """The jobs of this kind, newest first, without their results."""
        return listed(service.store, wanted, kind.name)

    _add_job_routes(router, kind.name, response_type)
    if kind.analysis is not None:
        add_format_routes(router, "/{job_id}", kind.name, kind.analysis.formats, opener(kind.name))
    return router


def _documented_body(kind: Kind) -> dict[str, Any]:
    if kind.request is ImportRequest:
        return request_body(form_body(IMPORT_FILES, ImportSettings))
    fields = kind.request.model_fields
    example = {name: value for name, value in _EXAMPLE.items() if name in fields} | dict(kind.example)
    bundles = {name: "A bundle, or a model's id." for name in fields if name.endswith("model")}
    return request_body(json_body(kind.request, example) | form_body(bundles, kind.request))


async def _read_request(http: Request, service: Service, kind: Kind) -> AnyRequest:
    settings = service.store.settings
    async with read_body(http, settings, kind.request, _UPLOADS) as body:
        # Checked first with stand-ins for the ids, so that a mistake in an option stores no file.
        body.values |= {_UPLOADS[field][0]: "uploaded" for field in body.files}
        body.checked(kind.request, settings)
        for field, upload in body.files.items():
            name, noun = _UPLOADS[field]
            body.values[name] = (await add_file(service, noun, upload))["id"]
    return body.checked(kind.request, settings)


async def _read_import(http: Request, service: Service, kind: Kind) -> AnyRequest:
    async with read_body(http, service.store.settings, ImportSettings, IMPORT_FILES) as body:
        return await import_request(service, body)


def _add_job_routes(router: APIRouter, kind: str | None, response_type: type[Job]) -> None:
    noun = f"{kind}_job" if kind else "job"

    @router.get("/{job_id}", name=f"get_{noun}", response_model=response_type)
    async def get_job(http: Request, service: TheService, job_id: Id, wait: Wait = 0) -> Job:
        """The job's status and progress, and its result or its error once it has ended."""
        job = await run_in_threadpool(service.store.jobs.get, job_id, kind)
        return shown(response_type, await wait_for(service, http, job, wait))

    @router.patch("/{job_id}", name=f"rename_{noun}", response_model=response_type)
    def rename_job(service: TheService, job_id: Id, wanted: Renaming) -> Job:
        """Give the job another name."""
        service.store.jobs.get(job_id, kind)
        service.store.jobs.rename(job_id, wanted.name)
        return shown(response_type, service.store.jobs.get(job_id))

    @router.post("/{job_id}/cancel", name=f"cancel_{noun}", response_model=response_type)
    def cancel_job(service: TheService, job_id: Id) -> Job:
        """Cancel a queued or running job. Its computation stops within seconds."""
        service.store.jobs.get(job_id, kind)
        service.store.jobs.cancel(job_id)
        job = service.store.jobs.get(job_id)
        if job["status"] != "cancelled":
            raise ServiceError("conflict", f"The job has {job['status']} already. DELETE it to be rid of it.")
        return shown(response_type, job)

    @router.delete("/{job_id}", name=f"delete_{noun}", status_code=204)
    def delete_job(service: TheService, job_id: Id) -> None:
        """Delete the job with its result, and stop it if it is running. 409 while another job needs it."""
        service.store.jobs.get(job_id, kind)
        service.store.jobs.delete(job_id)

    @router.get("/{job_id}/events", name=f"follow_{noun}", response_class=StreamingResponse, responses={200: _EVENTS})
    def follow_job(service: TheService, job_id: Id) -> StreamingResponse:
        """Server-sent events until the job has ended. A client that reconnects gets the present state first."""
        events = _events(service, service.store.jobs.get(job_id, kind), response_type)
        unbuffered = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
        return StreamingResponse(events, media_type="text/event-stream", headers=unbuffered)


async def _events(service: Service, job: Row, response_type: type[Job]) -> AsyncIterator[bytes]:
    sent, sent_at = "", time.monotonic()
    while True:
        # ASCII, because some readers end a line at U+2028 too.
        data = json.dumps(shown(response_type, job).model_dump(mode="json"))
        if job["status"] not in ACTIVE:
            yield format_sse_event(event="finished", data_str=data)
            return
        if data != sent:
            yield format_sse_event(event="progress", data_str=data)
            sent, sent_at = data, time.monotonic()
        elif time.monotonic() > sent_at + _KEEP_ALIVE_SECONDS:
            yield format_sse_event(comment="waiting")
            sent_at = time.monotonic()
        await asyncio.sleep(_EVENT_SECONDS)
        try:
            job = await run_in_threadpool(service.store.jobs.get, job["id"])
        except NotFoundError:
            return
