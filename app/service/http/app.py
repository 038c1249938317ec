"""The FastAPI application: routes, middleware, and every kind of failure in one shape."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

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
from whyview.service.http.guard import Guard, error_response
from whyview.service.http.metrics import Metrics, Observer
from whyview.service.http.openapi import DESCRIPTION, ERRORS, complete_openapi
from whyview.service.http.routes import databases, jobs, models, operations
from whyview.service.jobs.kinds import KINDS
from whyview.service.readers import inspections
from whyview.service.readers.pool import ReaderPool
from whyview.service.storage.store import Store
from whyview.service.workers.dispatch import Dispatcher
from whyview.sql.errors import WhyviewError, first_line

logger = logging.getLogger("whyview.service.api")


def create_app(store: Store, dispatcher: Dispatcher) -> FastAPI:
    """The API over `store`. It starts `dispatcher`, and closes it when it shuts down."""
    settings = store.settings
    service = Service(store, dispatcher, ReaderPool(settings), Metrics(store))
    app = FastAPI(
        title="whyview",
        version=__version__,
        description=DESCRIPTION,
        responses=ERRORS,
        lifespan=_lifespan,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.include_router(databases.router)
    app.include_router(models.router)
    for kind in KINDS.values():
        if kind.collection is not None:
            app.include_router(jobs.kind_router(kind))
    app.include_router(jobs.all_jobs_router())
    app.include_router(operations.router)
    app.include_router(dashboard.router())
    complete_openapi(app, needs_token=settings.token is not None)

    for failure in (WhyviewError, RequestValidationError, HTTPException, ClientDisconnect, SQLAlchemyError, OSError):
        app.add_exception_handler(failure, _answer_failure)
    app.add_exception_handler(Exception, _answer_failure)

    # The last one added is the first to see a request.
    app.add_middleware(Guard, settings=settings)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["Authorization", "Content-Type", "Last-Event-ID"],
            expose_headers=["Content-Disposition", "Location", "Retry-After", "Whyview-Job", "X-Total-Count"],
        )
    app.add_middleware(Observer, metrics=service.metrics)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    service: Service = app.state.service
    service.dispatcher.start()
    preloading = asyncio.create_task(service.readers.call(inspections.preload))
    try:
        yield
    finally:
        await run_in_threadpool(service.dispatcher.close)
        with suppress(WhyviewError):
            await preloading
        service.readers.close()


async def _answer_failure(request: Request, error: Exception) -> Response:
    match error:
        case WhyviewError():
            return error_response(error.code, str(error))
        case RequestValidationError():
            found = [f"{item['loc'][-1]}: {item['msg']}" for item in error.errors()[:5]]
            return error_response("invalid_input", f"Bad request: {'; '.join(found)}.")
        case HTTPException():
            message = f"{request.method} {request.scope['path']}: {error.detail.rstrip('.')}. See /docs."
            response = error_response(code_of(error.status_code), message)
            response.headers.update(error.headers or {})
            return response
        case ClientDisconnect():
            return error_response("bad_request", "The request ended before its body did. Send it again.")
        case SQLAlchemyError():
            logger.error("The records do not answer: %s", first_line(error))
            return error_response("unavailable", "The server cannot reach its records just now. Try again soon.")
        case OSError():
            logger.error("A file operation failed: %s", error)
            return await _answer_failure(request, storage_failed(error))
        case _:
            return error_response("internal_error", "whyview failed unexpectedly. The server's log has more.")
