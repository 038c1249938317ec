"""The routes that follow from an analysis's formats: its report, and its views' script, exports and rows."""

from contextlib import suppress
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, PlainTextResponse
from pydantic import BaseModel, Field

from whyview.explainers.analysis import Analysis
from whyview.explainers.results.result import Audit, Result
from whyview.registry import script_of
from whyview.service import limits
from whyview.service.errors import ServiceError
from whyview.service.http.context import LARGEST_OFFSET, Service, TheService
from whyview.service.readers import exports
from whyview.service.readers.view_rows import ENCODINGS, Format, read_distilled_rows, read_rows
from whyview.service.responses import Id, ViewRows
from whyview.service.storage.records import Row
from whyview.sql.errors import NotFoundError
from whyview.sql.trees import DIALECT
from whyview.sql.views.comments import types_comments
from whyview.sql.views.export import DIALECTS

Dialect = Annotated[str, Query(max_length=64, description=f"One of: {', '.join(DIALECTS)}.")]
_CORE = "Of the result's core, which has only what the model needs, and not of all its views."
Prefix = Annotated[
    str, Query(max_length=64, description="Goes before the names, so that a project can hold two exports.")
]
Core = Annotated[bool, Query(description=_CORE)]

_ZIP = {"application/zip": {"schema": {"type": "string", "format": "binary"}}}
_SCRIPT = {"text/plain": {"example": "CREATE OR REPLACE VIEW why_results AS\nSELECT resultId, grid\nFROM results;\n"}}

_ROWS: dict[str, Any] = {
    "model": ViewRows,
    "description": "The page, in the format asked for.",
    "headers": {"X-Total-Count": {"description": "The rows of the whole view.", "schema": {"type": "integer"}}},
    "content": {
        encoding.media_type: {"schema": {"type": "string", "format": "binary"}}
        for name, encoding in ENCODINGS.items()
        if name != "json"
    },
}


class RowsWanted(BaseModel):
    core: bool = Field(False, description=_CORE)
    format: Format = "json"
    limit: int = Field(100, ge=1, description="The most rows on the page.")
    offset: int = Field(0, ge=0, le=LARGEST_OFFSET, description="How many rows come before the page.")


def add_format_routes(router: APIRouter, analysis: Analysis) -> None:
    if "sql" in analysis.formats:
        _add_view_routes(router, analysis)
    if "html" in analysis.formats:

        @router.get("/{job_id}/report.html", name=f"get_{analysis.name}_report", response_class=HTMLResponse)
        def get_report(service: TheService, job_id: Id) -> str:
            """The report, as one file that needs no server."""
            job = _succeeded(service, job_id, analysis.name)
            return analysis.formats["html"](analysis.result.model_validate(job["result"]))


def _add_view_routes(router: APIRouter, analysis: Analysis) -> None:
    kind, reader = analysis.name, read_rows if issubclass(analysis.result, Result | Audit) else read_distilled_rows

    def job_and_script(service: Service, job_id: str, core: bool) -> tuple[Row, str]:
        job = _succeeded(service, job_id, kind)
        return job, script_of(analysis, analysis.result.model_validate(job["result"]), core)

    def script_for(service: Service, job_id: str, core: bool, dialect: str) -> str:
        """Another system's comparisons depend on the columns' types."""
        (job, script), tables = job_and_script(service, job_id, core), []
        with suppress(NotFoundError):
            tables = [] if dialect == DIALECT else service.store.get("database", job["database"])["details"]["tables"]
        return types_comments({t["name"]: {c["name"]: c["type"] for c in t["columns"]} for t in tables}) + script

    @router.get(
        "/{job_id}/views.sql",
        name=f"get_{kind}_script",
        response_class=PlainTextResponse,
        responses={200: {"content": _SCRIPT}},
    )
    async def get_script(service: TheService, job_id: Id, core: Core = False, dialect: Dialect = DIALECT) -> str:
        """The views as a script, ready to pipe into DuckDB, or in another dialect."""
        script = await run_in_threadpool(script_for, service, job_id, core, dialect)
        if dialect == DIALECT:
            return script
        return await service.readers.call("The export", exports.in_dialect, script, dialect)

    @router.get(
        "/{job_id}/dbt.zip", name=f"get_{kind}_dbt_models", response_class=Response, responses={200: {"content": _ZIP}}
    )
    async def get_dbt_models(
        service: TheService, job_id: Id, core: Core = False, dialect: Dialect = DIALECT, prefix: Prefix = ""
    ) -> Response:
        """An archive with a dbt model for each view, and a `sources.yml`."""
        script = await run_in_threadpool(script_for, service, job_id, core, dialect)
        archive = await service.readers.call("The export", exports.dbt_archive, script, dialect, prefix)
        headers = {"Content-Disposition": 'attachment; filename="whyview-dbt.zip"'}
        return Response(archive, media_type="application/zip", headers=headers)

    @router.get("/{job_id}/views/{view:path}/rows", name=f"get_{kind}_rows", responses={200: _ROWS})
    async def get_rows(service: TheService, job_id: Id, view: str, wanted: Annotated[RowsWanted, Query()]) -> Response:
        """A page of one view's rows, in an order that is the same for every page."""
        limits.check(service.store.settings, "max_page_rows", wanted.limit, "The page would have {} rows")
        job, script = await run_in_threadpool(job_and_script, service, job_id, wanted.core)
        database = await run_in_threadpool(service.store.file, "database", job["database"])
        body, total = await service.readers.call(
            "Reading the view's rows", reader, database, script, view, wanted.format, wanted.limit, wanted.offset
        )
        headers = {"X-Total-Count": str(total)}
        if wanted.format != "json":
            headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{quote(view, safe='')}.{wanted.format}"
        return Response(body, media_type=ENCODINGS[wanted.format].media_type, headers=headers)


def _succeeded(service: Service, job_id: str, kind: str) -> Row:
    job = service.store.jobs.get(job_id, kind)
    if job["status"] != "succeeded":
        message = f"The job has no views, because its status is {job['status']!r}. Ask once it has succeeded."
        raise ServiceError("conflict", message)
    return job
