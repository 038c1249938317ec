"""The routes that follow from an analysis's formats: its report, and its views' script, exports and rows."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, PlainTextResponse
from pydantic import BaseModel, Field

from whyview.explainers.analysis import Analysis
from whyview.explainers.results.html import page_of
from whyview.explainers.results.page.blocks import ReportPage
from whyview.explainers.results.result import Audit, Result
from whyview.registry import ANALYSES, script_of
from whyview.service import limits
from whyview.service.errors import ServiceError
from whyview.service.http.consequences import notice
from whyview.service.http.context import LARGEST_OFFSET, Service, TheService
from whyview.service.http.openapi import BYTES, file_content
from whyview.service.jobs.kinds import KINDS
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

ALL_FORMATS = {name for analysis in ANALYSES.values() for name in analysis.formats}

_SCRIPT = {"text/plain": {"example": "CREATE OR REPLACE VIEW why_results AS\nSELECT resultId, grid\nFROM results;\n"}}

_ROWS: dict[str, Any] = {
    "model": ViewRows,
    "description": "The page, in the format asked for.",
    "headers": {"X-Total-Count": {"description": "The rows of the whole view.", "schema": {"type": "integer"}}},
    "content": file_content(*(encoding.media_type for name, encoding in ENCODINGS.items() if name != "json")),
}


class RowsWanted(BaseModel):
    core: bool = Field(False, description=_CORE)
    format: Format = "json"
    limit: int = Field(100, ge=1, description="The most rows on the page.")
    offset: int = Field(0, ge=0, le=LARGEST_OFFSET, description="How many rows come before the page.")


@dataclass(frozen=True)
class Opened:
    """A job that has succeeded, as far as the caller may see it."""

    job: Row
    shows_rows: bool = True

    @cached_property
    def result(self) -> BaseModel:
        return KINDS[self.job["kind"]].result.model_validate(self.job["result"])

    def analysis_with(self, form: str) -> Analysis:
        analysis = ANALYSES.get(self.job["kind"])
        if analysis is None or form not in analysis.formats:
            kinds = ", ".join(name for name, each in ANALYSES.items() if form in each.formats)
            raise NotFoundError(f"A job of the kind {self.job['kind']} has no such part. These kinds do: {kinds}.")
        return analysis

    def script(self, core: bool) -> str:
        return script_of(self.analysis_with("sql"), self.result, core)


def opener(kind: str | None) -> Callable[..., Opened]:
    """A dependency that opens the job in the path."""

    def open_job(service: TheService, job_id: Id) -> Opened:
        job = service.store.jobs.get(job_id, kind)
        if job["status"] != "succeeded":
            message = f"The job has no result, because its status is {job['status']!r}. Ask once it has succeeded."
            raise ServiceError("conflict", message)
        return Opened(job)

    return open_job


def add_format_routes(
    router: APIRouter, path: str, noun: str, formats: Collection[str], open_job: Callable[..., Opened]
) -> None:
    """Under `path`, for the job that the dependency `open_job` gives. `noun` goes into the operations' names."""
    the_job: Any = Annotated[Opened, Depends(open_job)]

    # Its form follows the dashboard's scripts, so it is no public route.
    @router.get(f"{path}/page", include_in_schema=False)
    def get_page(opened: the_job) -> ReportPage:
        return page_of(opened.result)

    if "sql" in formats:
        _add_view_routes(router, path, noun, the_job)
    if "html" in formats:

        @router.get(f"{path}/report.html", name=f"get_{noun}_report", response_class=HTMLResponse)
        def get_report(opened: the_job) -> str:
            """The report, as one file that needs no server."""
            return opened.analysis_with("html").formats["html"](opened.result)


def _add_view_routes(router: APIRouter, path: str, noun: str, the_job: Any) -> None:
    @router.get(
        f"{path}/views.sql",
        name=f"get_{noun}_script",
        response_class=PlainTextResponse,
        responses={200: {"content": _SCRIPT}},
    )
    async def get_script(service: TheService, opened: the_job, core: Core = False, dialect: Dialect = DIALECT) -> str:
        """The views as a script, ready to pipe into DuckDB, or in another dialect."""
        script = await run_in_threadpool(_script_for, service, opened, core, dialect)
        if dialect == DIALECT:
            return script
        return await service.readers.call("The export", exports.in_dialect, script, dialect)

    @router.get(
        f"{path}/dbt.zip",
        name=f"get_{noun}_dbt_models",
        response_class=Response,
        responses={200: {"content": file_content("application/zip")}},
    )
    async def get_dbt_models(
        http: Request,
        service: TheService,
        opened: the_job,
        core: Core = False,
        dialect: Dialect = DIALECT,
        prefix: Prefix = "",
    ) -> Response:
        """An archive with a dbt model for each view, and a `sources.yml`."""
        script = await run_in_threadpool(_script_for, service, opened, core, dialect)
        archive = await service.readers.call("The export", exports.dbt_archive, script, dialect, prefix)
        headers = {"Content-Disposition": 'attachment; filename="whyview-dbt.zip"'}
        return _file(http, archive, "application/zip", headers)

    @router.get(f"{path}/views/{{view:path}}/rows", name=f"get_{noun}_rows", responses={200: _ROWS})
    async def get_rows(
        http: Request, service: TheService, wanted: Annotated[RowsWanted, Depends(_page)], opened: the_job, view: str
    ) -> Response:
        """A page of one view's rows, in an order that is the same for every page."""
        if not opened.shows_rows:
            raise ServiceError("forbidden", "This link shows no rows. Ask its maker for one that does.")
        script = await run_in_threadpool(opened.script, wanted.core)
        if not opened.job["has_database"]:
            raise NotFoundError(notice(opened.job))
        database = await run_in_threadpool(service.store.file, "database", opened.job["database"])
        reader = read_rows if isinstance(opened.result, Result | Audit) else read_distilled_rows
        body, total = await service.readers.call(
            "Reading the view's rows", reader, database, script, view, wanted.format, wanted.limit, wanted.offset
        )
        headers = {"X-Total-Count": str(total)}
        if wanted.format != "json":
            headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{quote(view, safe='')}.{wanted.format}"
        return _file(http, body, ENCODINGS[wanted.format].media_type, headers)


async def _page(service: TheService, wanted: Annotated[RowsWanted, Query()]) -> RowsWanted:
    limits.check(service.store.settings, "max_page_rows", wanted.limit, "The page would have {} rows")
    return wanted


def _script_for(service: Service, opened: Opened, core: bool, dialect: str) -> str:
    """Another system's comparisons depend on the columns' types."""
    script, tables = opened.script(core), []
    if dialect != DIALECT:
        with suppress(NotFoundError):
            tables = service.store.get("database", opened.job["database"])["details"]["tables"]
    return types_comments({t["name"]: {c["name"]: c["type"] for c in t["columns"]} for t in tables}) + script


def _file(http: Request, body: bytes, media_type: str, headers: dict[str, str]) -> Response:
    return Response(body, media_type=BYTES if http.headers.get("accept") == BYTES else media_type, headers=headers)
