"""/v1/tokens, and /v1/me."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from whyview.service.errors import ServiceError, variable
from whyview.service.http import consequences
from whyview.service.http.context import Paging, TheService, page
from whyview.service.responses import Caller, Consequences, Id, Name, NewToken, Page, Role, TokenInfo
from whyview.service.storage.tables import tokens

router = APIRouter(prefix="/v1", tags=["tokens"])


class TokenRequest(BaseModel):
    """A token to make."""

    model_config = ConfigDict(extra="forbid")

    name: Name = Field(description="Whose it is, or what it is for.", examples=["ann"])
    role: Role = Field(description="`read` may GET, `write` may also upload and run jobs, `admin` may do anything.")


@router.get("/me")
async def get_caller(http: Request) -> Caller:
    """The name and the role of the token that asks."""
    return http.state.caller


@router.post("/tokens", status_code=201)
def create_token(service: TheService, wanted: TokenRequest, response: Response) -> NewToken:
    """Make a named token. This answer is the only one that has its secret."""
    if service.store.settings.token is None:
        raise ServiceError(
            "conflict", f"This server asks for no token, so one would restrict nobody. Set {variable('token')} first."
        )
    record, secret = service.store.tokens.create(wanted.name, wanted.role)
    response.headers["Cache-Control"] = "no-store"
    return NewToken(**record, token=secret)


@router.get("/tokens", response_model=Page[TokenInfo])
def list_tokens(service: TheService, wanted: Annotated[Paging, Query()]) -> dict[str, Any]:
    """The named tokens, newest first, without their secrets."""
    return page(service.store, tokens.select(), wanted, lambda row: TokenInfo(**row))


@router.get("/tokens/{token_id}/deletion")
def preview_token_deletion(http: Request, service: TheService, token_id: Id) -> Consequences:
    """What revoking it would take, leave and break."""
    return consequences.of_token(service.store, service.store.tokens.get(token_id), http.state.caller)


@router.delete("/tokens/{token_id}", status_code=204)
def revoke_token(service: TheService, token_id: Id) -> None:
    """Revoke a token. Its next request gets 401."""
    service.store.tokens.revoke(token_id)
