"""/v1/databases."""

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse
from pydantic import BaseModel, ConfigDict, Field

from whyview.service.errors import ServiceError
from whyview.service.http.bodies import read_body
from whyview.service.http.context import TheService, add_file_routes
from whyview.service.http.intake import add_file
from whyview.service.http.openapi import BYTES, file_content, form_body, json_body, request_body
from whyview.service.readers import inspections
from whyview.service.responses import DatabaseInfo, DatabaseSchema, Id
from whyview.service.storage.records import Row

router = APIRouter(prefix="/v1/databases", tags=["databases"])


class Registration(BaseModel):
    """A database that the server can read already."""

    model_config = ConfigDict(extra="forbid")

    path: str = Field(description="The file's place in the server's data folder.")


_BODY = form_body({"file": "A DuckDB file from `whyview load`."}) | json_body(Registration, {"path": "f1.duckdb"})


def _info(row: Row) -> DatabaseInfo:
    return DatabaseInfo(**row, tasks=[task["name"] for task in row["details"]["tasks"]])


@router.post("", openapi_extra=request_body(_BODY))
async def add_database(http: Request, service: TheService) -> DatabaseInfo:
    """Upload a database, or register one in the server's data folder. The same file gets the same id."""
    store = service.store
    async with read_body(http, store.settings, Registration, ["file"]) as body:
        if "file" in body.files or "path" not in body.values:
            return _info(await add_file(service, "database", body.file("file", "the DuckDB file")))
        place = body.checked(Registration, store.settings).path
    path, stamp = await run_in_threadpool(store.in_data_folder, place)
    details = await service.checkers.call(f"Reading {path.name}", inspections.describe_database, path)
    return _info(await run_in_threadpool(store.register, path, stamp, details))


@router.get("/{database_id}/file", response_class=Response, responses={200: {"content": file_content()}})
def get_database_file(service: TheService, database_id: Id) -> FileResponse:
    """The DuckDB file, on which the views of its results run. It takes the role `write`."""
    database = service.store.get("database", database_id)
    if database["path"] is not None:
        raise ServiceError("conflict", f"This database is {database['path']} in the data folder. Take it from there.")
    name = f"{database['name'].removesuffix('.duckdb')}.duckdb"
    return FileResponse(service.store.file("database", database_id), media_type=BYTES, filename=name)


@router.get("/{database_id}/schema")
def get_database_schema(service: TheService, database_id: Id) -> DatabaseSchema:
    """Its tables, columns, keys and stored tasks."""
    return DatabaseSchema(**service.store.get("database", database_id)["details"])


add_file_routes(router, "database", _info, "A file in the data folder is only forgotten.")
