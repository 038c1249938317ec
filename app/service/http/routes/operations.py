"""The routes for whoever runs the service: health, readiness, metrics and limits."""

from fastapi import APIRouter, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from whyview import __version__
from whyview.service.errors import ServiceError
from whyview.service.http.context import TheService
from whyview.service.jobs.kinds import KINDS
from whyview.service.responses import Health, Readiness, ServiceInfo, WorkerInfo
from whyview.service.settings import RequestLimits
from whyview.service.storage.abilities import DATA_FOLDER, decoded, names_of
from whyview.service.storage.records import Row
from whyview.sql.views.translate import DIALECTS, status

router = APIRouter(tags=["operations"])


@router.get("/docs", include_in_schema=False)
async def manual() -> Response:
    return get_swagger_ui_html(openapi_url="openapi.json", title="whyview")


@router.get("/healthz")
async def health() -> Health:
    """The API process is alive."""
    return Health()


@router.get("/readyz")
def readiness(service: TheService) -> Readiness:
    """The records answer, the workspace can be written, and the broker, if there is one, answers. Else 503."""
    workers = len(service.store.workers.alive())
    try:
        with service.store.workspace.scratch():
            pass
    except ServiceError:
        raise ServiceError("unavailable", "The workspace cannot be written. Check its volume.") from None
    service.dispatcher.check()
    return Readiness(workers=workers)


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(service: TheService) -> Response:
    """Metrics in Prometheus's text format."""
    return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST)


@router.get("/v1/service")
def describe_service(service: TheService) -> ServiceInfo:
    """The server's version, kinds of job, workers, dialects and limits."""
    workers = [_worker(row) for row in service.store.workers.alive()]
    return ServiceInfo(
        version=__version__,
        dispatcher=service.dispatcher.name,
        kinds={kind.name: f"/v1/{kind.collection}" for kind in KINDS.values()},
        devices=[worker.device for worker in workers],
        workers=workers,
        dialects=list(DIALECTS),
        dialect_notes={dialect: status(dialect) for dialect in DIALECTS},
        limits=RequestLimits(**service.store.settings.model_dump(include=set(RequestLimits.model_fields))),
    )


def _worker(row: Row) -> WorkerInfo:
    abilities = decoded(row["abilities"])
    return WorkerInfo(
        id=row["id"],
        host=row["host"].partition(" ")[0],
        device=row["device"],
        kinds=names_of("kind", abilities),
        model_types=names_of("model_type", abilities),
        extras=names_of("extra", abilities),
        has_data_folder=DATA_FOLDER in abilities,
    )
