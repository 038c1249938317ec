"""What the dashboard draws of a job's result. Its form follows the dashboard's scripts, so it is no public route."""

from fastapi import APIRouter

from whyview.explainers.results.html import page_of
from whyview.explainers.results.page.blocks import ReportPage
from whyview.service.errors import ServiceError
from whyview.service.http.context import TheService
from whyview.service.jobs.kinds import KINDS
from whyview.service.responses import Id

router = APIRouter(include_in_schema=False)


@router.get("/v1/jobs/{job_id}/page")
def get_page(service: TheService, job_id: Id) -> ReportPage:
    job = service.store.jobs.get(job_id)
    if job["status"] != "succeeded":
        raise ServiceError("conflict", f"The job has no result, because its status is {job['status']!r}.")
    return page_of(KINDS[job["kind"]].result.model_validate(job["result"]))
