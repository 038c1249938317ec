"""/v1/models."""

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool

from whyview.service.errors import ServiceError
from whyview.service.http.bodies import read_body
from whyview.service.http.context import Service, TheService, add_file_routes
from whyview.service.http.intake import add_file, import_request, submit, wait_for
from whyview.service.http.listing import why_waiting
from whyview.service.http.openapi import form_body, request_body
from whyview.service.jobs.kinds import KINDS
from whyview.service.jobs.requests import IMPORT_FILES, ImportSettings
from whyview.service.responses import ModelInfo
from whyview.service.storage.job_queue import ACTIVE
from whyview.service.storage.records import Row

router = APIRouter(prefix="/v1/models", tags=["models"])

_FILES = {
    "file": "A bundle from `whyview train` or `whyview import-model`. It needs no other field.",
    **IMPORT_FILES,
}

_BODY = form_body(_FILES, ImportSettings)
_BODY["multipart/form-data"]["schema"].update(
    required=[], title="ModelUpload", description="A bundle, or files to import."
)


def _info(row: Row) -> ModelInfo:
    return ModelInfo(**row, **row["details"])


@router.post("", openapi_extra=request_body(_BODY))
async def add_model(http: Request, service: TheService) -> ModelInfo:
    """Upload a bundle, a feature model or a checkpoint. A worker imports the last two while the request waits."""
    async with read_body(http, service.store.settings, ImportSettings, _FILES) as body:
        if not {"features", "estimator", "state_dict", "stypes"} & {*body.files, *body.values}:
            return _info(await add_file(service, "model", body.file("file", "the bundle")))
        request = await import_request(service, body)
    job, _ = await submit(service, KINDS["import"], request)
    # A worker that is still starting will come by itself. A package will not.
    if job["workers"] and (reason := why_waiting(job)):
        raise ServiceError("unavailable", f"The import is job {job['id']}. {reason}")
    return await _imported(service, await wait_for(service, http, job, service.store.settings.max_wait_seconds))


async def _imported(service: Service, job: Row) -> ModelInfo:
    if job["status"] in ACTIVE:
        message = f"The import, job {job['id']}, is still {job['status']}. Send the same request again to wait on."
        raise ServiceError("unavailable", message)
    if job["status"] == "cancelled":
        raise ServiceError("conflict", f"The import, job {job['id']}, was cancelled. Send it again to start anew.")
    if job["status"] == "failed":
        raise ServiceError(**job["error"])
    return _info(await run_in_threadpool(service.store.get, "model", job["result"]["model"]))


add_file_routes(router, "model", _info)
