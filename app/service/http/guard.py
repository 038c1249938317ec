"""What every request passes before a route sees it: who may ask, from where, and how much."""

import hashlib
import hmac
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from whyview.service import limits
from whyview.service.errors import ServiceError, status_of, variable
from whyview.service.http import dashboard
from whyview.service.responses import Error, Problem
from whyview.service.settings import Settings, is_loopback

PUBLIC_PATHS = frozenset({"/healthz", "/readyz", "/openapi.json", "/docs", *dashboard.FILES})
"""These need no token. They hold nothing of any user's."""

_HEADERS = {"unauthorized": {"WWW-Authenticate": "Bearer"}, "busy": {"Retry-After": "5"}}


def error_response(code: str, message: str) -> JSONResponse:
    """The one shape of every error."""
    problem = Problem(code=code, message=message[:2000].encode(errors="replace").decode())
    return JSONResponse(Error(error=problem).model_dump(), status_of(code), _HEADERS.get(code))


def is_multipart(headers: Headers) -> bool:
    return media_type(headers) == "multipart/form-data"


def media_type(headers: Headers) -> str:
    return headers.get("content-type", "").partition(";")[0].strip().lower()


class Guard:
    """ASGI middleware, so that a request is refused before its body is read."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings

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
                MutableHeaders(scope=message)["X-Content-Type-Options"] = "nosniff"
            await send(message)

        try:
            self._check_host(headers)
            self._check_origin(headers)
            if scope["path"] not in PUBLIC_PATHS:
                self._check_token(headers)
            self._check_size(headers, int(headers.get("content-length", 0)))
        except ServiceError as error:
            return await error_response(error.code, str(error))(scope, receive, marked_send)
        await self._app(scope, counted_receive, marked_send)

    def _check_host(self, headers: Headers) -> None:
        """A web page can point its own name at 127.0.0.1, and then only the Host header tells."""
        if not is_loopback(self._settings.host) and not self._settings.allowed_hosts:
            return
        name = _host_name(headers.get("host", ""))
        if not is_loopback(name) and name not in map(str.lower, self._settings.allowed_hosts):
            raise ServiceError(
                "forbidden",
                f"This server does not answer to the name {name!r}. "
                f"Use localhost, or add the name to {variable('allowed_hosts')}.",
            )

    def _check_origin(self, headers: Headers) -> None:
        """A browser sends a form to any site without asking first, so CORS alone would not stop a write."""
        origin, allowed = headers.get("origin"), self._settings.cors_origins
        if origin is None or origin in allowed or "*" in allowed or not is_loopback(self._settings.host):
            return
        if origin.lower().partition("://")[2] != headers.get("host", "").lower():
            raise ServiceError(
                "forbidden", f"Pages from {origin!r} may not use this server. Add it to {variable('cors_origins')}."
            )

    def _check_token(self, headers: Headers) -> None:
        if self._settings.token is None:
            return
        scheme, _, given = headers.get("authorization", "").partition(" ")
        # Digests have one length, so the time taken does not tell the token's either.
        tokens = given.strip(), self._settings.token.get_secret_value()
        digests = (hashlib.sha256(token.encode()).digest() for token in tokens)
        if not hmac.compare_digest(*digests) or scheme.lower() != "bearer":
            raise ServiceError(
                "unauthorized",
                "The API token is missing or wrong. Send the header `Authorization: Bearer TOKEN`; "
                f"whyview's own client reads {variable('token')}.",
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
