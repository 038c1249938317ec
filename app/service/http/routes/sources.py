"""/v1/sources: the files that a database is loaded from."""

import unicodedata
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from whyview.service.http.context import TheService, add_file_routes
from whyview.service.http.guard import is_multipart
from whyview.service.http.openapi import request_body
from whyview.service.readers import source_files
from whyview.service.responses import SourceInfo
from whyview.service.storage.records import Row
from whyview.service.storage.workspace import copy_to_scratch, whole_folder
from whyview.sql.errors import WhyviewError

router = APIRouter(prefix="/v1/sources", tags=["sources"])

_MOST_FILES = 200
_LONGEST_NAME = 200

_FILES = {
    "type": "array",
    "items": {"type": "string", "format": "binary"},
    "description": "CSV, Parquet, JSON, Excel or zip files, each named as its table; or one SQLite file.",
}
_BODY = {"multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILES}, "required": ["file"]}}}


def _info(row: Row) -> SourceInfo:
    return SourceInfo(**row, **row["details"])


@router.post("", openapi_extra=request_body(_BODY))
async def add_source(http: Request, service: TheService) -> SourceInfo:
    """Upload the files to load a database from. The same files under the same names get the same id."""
    store = service.store
    usage = "Send only files, each as the multipart field `file`, as in `curl -F file=@a.csv -F file=@b.csv`."
    if not is_multipart(http.headers):
        raise WhyviewError(usage)
    async with http.form(max_files=_MOST_FILES, max_fields=1) as form:
        uploads = [item for name, item in form.multi_items() if name == "file" and isinstance(item, UploadFile)]
        if not uploads or len(uploads) < len(form.multi_items()):
            raise WhyviewError(usage)
        with store.workspace.scratch() as scratch:
            folder = scratch / "files"
            digests = await run_in_threadpool(_copy, uploads, folder)
            details = await service.checkers.call("Unpacking the upload", source_files.describe_source, folder)
            names = [file["name"] for file in details["files"]]
            kept = await run_in_threadpool(whole_folder, folder, {name: digests[name] for name in names})
            title = names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more"
            record = await run_in_threadpool(store.add, "source", kept, title, details)
    # What was left out belongs to this upload, and the record may be that of an earlier one.
    return SourceInfo(**record, **details)


def _copy(uploads: Sequence[UploadFile], folder: Path) -> dict[str, str]:
    """The digest of each upload, by the name that it has in the new `folder`."""
    folder.mkdir()
    digests: dict[str, str] = {}
    for upload in uploads:
        name = _file_name(upload)
        if name.casefold() in map(str.casefold, digests):
            raise WhyviewError(f"Two files are named {name}. A table takes its name from its file, so rename one.")
        digests[name] = copy_to_scratch(upload.file, folder / name).digest
    return digests


def _file_name(upload: UploadFile) -> str:
    """The last part of the client's name for the file, which can lead to no other folder."""
    name = unicodedata.normalize("NFC", PureWindowsPath(upload.filename or "").name)
    odd = any(unicodedata.category(character) in ("Cc", "Cs") for character in name)
    if odd or not name.strip(". ") or len(name.encode()) > _LONGEST_NAME:
        raise WhyviewError(
            f"{name[:_LONGEST_NAME]!r} cannot be a file's name here. Use up to {_LONGEST_NAME} bytes of printable text."
        )
    return name


add_file_routes(router, "source", _info, "The databases that were loaded from it stay.")
