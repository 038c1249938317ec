"""Who is asking, and whether their role allows what they ask."""

import hmac
from typing import get_args

from fastapi.concurrency import run_in_threadpool

from whyview.service.errors import ServiceError, variable
from whyview.service.responses import Caller, Role
from whyview.service.storage.store import Store
from whyview.service.storage.tokens import digest

_RANKS: tuple[Role, ...] = get_args(Role)


async def identify(store: Store, authorization: str) -> Caller:
    """The holder of the token in that header. The server's own token has no name, and needs no records."""
    if store.settings.token is None:
        return Caller(name=None, role="admin")
    scheme, _, secret = (part.strip() for part in authorization.partition(" "))
    if scheme.lower() == "bearer" and secret:
        # Digests have one length, so the time taken does not tell the token's either.
        if hmac.compare_digest(digest(secret), digest(store.settings.token.get_secret_value())):
            return Caller(name=None, role="admin")
        if (named := await run_in_threadpool(store.tokens.find, secret)) is not None:
            return Caller(**named)
    raise ServiceError(
        "unauthorized",
        "The API token is missing, wrong or revoked. Send the header `Authorization: Bearer TOKEN`; "
        f"whyview's own client reads {variable('token')}.",
    )


def role_needed(method: str, path: str) -> Role:
    """It goes by the method, so that a route added later is closed to readers unless it is a GET."""
    if method == "DELETE" or path.startswith("/v1/tokens"):
        return "admin"
    return "read" if method in ("GET", "HEAD", "OPTIONS") else "write"


def check_role(caller: Caller, method: str, path: str) -> None:
    needed = role_needed(method, path)
    if _RANKS.index(caller.role) < _RANKS.index(needed):
        raise ServiceError(
            "forbidden",
            f"The token {caller.name!r} has the role {caller.role}, and this needs the role {needed}. "
            "Ask an administrator of the server.",
        )
