"""Serving the dashboard: a fixed set of files, which ask the API for everything else."""

from pathlib import Path

from fastapi import APIRouter, Request, Response

from whyview.explainers.results.page.document import ASSETS
from whyview.service.http.forms import kinds_module

_STATIC = Path(__file__).parents[1] / "static"

# Python's own table of media types reads the system's, and some systems call a script text/plain.
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

FILES = {"/": _STATIC / "index.html", "/shared": _STATIC / "shared.html"} | {
    f"{prefix}/{path.name}": path
    for prefix, folder in (("/static", _STATIC), ("/static/report", ASSETS))
    for path in sorted(folder.iterdir())
    if path.suffix in (".js", ".css", ".svg")
}
"""By the path in a URL. No part of a request ever becomes a path on the disk."""

KINDS_PATH = "/static/kinds.js"

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    # After an upgrade, a browser must not mix old modules with new ones.
    "Cache-Control": "no-cache",
}


def router() -> APIRouter:
    routes = APIRouter(include_in_schema=False)
    for path in FILES:
        routes.add_api_route(path, _file, methods=["GET", "HEAD"])
    routes.add_api_route(KINDS_PATH, _kinds, methods=["GET", "HEAD"])
    return routes


def _kinds() -> Response:
    return Response(kinds_module(), media_type=_MEDIA_TYPES[".js"], headers=_HEADERS)


def _file(request: Request) -> Response:
    file = FILES[request.scope["route"].path]
    return Response(file.read_bytes(), media_type=_MEDIA_TYPES[file.suffix], headers=_HEADERS)
