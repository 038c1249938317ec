"""What a client asks of each kind of job."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag
from pydantic_core import to_jsonable_python

from whyview.explainers.distill.options import DistillOptions
from whyview.explainers.options import METHODS, AuditOptions, ExplainOptions, Method, ScoreOptions
from whyview.explainers.results.result import Result
from whyview.models.training.options import TrainOptions
from whyview.service.errors import ServiceError
from whyview.service.responses import Id, Name
from whyview.service.storage.job_queue import JobQueue
from whyview.sql.catalog.catalog import Catalog
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks.task_file import TaskDocument
from whyview.sql.views.parse import parse_views

Options = TypeVar("Options", bound=BaseModel)

NamedOrInlineTask = Annotated[
    Annotated[str, Tag("name")] | Annotated[TaskDocument, Tag("inline")],
    Discriminator(lambda value: "name" if isinstance(value, str) else "inline"),
]


_NO_OPTIONS = ("name", "schema_file", "explanations", "verify")
"""With the required fields, these are what a job works on."""

_SHORT_SCORE = 10_000
"""Instances times samples. The defaults make 500."""


class AnyRequest(BaseModel):
    """What every job is asked."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: Name | None = Field(None, description="What to call the job, and the database or model that it makes.")

    @property
    def is_short(self) -> bool:
        """Whether it should take about as long as a person waits after a click."""
        return False

    def check_jobs(self, jobs: JobQueue) -> None:
        """Raise a `WhyviewError` if the other jobs that it names are of no use to it."""

    def identity(self) -> dict[str, Any]:
        """Requests that are equal in this have the same result. Spelling out a default changes nothing."""
        values = self.model_dump(mode="json", exclude={"name"})
        if values.get("entity") is not None and "samples" not in self.model_fields_set:
            values.pop("samples", None)  # One prediction has a default of its own.
        return values

    @classmethod
    def changed_options(cls, stored: dict[str, Any]) -> dict[str, Any]:
        """The options in a stored request that differ from the defaults."""
        fields = {name: info for name, info in cls.model_fields.items() if name in stored and name not in _NO_OPTIONS}
        defaults = {name: to_jsonable_python(info.default) for name, info in fields.items() if not info.is_required()}
        if stored.get("entity") is not None and "samples" in defaults:
            defaults["samples"] = None
        return {name: stored[name] for name, default in defaults.items() if stored[name] != default}


class DemoRequest(AnyRequest):
    """Load the demo's baseball data, train its model, and queue its explanation."""


class SourceRequest(AnyRequest):
    source: Id = Field(description="An id from POST /v1/sources.")
    schema_file: str | dict[str, Any] | None = Field(None, description="A schema file, as YAML text or as an object.")


class InspectRequest(SourceRequest):
    """Propose the keys, times and column types of a source. A `schema_file` settles what cannot be detected."""


class LoadRequest(SourceRequest):
    """Load a source into a database. Without a `schema_file`, keys and times are as an inspection proposes them."""


class JobRequest(AnyRequest):
    """A job about a task on a database."""

    database: Id = Field(description="An id from POST /v1/databases.")
    task: NamedOrInlineTask = Field(
        description="The name of a task stored with the database, or a task file as YAML text or as an object."
    )

    def check(self, catalog: Catalog) -> None:
        """Raise a `WhyviewError` for what is sure to fail, so that the client hears of it at once."""

    def models(self) -> tuple[str, ...]:
        """The ids of the models that it needs."""
        return ()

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

    @property
    def is_short(self) -> bool:
        instances = self.instances if self.entity is None else 1
        return not self.details and instances != "all" and instances * self.samples <= _SHORT_SCORE

    def check(self, catalog: Catalog) -> None:
        parse_views(self.views, catalog)


class AuditRequest(AuditOptions, ModelRequest):
    """Look for leaks and other hazards, and test what is forbidden."""

    def check(self, catalog: Catalog) -> None:
        if self.entity is not None:
            raise WhyviewError("An audit looks at a model as a whole. For one prediction, ask for an explanation.")


class DistillRequest(DistillOptions, ModelRequest):
    """Write a model as SQL: a few aggregates that reproduce its predictions."""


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

    def check_jobs(self, jobs: JobQueue) -> None:
        self.saved_results(jobs)

    def saved_results(self, jobs: JobQueue) -> list[Result] | None:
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


class TrainRequest(TrainOptions, JobRequest):
    """Train the built-in network on a task."""


class ImportSettings(JobRequest):
    """What a RelBench checkpoint does not say about itself."""

    aggr: str = Field("sum", description="The aggregation that it was trained with.")
    neighbors: tuple[Annotated[int, Field(ge=-1)], ...] | None = Field(
        None, description="The neighbours sampled at each hop, such as 64,32."
    )
    temporal_strategy: Literal["last", "uniform"] = Field("last", description="Which neighbours were sampled.")
    time_unit: Literal["ns", "us", "ms", "s"] = Field("ns", description="The unit that its time columns had in pandas.")
    subgraph_type: Literal["directional", "bidirectional"] = Field("directional", description="The loader's setting.")
    missing_text: str = Field("nan", max_length=100, description="What its text embedder got for NULL.")
    embedder: str | None = Field(None, description="What its text was embedded with. The server must allow it.")


class ImportRequest(ImportSettings):
    """Turn a RelBench checkpoint into a model."""

    # The digests of files among the workspace's inputs. No client gives these.
    state_dict: str
    stypes: str
    verify: str | None = None
