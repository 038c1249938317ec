"""/v1/models."""

from contextlib import suppress
from typing import Any

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from whyview.service import limits
from whyview.service.errors import ServiceError
from whyview.service.http.bodies import Body, read_body
from whyview.service.http.context import FileQuery, Service, TheService, files_named, page
from whyview.service.http.intake import add_file, name_of, scratch_copy, submit, wait_for
from whyview.service.http.openapi import form_body, request_body
from whyview.service.jobs.kinds import KINDS
from whyview.service.jobs.requests import ImportRequest, ImportSettings
from whyview.service.responses import Id, ModelInfo, Page
from whyview.service.storage.job_queue import ACTIVE
from whyview.service.storage.records import Row
from whyview.sql.errors import NotFoundError

router = APIRouter(prefix="/v1/models", tags=["models"])

_FILES = {
    "file": "A bundle from `whyview train` or `whyview import-model`. It needs no other field.",
    "state_dict": "In place of a bundle, a RelBench checkpoint. It needs `stypes`, `database` and `task`.",
    "stypes": "The checkpoint's column types, as JSON.",
    "verify": "A CSV file of outputs that the imported model must reproduce.",
}

_BODY = form_body(_FILES, ImportSettings)
_BODY["multipart/form-data"]["schema"].update(required=[], title="ModelUpload", description="A bundle or a checkpoint.")


def _info(row: Row) -> ModelInfo:
    return ModelInfo(**row, **row["details"])


@router.post("", openapi_extra=request_body(_BODY))
async def add_model(http: Request, service: TheService) -> ModelInfo:
    """Upload a bundle, or a checkpoint with its settings. A worker imports a checkpoint while the request waits."""
    async with read_body(http, service.store.settings, ImportSettings, _FILES) as body:
        if not {"state_dict", "stypes"} & {*body.files, *body.values}:
            return _info(await add_file(service, "model", body.file("file", "the bundle")))
        request = await _import_request(service, body)
    job, new = await submit(service, KINDS["import"], request)
    if not new and job["status"] == "succeeded":
        with suppress(NotFoundError):
            return await _imported(service, job)
        # The model of that earlier import has been deleted since.
        await run_in_threadpool(service.store.jobs.delete, job["id"])
        job, _ = await submit(service, KINDS["import"], request)
    return await _imported(service, await wait_for(service, http, job, service.store.settings.max_wait_seconds))


async def _import_request(service: Service, body: Body) -> ImportRequest:
    given = body.checked(ImportSettings, service.store.settings)
    limits.check_embedder(given.embedder, service.store.settings)
    checkpoint = body.files.get("state_dict") or body.files.get("file") or body.file("state_dict", "the checkpoint")
    uploads = {"state_dict": checkpoint, "stypes": body.file("stypes", "the column types")}
    uploads |= {"verify": body.files["verify"]} if "verify" in body.files else {}
    digests = {name: await _add_input(service, upload) for name, upload in uploads.items()}
    return ImportRequest(**dict(given), name=name_of(checkpoint), **digests)


async def _add_input(service: Service, upload: UploadFile) -> str:
    async with scratch_copy(service, upload) as file:
        await service.readers.call(limits.check_unpacked, file.path, name_of(upload))
        await run_in_threadpool(service.store.workspace.keep, "inputs", file)
        return file.digest


async def _imported(service: Service, job: Row) -> ModelInfo:
    if job["status"] in ACTIVE:
        message = f"The import, job {job['id']}, is still {job['status']}. Send the same request again to wait on."
        raise ServiceError("unavailable", message)
    if job["status"] == "cancelled":
        raise ServiceError("conflict", f"The import, job {job['id']}, was cancelled. Send it again to start anew.")
    if job["status"] == "failed":
        raise ServiceError(**job["error"])
    return _info(await run_in_threadpool(service.store.get, "model", job["result"]["model"]))


@router.get("", response_model=Page[ModelInfo])
def list_models(service: TheService, wanted: FileQuery) -> dict[str, Any]:
    """The models, newest first."""
    return page(service.store, files_named("model", wanted), wanted, _info)


@router.get("/{model_id}")
def get_model(service: TheService, model_id: Id) -> ModelInfo:
    """One model."""
    return _info(service.store.get("model", model_id))


@router.delete("/{model_id}", status_code=204)
def delete_model(service: TheService, model_id: Id) -> None:
    """Delete a model that no queued or running job needs."""
    service.store.delete("model", model_id)
