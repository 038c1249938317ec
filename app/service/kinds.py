"""The kinds of job. An entry in `KINDS` gets routes, limits, a place in the queue and OpenAPI.

The API process imports this module, so a runner imports what needs torch when it runs.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag

from whyview.explainers.options import METHODS, AuditOptions, ExplainOptions, Method, ScoreOptions
from whyview.explainers.result import Audit, Comparison, Difference, Result
from whyview.service.checkpoints import import_checkpoint
from whyview.service.errors import ServiceError
from whyview.service.jobs import Jobs
from whyview.service.shapes import Id
from whyview.sql.catalog import Catalog
from whyview.sql.errors import WhyviewError
from whyview.sql.parse_views import parse_views
from whyview.sql.task_file import TaskDocument

if TYPE_CHECKING:
    from whyview.service.run import Run

Options = TypeVar("Options", bound=BaseModel)

NamedOrInlineTask = Annotated[
    Annotated[str, Tag("name")] | Annotated[TaskDocument, Tag("inline")],
    Discriminator(lambda value: "name" if isinstance(value, str) else "inline"),
]


class JobRequest(BaseModel):
    """What every job is asked about."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    database: Id = Field(description="An id from POST /v1/databases.")
    task: NamedOrInlineTask = Field(description="The name of a task stored with the database, or a task as an object.")

    def check(self, catalog: Catalog) -> None:
        """Raise a `WhyviewError` for what is sure to fail, so that the client hears of it at once."""

    def check_jobs(self, jobs: Jobs) -> None:
        """The same, for the other jobs that it names."""

    def models(self) -> tuple[str, ...]:
        """The ids of the models that it needs."""
        return ()

    def identity(self) -> dict[str, Any]:
        """Requests that are equal in this have the same result. Spelling out a default changes nothing."""
        values = self.model_dump(mode="json")
        if values.get("entity") is not None and "samples" not in self.model_fields_set:
            del values["samples"]  # One prediction has a default of its own.
        return values

    def options(self, kind: type[Options]) -> Options:
        """The part of the request that the core knows as `kind`. What was left out stays left out."""
        given = self.model_fields_set & kind.model_fields.keys()
        return kind.model_validate({name: value for name, value in self if name in given})


class ModelRequest(JobRequest):
    model: Id = Field(description="An id from POST /v1/models.")

    def models(self) -> tuple[str, ...]:
        return (self.model,)


class ExplainRequest(ExplainOptions, ModelRequest):
    """Find the views that explain a model."""


class SeveralSearches(ExplainOptions):
    """The core leaves out the details of several searches unless asked, and `identity` must see that default."""

    details: bool = Field(False, description=ExplainOptions.model_fields["details"].description)


class CompareRequest(SeveralSearches, ModelRequest):
    """Run several search methods at one size."""

    methods: tuple[Method, ...] | None = Field(
        None, min_length=1, max_length=len(METHODS), description="By default, all that suit the language."
    )


class ScoreRequest(ScoreOptions, ModelRequest):
    """Measure the deviation of views that you wrote."""

    views: str = Field(description="A script of CREATE VIEW statements.")

    def check(self, catalog: Catalog) -> None:
        parse_views(self.views, catalog)


class AuditRequest(AuditOptions, ModelRequest):
    """Look for leaks and other hazards, and test what is forbidden."""

    def check(self, catalog: Catalog) -> None:
        if self.entity is not None:
            raise WhyviewError("An audit looks at a model as a whole. For one prediction, ask for an explanation.")


