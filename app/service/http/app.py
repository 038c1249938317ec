"""The FastAPI application: routes, middleware, and every kind of failure in one shape."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from sqlalchemy.exc import SQLAlchemyError
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import ClientDisconnect

from whyview import __version__
from whyview.service.errors import code_of, storage_failed
from whyview.service.http import dashboard
from whyview.service.http.context import Service
from whyview.service.http.guard import Guard, error_response, records_away
from whyview.service.http.metrics import Metrics, Observer
from whyview.service.http.openapi import DESCRIPTION, ERRORS, complete_openapi
from whyview.service.http.page_words import PageWords
from whyview.service.http.routes import databases, jobs, models, operations, shares, sources, storage, tasks, tokens
from whyview.service.jobs.kinds import KINDS
from whyview.service.readers import inspections
from whyview.service.readers.pool import ReaderPool
from whyview.service.storage.store import Store
from whyview.service.workers.dispatch import Dispatcher
from whyview.sql.errors import WhyviewError

logger = logging.getLogger("whyview.service.api")


def create_app(store: Store, dispatcher: Dispatcher) -> FastAPI:
    """The API over `store`. It starts `dispatcher`, and closes it when it shuts down."""
    settings = store.settings
    pools = ReaderPool(settings, "checker"), ReaderPool(settings, "reader")
    service = Service(store, dispatcher, *pools, Metrics(store))
    app = FastAPI(
        title="whyview",
        version=__version__,
        description=DESCRIPTION,
        responses=ERRORS,
        lifespan=_lifespan,
        docs_url=None,
        redoc_url=None,
        # Relative to the document, so that it holds under any prefix of a proxy.
        servers=[{"url": "."}],
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.include_router(sources.router)
    app.include_router(databases.router)
    app.include_router(tasks.router)
    app.include_router(models.router)
    for kind in KINDS.values():
        app.include_router(jobs.kind_router(kind))
    app.include_router(jobs.all_jobs_router())
    app.include_router(storage.router)
    app.include_router(shares.router)
    app.include_router(shares.shared_router)
    app.include_router(tokens.router)
    app.include_router(operations.router)
    app.include_router(dashboard.router())
    complete_openapi(app, needs_token=settings.token is not None)

    for failure in (WhyviewError, RequestValidationError, HTTPException, ClientDisconnect, SQLAlchemyError, OSError):
        app.add_exception_handler(failure, _answer_failure)
    app.add_exception_handler(Exception, _answer_failure)

    # The last one added is the first to see a request.
    app.add_middleware(Guard, store=store)
    app.add_middleware(PageWords)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST", "PATCH", "DELETE"],
            allow_headers=["Authorization", "Content-Type", "Last-Event-ID"],
            expose_headers=["Content-Disposition", "Location", "Retry-After", "Whyview-Job", "X-Total-Count"],
        )
    app.add_middleware(Observer, metrics=service.metrics)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    service: Service = app.state.service
    service.dispatcher.start()
    pools = service.checkers, service.readers
    preloading = asyncio.gather(*(pool.call("Starting", inspections.preload) for pool in pools), return_exceptions=True)
    try:
        yield
    finally:
        await run_in_threadpool(service.dispatcher.close)
        await preloading
        for pool in pools:
            pool.close()


async def _answer_failure(request: Request, error: Exception) -> Response:
    match error:
        case WhyviewError():
            return error_response(error.code, str(error))
        case RequestValidationError():
            found = [f"{item['loc'][-1]}: {item['msg'].removeprefix('Value error, ')}" for item in error.errors()[:5]]
            return error_response("invalid_input", f"Bad request: {'; '.join(found)}.")
        case HTTPException():
            message = f"{request.method} {request.scope['path']}: {error.detail.rstrip('.')}. See /docs."
            response = error_response(code_of(error.status_code), message)
            response.headers.update(error.headers or {})
            return response
        case ClientDisconnect():
            return error_response("bad_request", "The request ended before its body did. Send it again.")
        case SQLAlchemyError():
            return records_away(error)
        case OSError():
            logger.error("A file operation failed: %s", error)
            return await _answer_failure(request, storage_failed(error))
        case _:
            return error_response("internal_error", "whyview failed unexpectedly. The server's log has more.")
