"""Checking a task before any job uses it."""

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ConfigDict, Field

from whyview.service.http.bodies import read_body
from whyview.service.http.context import TheService
from whyview.service.http.openapi import json_body, request_body
from whyview.service.jobs.requests import NamedOrInlineTask
from whyview.service.readers import inspections
from whyview.service.readers.inspections import CheckedTask
from whyview.service.responses import Id

router = APIRouter(prefix="/v1/databases", tags=["databases"])

_EXAMPLE = {"task": {"entity": "drivers", "forecast": {"count": "results", "within": "1 year", "is": "> 0"}}}


class PreviewRequest(BaseModel):
    """A task to look at."""

    model_config = ConfigDict(extra="forbid")

    task: NamedOrInlineTask = Field(description="As in a job's request.")


@router.post("/{database_id}/preview", openapi_extra=request_body(json_body(PreviewRequest, _EXAMPLE)))
async def preview_task(http: Request, service: TheService, database_id: Id) -> CheckedTask:
    """A task's warnings, its query, and its instances and labels over time. Nothing is stored."""
    path = await run_in_threadpool(service.store.file, "database", database_id)
    async with read_body(http, service.store.settings, PreviewRequest, []) as body:
        task = body.checked(PreviewRequest, service.store.settings).task
    return await service.checkers.call("Running the task's query", inspections.preview_task, task, path)
