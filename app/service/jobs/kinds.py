"""The kinds of job. An entry in `KINDS` gets routes, limits, a place in the queue and OpenAPI.

The API process imports this module, so a runner imports what needs torch when it runs.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from whyview.explainers.distill.options import DistillOptions
from whyview.explainers.options import AuditOptions, ExplainOptions, ScoreOptions
from whyview.explainers.results.distillation import Distillation
from whyview.explainers.results.result import Audit, Comparison, Difference, Result
from whyview.service.jobs.checkpoints import import_checkpoint
from whyview.service.jobs.context import JobContext
from whyview.service.jobs.demo import set_up_demo
from whyview.service.jobs.loading import inspect_source, load_source
from whyview.service.jobs.products import Demo, Inspection, LoadedDatabase, MadeModel
from whyview.service.jobs.requests import (
    AnyRequest,
    AuditRequest,
    CompareRequest,
    DemoRequest,
    DiffRequest,
    DistillRequest,
    ExplainRequest,
    ImportRequest,
    InspectRequest,
    LoadRequest,
    ScoreRequest,
    TrainRequest,
)
from whyview.service.jobs.training import train_model


@dataclass(frozen=True)
class Kind:
    """A kind of job. `collection` is the name of its routes under /v1."""

    name: str
    collection: str
    request: type[AnyRequest]
    result: type[BaseModel]
    run: Callable[[JobContext, Any], BaseModel]
    example: Mapping[str, object] = field(default_factory=dict)
    priority: int = 0


def _explain(context: JobContext, request: ExplainRequest) -> Result:
    from whyview.explainers.explain import explain

    return explain(context.subject(request.model), request.options(ExplainOptions), context.progress)


def _score(context: JobContext, request: ScoreRequest) -> Result:
    from whyview.explainers.score import score

    return score(context.subject(request.model), request.views, request.options(ScoreOptions), context.progress)


def _compare(context: JobContext, request: CompareRequest) -> Comparison:
    from whyview.explainers.compare import compare

    return compare(context.subject(request.model), request.options(ExplainOptions), request.methods, context.progress)


def _audit(context: JobContext, request: AuditRequest) -> Audit:
    from whyview.explainers.audits.audit import audit

    return audit(context.subject(request.model), request.options(AuditOptions), context.progress)


def _diff(context: JobContext, request: DiffRequest) -> Difference:
    from whyview.explainers.diff import diff

    saved = request.saved_results(context.store.jobs)
    first, second = map(context.subject, request.models())
    return diff(first, second, request.options(ExplainOptions), saved, context.progress)


def _distill(context: JobContext, request: DistillRequest) -> Distillation:
    from whyview.explainers.distill.distill import distill

    return distill(context.subject(request.model), request.options(DistillOptions), context.progress)


_VIEWS = "CREATE VIEW why_results AS SELECT resultId, driverId, date, grid FROM results;"

KINDS = {
    kind.name: kind
    for kind in (
        Kind("explain", "explanations", ExplainRequest, Result, _explain, {"max_size": 4}),
        Kind("score", "scores", ScoreRequest, Result, _score, {"views": _VIEWS}),
        Kind("compare", "comparisons", CompareRequest, Comparison, _compare, {"methods": ["mask", "pfi"]}),
        Kind("audit", "audits", AuditRequest, Audit, _audit, {"forbid": ["drivers.nationality"]}),
        Kind("diff", "diffs", DiffRequest, Difference, _diff, {"other_model": "7e05" * 16}),
        Kind("distill", "distillations", DistillRequest, Distillation, _distill, {"max_terms": 4}),
        Kind("inspect", "inspections", InspectRequest, Inspection, inspect_source),
        Kind("load", "loads", LoadRequest, LoadedDatabase, load_source, {"name": "f1"}),
        Kind("train", "trainings", TrainRequest, MadeModel, train_model, {"epochs": 5}),
        # POST /v1/models stays open until its import has ended, so imports go first.
        Kind("import", "imports", ImportRequest, MadeModel, import_checkpoint, priority=1),
        Kind("demo", "demos", DemoRequest, Demo, set_up_demo),
    )
}
