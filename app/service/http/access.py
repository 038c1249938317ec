"""Who is asking, and whether their role allows what they ask."""

import hmac
import re
from typing import get_args

from fastapi.concurrency import run_in_threadpool

from whyview.service.errors import ServiceError, variable
from whyview.service.responses import Caller, Role
from whyview.service.storage.records import Row
from whyview.service.storage.store import Store
from whyview.service.storage.tokens import digest

SHARED = "/v1/shared"
"""The routes that a link opens. None of them takes the id of a job."""

_RANKS: tuple[Role, ...] = get_args(Role)


async def identify(store: Store, authorization: str) -> Caller:
    """The holder of the token in that header. The server's own token has no name, and needs no records."""
    if store.settings.token is None:
        return Caller(name=None, role="admin")
    if secret := _secret(authorization):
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


def is_shared(path: str) -> bool:
    return f"{path}/".startswith(f"{SHARED}/")


async def find_share(store: Store, authorization: str) -> Row:
    """The link whose secret is in that header. No token stands in for it, and it stands in for no token."""
    if (share := await run_in_threadpool(store.shares.find, _secret(authorization))) is None:
        raise ServiceError("unauthorized", "This link is incomplete, has expired or was revoked. Ask for a new one.")
    return share


def _secret(authorization: str) -> str:
    scheme, _, secret = (part.strip() for part in authorization.partition(" "))
    return secret if scheme.lower() == "bearer" else ""


def role_needed(method: str, path: str) -> Role:
    """It goes by the method, so that a route added later is closed to readers unless it is a GET."""
    # A link's maker may revoke it. A whole database is more than the rows of results' views.
    if (method == "DELETE" and path.startswith("/v1/shares/")) or re.fullmatch(r"/v1/databases/[^/]*/file\s*", path):
        return "write"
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
