"""The parts of the OpenAPI document that FastAPI cannot work out from the routes."""

from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel

from whyview.service.http.access import is_shared
from whyview.service.http.guard import PUBLIC_PATHS
from whyview.service.responses import Error

DESCRIPTION = (
    "Explain a model trained on a relational database with SQL views and a measured promise. "
    "Upload a database and a model, POST to /v1/explanations, and run the SQL that comes back."
)

# Without a model: FastAPI would build it anew for each status of each route, which takes seconds at every start.
ERRORS: dict[int | str, dict[str, Any]] = {
    status: {"description": meaning}
    for status, meaning in {
        400: "The body cannot be read.",
        401: "The API token is missing, wrong or revoked.",
        403: "The token's role or the server's settings rule this out, or the Host or the Origin is foreign.",
        404: "Something that the request names is not there.",
        409: "The request does not suit the present state of what it names.",
        413: "The request, or what it unpacks to, is too large.",
        415: "The body is neither JSON nor a multipart form.",
        422: "The request is wrong, or past a limit.",
        429: "The queue is full.",
        503: "The server cannot do this just now.",
        507: "The server could not write a file.",
    }.items()
}

BYTES = "application/octet-stream"

_REFERENCE = "#/components/schemas/{model}"
_ERROR_CONTENT = {"application/json": {"schema": {"$ref": _REFERENCE.format(model="Error")}}}


def json_body(model: type[BaseModel], example: Mapping[str, object]) -> dict[str, Any]:
    return {"application/json": {"schema": model.model_json_schema(ref_template=_REFERENCE), "example": example}}


def form_body(files: Mapping[str, str], model: type[BaseModel] | None = None) -> dict[str, Any]:
    """A form with the fields of `model` and with `files`, each name with its meaning."""
    schema: dict[str, Any] = {"type": "object", "properties": {}}
    if model is not None:
        schema = model.model_json_schema(ref_template=_REFERENCE)
    for name, meaning in files.items():
        schema["properties"][name] = {"type": "string", "format": "binary", "description": meaning}
    schema["required"] = schema.get("required", list(files))
    return {"multipart/form-data": {"schema": schema}}


def file_content(*media_types: str) -> dict[str, Any]:
    """A response of one of these types or, if that is all that the request accepts, of plain bytes."""
    binary = {name: {"format": "binary"} if not name.startswith("text/") else {} for name in (BYTES, *media_types)}
    return {name: {"schema": {"type": "string", **more}} for name, more in binary.items()}


def request_body(content: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": content}}


def complete_openapi(app: FastAPI, needs_token: bool) -> None:
    """Move the definitions inside our request bodies to where they are referred to, and declare the token."""
    generated = app.openapi

    def document() -> dict[str, Any]:
        found = generated()
        components = found["components"]
        error = Error.model_json_schema(ref_template=_REFERENCE, mode="serialization")
        components["schemas"] |= error.pop("$defs") | {"Error": error}
        components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        for path, operations in found["paths"].items():
            for operation in operations.values():
                if path not in PUBLIC_PATHS:
                    operation["security"] = [{"token": []}] if needs_token or is_shared(path) else [{}, {"token": []}]
                for status in ERRORS:
                    operation["responses"][str(status)]["content"] = _ERROR_CONTENT
                # A generated client reads every answer as the first type that it knows, and bytes suit any format.
                if BYTES in (answers := operation["responses"].get("200", {}).get("content", {})):
                    operation["responses"]["200"]["content"] = {BYTES: answers[BYTES], **answers}
                for content in operation.get("requestBody", {}).get("content", {}).values():
                    components["schemas"].update(content["schema"].pop("$defs", {}))
        return found

    app.openapi = document  # type: ignore[method-assign]
