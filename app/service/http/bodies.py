"""Reading a request's body, which the same route may take as JSON or as a form with files."""

import re
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError
from pydantic_core import from_json
from starlette.datastructures import FormData, UploadFile

from whyview.service import limits
from whyview.service.errors import ServiceError
from whyview.service.http.guard import is_multipart, media_type
from whyview.service.settings import Settings
from whyview.sql.errors import WhyviewError, problems
from whyview.sql.files import decode_text

Model = TypeVar("Model", bound=BaseModel)

_MOST_FILES = 8
_MOST_FIELDS = 200


@dataclass
class Body:
    """A request's values and, apart from them, its uploads."""

    values: dict[str, Any] = field(default_factory=dict)
    files: dict[str, UploadFile] = field(default_factory=dict)

    def file(self, name: str, meaning: str) -> UploadFile:
        if name not in self.files:
            raise WhyviewError(f"Send {meaning} as the multipart field `{name}`, as in `curl -F {name}=@PATH`.")
        return self.files[name]

    def checked(self, model: type[Model], settings: Settings) -> Model:
        """The values as a `model` within the server's limits."""
        try:
            request = model.model_validate(self.values)
        except ValidationError as error:
            raise WhyviewError(f"Bad request: {problems(error)}.") from None
        limits.check_request(request, settings)
        return request


@asynccontextmanager
async def read_body(
    request: Request, settings: Settings, model: type[BaseModel], uploads: Collection[str]
) -> AsyncIterator[Body]:
    """The body of `request`, meant for `model`. Only the fields in `uploads` stay files; others are read as text."""
    if is_multipart(request.headers):
        bounds = {"max_files": _MOST_FILES, "max_fields": _MOST_FIELDS, "max_part_size": settings.max_request_bytes}
        async with request.form(**bounds) as form:
            yield await _from_form(form, settings, model, uploads)
    elif not any(info.is_required() for info in model.model_fields.values()) and not await request.body():
        yield Body()
    elif media_type(request.headers) == "application/json":
        yield Body(_json_object(await request.body(), "The body"))
    else:
        raise ServiceError(
            "unsupported_media_type", "Send the body with the Content-Type application/json or multipart/form-data."
        )


async def _from_form(form: FormData, settings: Settings, model: type[BaseModel], uploads: Collection[str]) -> Body:
    body, lists, size = Body(), _list_fields(model), 0
    for name, item in form.multi_items():
        if name not in lists and (name in body.values or name in body.files):
            raise WhyviewError(f"The field {name!r} is given twice. Send it once.")
        if isinstance(item, UploadFile) and name in uploads:
            body.files[name] = item
            continue
        size += len(item) if isinstance(item, str) else item.size or 0
        limits.check(settings, "max_request_bytes", size, f"With {name!r}, the form's text has {{}} bytes", "too_large")
        text = item if isinstance(item, str) else _decoded(await item.read(), name)
        if name in lists:
            body.values.setdefault(name, []).extend(_items(text, name))
        elif name == "task" and re.match(r'\s*\{\s*"', text):
            body.values[name] = _json_object(text, "`task`")
        else:
            body.values[name] = text
    return body


def _list_fields(model: type[BaseModel]) -> set[str]:
    return {name for name, info in model.model_fields.items() if re.search(r"(tuple|list)\[", str(info.annotation))}


def _items(text: str, name: str) -> list[Any]:
    """A form has no lists. A field may be repeated, hold a JSON array, or hold numbers between commas."""
    if text.startswith("["):
        return _json(text, f"`{name}`")
    return text.split(",") if re.fullmatch(r"[-\d, ]+", text) else [text]


def _decoded(data: bytes, name: str) -> str:
    try:
        return decode_text(data, name, "field")
    except WhyviewError:
        raise WhyviewError(f"The field {name!r} is not UTF-8 text, and this route takes no such file.") from None


def _json(text: str | bytes, what: str) -> Any:
    try:
        return from_json(text, allow_inf_nan=False)
    except (ValueError, TypeError) as error:
        raise WhyviewError(f"{what} is not valid JSON: {error}.") from None


def _json_object(text: str | bytes, what: str) -> dict[str, Any]:
    found = _json(text, what)
    if not isinstance(found, dict):
        raise WhyviewError(f"{what} must be a JSON object.")
    return found
