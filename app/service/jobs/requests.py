"""What a client asks of each kind of job."""

from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, create_model
from pydantic_core import to_jsonable_python

from whyview.explainers.analysis import Analysis
from whyview.explainers.results.result import Result
from whyview.models.bundles.needs import embedder_needs
from whyview.models.training.options import ImportOptions, TrainOptions
from whyview.registry import ANALYSES
from whyview.service.errors import ServiceError
from whyview.service.responses import Id, Name
from whyview.service.storage.job_queue import JobQueue
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks.task_document import TaskDocument
from whyview.sql.views.translate import DIALECTS

Options = TypeVar("Options", bound=BaseModel)

NamedOrInlineTask = Annotated[
    Annotated[str, Tag("name")] | Annotated[TaskDocument, Tag("inline")],
    Discriminator(lambda value: "name" if isinstance(value, str) else "inline"),
]


IMPORT_FILES = {
    "features": "One SELECT of the features of each row of `instances`. It needs `estimator`, `database` and `task`.",
    "estimator": "Their LightGBM, XGBoost, CatBoost or ONNX model, or a zip of an MLflow model.",
    "state_dict": "A RelBench checkpoint. It needs `stypes`, `database` and `task`.",
    "stypes": "The checkpoint's column types, as JSON.",
    "verify": "A CSV file of outputs that the imported model must reproduce.",
}

NO_OPTIONS = ("name", "schema_file", "explanations", *IMPORT_FILES)
"""With the required fields, these are what a job works on."""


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

    def needs(self) -> set[str]:
        """What a worker must have installed, besides what the stored models that it names need."""
        return embedder_needs(getattr(self, "embedder", None))

    def identity(self) -> dict[str, Any]:
        """Requests that are equal in this have the same result. Spelling out a default changes nothing."""
        values = self.model_dump(mode="json", exclude={"name"})
        if values.get("entity") is not None and "samples" not in self.model_fields_set:
            values.pop("samples", None)  # One prediction has a default of its own.
        return values

    @classmethod
    def changed_options(cls, stored: dict[str, Any]) -> dict[str, Any]:
        """The options in a stored request that differ from the defaults."""
        fields = {name: info for name, info in cls.model_fields.items() if name in stored and name not in NO_OPTIONS}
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

    def models(self) -> tuple[str, ...]:
        """The ids of the models that it needs."""
        return ()

    def options(self, kind: type[Options]) -> Options:
        """The part of the request that the core knows as `kind`. What was left out stays left out."""
        given = self.model_fields_set & kind.model_fields.keys()
        return kind.model_validate({name: value for name, value in self if name in given})


class AnalysisRequest(JobRequest):
    """`_analysis_request` adds an analysis's options and inputs."""

    analysis: ClassVar[Analysis]

    model: Id = Field(description="An id from POST /v1/models.")

    @property
    def is_short(self) -> bool:
        return self.analysis.is_short(self)

    def models(self) -> tuple[str, ...]:
        return (self.model,)

    def inputs(self, jobs: JobQueue) -> list[object]:
        """What the analysis's function takes between the subjects and the options."""
        return [getattr(self, each.name) for each in self.analysis.inputs]


class TwoModelsRequest(AnalysisRequest):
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
        self.inputs(jobs)

    def inputs(self, jobs: JobQueue) -> list[object]:
        if self.explanations is None:
            return [None]
        saved = [jobs.get(job_id, "explain") for job_id in self.explanations]
        for job, model, field_name in zip(saved, self.models(), ("model", "other_model"), strict=True):
            if job["status"] != "succeeded":
                message = f"The explanation {job['id']} has the status {job['status']!r}. Give one that has succeeded."
                raise ServiceError("conflict", message)
            if job["model"] != model:
                raise WhyviewError(
                    f"The explanation {job['id']} is not of `{field_name}`. Give them in the order of the models."
                )
        return [[Result.model_validate(job["result"]) for job in saved]]


def _analysis_request(analysis: Analysis) -> type[AnalysisRequest]:
    bases = (analysis.options, AnalysisRequest if analysis.models == 1 else TwoModelsRequest)
    inputs: dict[str, Any] = {each.name: (each.annotation, each.field) for each in analysis.inputs}
    name = f"{analysis.name.capitalize()}Request"
    request = create_model(name, __base__=bases, __doc__=analysis.sentence, __module__=__name__, **inputs)
    request.analysis = analysis  # type: ignore[attr-defined]
    # Requests are pickled for the reader processes, and pickle finds a class by its module and name.
    globals()[name] = request
    return globals()[name]


ANALYSIS_REQUESTS = {name: _analysis_request(analysis) for name, analysis in ANALYSES.items()}


class TrainRequest(TrainOptions, JobRequest):
    """Train the built-in network on a task."""


class ImportSettings(ImportOptions, JobRequest):
    """What a RelBench checkpoint or a feature query does not say about itself."""

    dialect: Literal[DIALECTS] = Field("duckdb", title="SQL dialect", description="That of the feature query.")  # type: ignore[valid-type]


class ImportRequest(ImportSettings):
    """Turn a feature query and its estimator, or a RelBench checkpoint, into a model."""

    # The digests of files among the workspace's inputs. No client gives these.
    features: str | None = None
    estimator: str | None = None
    state_dict: str | None = None
    stypes: str | None = None
    verify: str | None = None
