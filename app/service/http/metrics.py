"""Prometheus metrics, and the log line of each request."""

import logging
import time
from collections.abc import Iterator
from typing import get_args

import sqlalchemy as sa
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from whyview.service.jobs.kinds import KINDS
from whyview.service.responses import Status
from whyview.service.storage.store import Store
from whyview.service.storage.tables import jobs

logger = logging.getLogger("whyview.service.metrics")

_METHODS = ("GET", "HEAD", "POST", "PATCH", "DELETE", "OPTIONS")


class _FromRecords(Collector):
    """Figures on jobs come from the records, so they cover every worker and survive a restart."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[Metric]:
        totals = sa.select(
            jobs.c.kind,
            jobs.c.status,
            sa.func.count().label("jobs"),
            sa.func.sum(jobs.c.finished_at - jobs.c.started_at).label("seconds"),
            sa.func.sum(sa.case((jobs.c.attempts > 1, jobs.c.attempts - 1), else_=0)).label("retries"),
            sa.func.min(jobs.c.created_at).label("oldest"),
        ).group_by(jobs.c.kind, jobs.c.status)
        found = {(row["kind"], row["status"]): row for row in self._store.records.rows(totals)}
        for column, name, meaning in (
            ("jobs", "whyview_jobs", "Jobs on record."),
            ("seconds", "whyview_job_seconds", "Running time of the ended jobs on record, added up."),
            ("retries", "whyview_job_retries", "Attempts after the first, over the jobs on record."),
        ):
            family = GaugeMetricFamily(name, meaning, labels=["kind", "status"])
            for key in ((kind, status) for kind in KINDS for status in get_args(Status)):
                family.add_metric(key, found[key][column] or 0 if key in found else 0)
            yield family
        waits = [time.time() - row["oldest"] for (_, status), row in found.items() if status == "queued"]
        yield GaugeMetricFamily("whyview_queue_age_seconds", "Age of the oldest queued job.", max(waits, default=0))
        yield GaugeMetricFamily("whyview_workers", "Workers that are alive.", len(self._store.workers.alive()))


class Metrics:
    def __init__(self, store: Store) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(_FromRecords(store))
        ProcessCollector(registry=self.registry)
        self.requests = Counter(
            "whyview_http_requests", "Requests answered.", ["method", "route", "status"], registry=self.registry
        )
        self.seconds = Histogram(
            "whyview_http_request_seconds", "Time to answer a request.", ["method", "route"], registry=self.registry
        )


class Observer:
    """ASGI middleware that counts, times and logs requests. No label holds a client's text."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), 500

        async def noted_send(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, noted_send)
        finally:
            seconds = time.perf_counter() - began
            method = scope["method"] if scope["method"] in _METHODS else "other"
            route = getattr(scope.get("route"), "path", "unmatched")
            self._metrics.requests.labels(method, route, status).inc()
            self._metrics.seconds.labels(method, route).observe(seconds)
            # Dashboards and probes read all day; those lines would bury the rest.
            level = logging.DEBUG if method == "GET" and status < 400 else logging.INFO
            facts = {
                "status": status,
                "seconds": round(seconds, 4),
                "job_id": scope.get("path_params", {}).get("job_id"),
                "token_name": getattr(scope.get("state", {}).get("caller"), "name", None),
                "share_id": scope.get("state", {}).get("share", {}).get("id"),
            }
            logger.log(level, "%s %s", method, scope["path"], extra=facts)
