"""What every request passes before a route sees it: who may ask, from where, and how much."""

import logging
import re
from urllib.parse import urlsplit, urlunsplit

from sqlalchemy.exc import SQLAlchemyError
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from whyview.service import limits
from whyview.service.errors import ServiceError, status_of, variable
from whyview.service.http import dashboard
from whyview.service.http.access import check_role, find_share, identify, is_shared
from whyview.service.responses import Error, Problem
from whyview.service.settings import is_loopback
from whyview.service.storage.store import Store
from whyview.sql.errors import first_line

logger = logging.getLogger("whyview.service.api")

PUBLIC_PATHS = frozenset({"/healthz", "/readyz", "/openapi.json", "/docs", dashboard.KINDS_PATH, *dashboard.FILES})
"""These need no token. They hold nothing of any user's."""

_HEADERS = {"unauthorized": {"WWW-Authenticate": "Bearer"}, "busy": {"Retry-After": "5"}}
_PREFIX = re.compile(r"(/[\w.~%-]+)*", re.ASCII)


def error_response(code: str, message: str) -> JSONResponse:
    """The one shape of every error."""
    problem = Problem(code=code, message=message[:2000].encode(errors="replace").decode())
    return JSONResponse(Error(error=problem).model_dump(), status_of(code), _HEADERS.get(code))


def records_away(error: SQLAlchemyError) -> JSONResponse:
    logger.error("The records do not answer: %s", first_line(error))
    return error_response("unavailable", "The server cannot reach its records just now. Try again soon.")


def is_multipart(headers: Headers) -> bool:
    return media_type(headers) == "multipart/form-data"


def media_type(headers: Headers) -> str:
    return headers.get("content-type", "").partition(";")[0].strip().lower()


class Guard:
    """ASGI middleware, so that a request is refused before its body is read."""

    def __init__(self, app: ASGIApp, store: Store) -> None:
        self._app = app
        self._store = store
        self._settings = store.settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers, received = Headers(scope=scope), 0

        async def counted_receive() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            self._check_size(headers, received)
            return message

        async def marked_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                answer = MutableHeaders(scope=message)
                answer["X-Content-Type-Options"] = "nosniff"
                if is_shared(scope["path"]):
                    answer["Cache-Control"] = "no-store"  # One address has another answer for each link.
                if "location" in answer:
                    answer["location"] = _through_proxy(answer["location"], headers)
            await send(message)

        try:
            self._check_host(headers)
            if is_shared(scope["path"]):
                share = await find_share(self._store, headers.get("authorization", ""))
                scope.setdefault("state", {})["share"] = share
            elif scope["path"] not in PUBLIC_PATHS:
                self._check_origin(headers)
                caller = await identify(self._store, headers.get("authorization", ""))
                scope.setdefault("state", {})["caller"] = caller
                check_role(caller, scope["method"], scope["path"])
            self._check_size(headers, int(headers.get("content-length", 0)))
        except ServiceError as error:
            return await error_response(error.code, str(error))(scope, receive, marked_send)
        except SQLAlchemyError as error:
            return await records_away(error)(scope, receive, marked_send)
        await self._app(scope, counted_receive, marked_send)

    def _check_host(self, headers: Headers) -> None:
        """A web page can point its own name at 127.0.0.1. Without a token, only the Host header tells."""
        settings = self._settings
        if not settings.allowed_hosts and (settings.token is not None or not is_loopback(settings.host)):
            return
        name = _host_name(headers.get("host", ""))
        if not is_loopback(name) and name not in map(str.lower, settings.allowed_hosts):
            raise ServiceError(
                "forbidden",
                f"This server does not answer to the name {name!r}. "
                f"Use localhost, or add the name to {variable('allowed_hosts')}.",
            )

    def _check_origin(self, headers: Headers) -> None:
        """A browser sends a form to any site without asking first, so CORS alone would not stop a write.

        A token does, since a browser never sends one by itself.
        """
        origin, allowed = headers.get("origin"), self._settings.cors_origins
        if origin is None or origin in allowed or "*" in allowed or self._settings.token is not None:
            return
        # A proxy may have changed the Host. The browser's own word stands then, or the proxy's name in the settings.
        place = origin.lower().partition("://")[2]
        is_own = place == headers.get("host", "").lower() or headers.get("sec-fetch-site") == "same-origin"
        if not is_own and _host_name(place) not in map(str.lower, self._settings.allowed_hosts):
            raise ServiceError(
                "forbidden",
                f"Pages from {origin!r} may not use this server. Add it to {variable('cors_origins')} or, "
                f"if that is a proxy before this server, set {variable('token')}.",
            )

    def _check_size(self, headers: Headers, size: int) -> None:
        setting = "max_upload_bytes" if is_multipart(headers) else "max_request_bytes"
        limits.check(self._settings, setting, size, "The request has at least {} bytes", "too_large")


def _host_name(header: str) -> str:
    try:
        parts = urlsplit(f"//{header}")
    except ValueError:
        return header
    return header if parts.netloc != header or "@" in header else parts.hostname or ""


def _through_proxy(location: str, headers: Headers) -> str:
    """`location`, one of our own routes, as the client reaches it: on its own host, under the proxy's prefix."""
    parts, prefix = urlsplit(location), headers.get("x-forwarded-prefix", "").rstrip("/")
    return urlunsplit(("", "", prefix + parts.path, parts.query, "")) if _PREFIX.fullmatch(prefix) else location
