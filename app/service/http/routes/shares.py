"""/v1/shares, which makes and revokes links, and /v1/shared, which is all that a link opens."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from whyview.registry import ANALYSES
from whyview.service.errors import ServiceError, variable
from whyview.service.http import consequences
from whyview.service.http.access import SHARED
from whyview.service.http.context import Paging, Text, TheService, page
from whyview.service.http.routes.views import ALL_FORMATS, Opened, add_format_routes, opener
from whyview.service.jobs.kinds import noun_of
from whyview.service.responses import Consequences, Id, NewShare, Page, SharedResult, ShareInfo
from whyview.service.settings import Seconds
from whyview.service.storage.records import Row
from whyview.service.storage.shares import unexpired
from whyview.service.storage.tables import jobs, shares
from whyview.sql.errors import WhyviewError

router = APIRouter(prefix="/v1/shares", tags=["shares"])
shared_router = APIRouter(prefix=SHARED, tags=["shared"])

_OPEN_TO_ALL = (
    f"This server asks for no token, so whoever can reach it can open everything else too. Set {variable('token')}."
)


class ShareRequest(BaseModel):
    """A link to make."""

    model_config = ConfigDict(extra="forbid")

    job: Id = Field(description="The id of an analysis that has succeeded.")
    shows_rows: bool = Field(False, description="Whether the link also opens every row of the result's views.")
    expires_in_seconds: Seconds | None = Field(7 * 24 * 3600, description="Null for a link that lasts until revoked.")


class ShareFilter(Paging):
    job: Text = Field("", description="Only the links to the job with this id.")


@router.post("", status_code=201)
def create_share(http: Request, service: TheService, wanted: ShareRequest, response: Response) -> NewShare:
    """Make a link that opens one result, read-only. This answer is the only one that has its secret."""
    job = opener(None)(service, wanted.job).job
    if job["kind"] not in ANALYSES:
        raise WhyviewError(f"A job of the kind {job['kind']} has no result to share. Share: {', '.join(ANALYSES)}.")
    maker = http.state.caller.name
    share, secret = service.store.shares.create(job["id"], wanted.shows_rows, wanted.expires_in_seconds, maker)
    response.headers["Cache-Control"] = "no-store"
    warnings = [_OPEN_TO_ALL] if service.store.settings.token is None else []
    return NewShare(**share, job_name=_name_of(job), secret=secret, link=f"shared#{secret}", warnings=warnings)


@router.get("", response_model=Page[ShareInfo])
def list_shares(service: TheService, wanted: Annotated[ShareFilter, Query()]) -> dict[str, Any]:
    """The links that have not expired, newest first, without their secrets."""
    query = shares.select().add_columns(jobs.c.name, jobs.c.kind).where(jobs.c.id == shares.c.job, unexpired())
    query = query.where(shares.c.job == wanted.job) if wanted.job else query
    return page(service.store, query, wanted, lambda row: ShareInfo(**row, job_name=_name_of(row)))


@router.get("/{share_id}/deletion")
def preview_share_deletion(service: TheService, share_id: Id) -> Consequences:
    """What revoking it would take, leave and break."""
    share = service.store.shares.get(share_id)
    return consequences.of_share(share, service.store.jobs.get(share["job"]))


@router.delete("/{share_id}", status_code=204)
def revoke_share(http: Request, service: TheService, share_id: Id) -> None:
    """Revoke a link, as its maker or as an administrator. Its next request gets 401."""
    caller = http.state.caller
    if caller.role != "admin" and caller.name != service.store.shares.get(share_id)["made_by"]:
        raise ServiceError("forbidden", "Only its maker or an administrator may revoke this link.")
    service.store.shares.revoke(share_id)


def _name_of(job: Row) -> str:
    return job["name"] or noun_of(job["kind"])


def _open_shared(http: Request, service: TheService) -> Opened:
    share = http.state.share
    return Opened(service.store.jobs.get(share["job"]), share["shows_rows"])


@shared_router.get("")
def get_shared(http: Request, opened: Annotated[Opened, Depends(_open_shared)]) -> SharedResult:
    """The result that a link opens. The link's secret is the bearer token here, and no other token is."""
    of_link = {
        "expires_at": http.state.share["expires_at"],
        "shows_rows": opened.shows_rows and opened.job["has_database"],
        "notice": consequences.notice(opened.job),
        "result": opened.result,
    }
    return SharedResult(**{**opened.job, **of_link})


add_format_routes(shared_router, "", "shared", ALL_FORMATS, _open_shared)