class DiffRequest(SeveralSearches, ModelRequest):
    """Show what two models rely on differently."""

    other_model: Id = Field(description="The second model. `model` is the first.")
    explanations: tuple[Id, ...] | None = Field(
        None,
        min_length=2,
        max_length=2,
        description="The ids of a succeeded explanation of each model, in that order. They spare the searches.",
    )

    def models(self) -> tuple[str, ...]:
        return self.model, self.other_model

    def check_jobs(self, jobs: Jobs) -> None:
        self.saved_results(jobs)

    def saved_results(self, jobs: Jobs) -> list[Result] | None:
        if self.explanations is None:
            return None
        found = [jobs.get(job_id, "explain") for job_id in self.explanations]
        for job, model, field_name in zip(found, self.models(), ("model", "other_model"), strict=True):
            if job["status"] != "succeeded":
                message = f"The explanation {job['id']} has the status {job['status']!r}. Give one that has succeeded."
                raise ServiceError("conflict", message)
            if job["model"] != model:
                raise WhyviewError(
                    f"The explanation {job['id']} is not of `{field_name}`. Give them in the order of the models."
                )
        return [Result.model_validate(job["result"]) for job in found]


class ImportSettings(JobRequest):
    """What a RelBench checkpoint does not say about itself."""

    aggr: str = Field("sum", description="The aggregation that it was trained with.")
    neighbors: tuple[Annotated[int, Field(ge=-1)], ...] | None = Field(
        None, description="The neighbours sampled at each hop, such as 64,32."
    )
    temporal_strategy: Literal["last", "uniform"] = Field("last", description="Which neighbours were sampled.")
    time_unit: Literal["ns", "us", "ms", "s"] = Field("ns", description="The unit that its time columns had in pandas.")
    embedder: str | None = Field(None, description="What its text was embedded with. The server must allow it.")


class ImportRequest(ImportSettings):
    """Turn a checkpoint into a model. The files are named by their digests on the shelf of inputs."""

    name: str
    state_dict: str
    stypes: str
    verify: str | None = None


class Imported(BaseModel):
    model: str


@dataclass(frozen=True)
class Kind:
    """A kind of job. Without a `collection`, the name of its routes under /v1, clients cannot submit it directly."""

    name: str
    collection: str | None
    request: type[JobRequest]
    result: type[BaseModel]
    run: Callable[["Run", Any], BaseModel]
    example: Mapping[str, object] = field(default_factory=dict)
    priority: int = 0


def _explain(run: "Run", request: ExplainRequest) -> Result:
    from whyview.explainers.explain import explain

    return explain(run.subject(request.model), request.options(ExplainOptions), run.progress)


def _score(run: "Run", request: ScoreRequest) -> Result:
    from whyview.explainers.score import score

    return score(run.subject(request.model), request.views, request.options(ScoreOptions), run.progress)


def _compare(run: "Run", request: CompareRequest) -> Comparison:
    from whyview.explainers.compare import compare

    return compare(run.subject(request.model), request.options(ExplainOptions), request.methods, run.progress)


def _audit(run: "Run", request: AuditRequest) -> Audit:
    from whyview.explainers.audit import audit

    return audit(run.subject(request.model), request.options(AuditOptions), run.progress)


def _diff(run: "Run", request: DiffRequest) -> Difference:
    from whyview.explainers.diff import diff

    saved = request.saved_results(run.store.jobs)
    first, second = map(run.subject, request.models())
    return diff(first, second, request.options(ExplainOptions), saved, run.progress)


def _import(run: "Run", request: ImportRequest) -> Imported:
    return Imported(model=import_checkpoint(run, request))


_VIEWS = "CREATE VIEW why_results AS SELECT resultId, driverId, date, grid FROM results;"

KINDS = {
    kind.name: kind
    for kind in (
        Kind("explain", "explanations", ExplainRequest, Result, _explain, {"max_size": 4}),
        Kind("score", "scores", ScoreRequest, Result, _score, {"views": _VIEWS}),
        Kind("compare", "comparisons", CompareRequest, Comparison, _compare, {"methods": ["mask", "pfi"]}),
        Kind("audit", "audits", AuditRequest, Audit, _audit, {"forbid": ["drivers.nationality"]}),
        Kind("diff", "diffs", DiffRequest, Difference, _diff, {"other_model": "7e05" * 16}),
        # A client's request stays open until its import has ended, so imports go first.
        Kind("import", None, ImportRequest, Imported, _import, priority=1),
    )
}
