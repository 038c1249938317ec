"""The JSON that the routes answer with. Fields may be added; none is ever renamed or removed."""

from datetime import datetime
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from whyview.service.settings import RequestLimits
from whyview.sql.catalog.schema import TaskKind

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

EXAMPLE_DATABASE = "9f2c" * 16
EXAMPLE_MODEL = "41ab" * 16

Id = Annotated[str, Field(pattern=r"^[0-9A-Za-z_-]{1,64}$")]
"""Wider than the ids that we give out, so that a mistyped one is not found, rather than malformed."""

Item = TypeVar("Item")


class ResponseModel(BaseModel):
    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)


class Problem(ResponseModel):
    """What went wrong. Programs read `code`; `message` names the cause and the mend."""

    code: str = Field(examples=["not_found"])
    message: str = Field(examples=["Unknown task 'dnf'. Choose from: driver-dnf."])


class Error(ResponseModel):
    """The body of every 4xx and 5xx response."""

    error: Problem


class Page(ResponseModel, Generic[Item]):
    """A part of a list, newest first."""

    items: list[Item]
    total: int = Field(description="The items that match the filters, on all pages.", examples=[1])
    limit: int = Field(examples=[50])
    offset: int = Field(examples=[0])


class StoredFile(ResponseModel):
    id: str = Field(examples=[EXAMPLE_DATABASE])
    name: str = Field(description="The name of the file that it came from.", examples=["f1.duckdb"])
    bytes: int = Field(examples=[3_420_160])
    created_at: datetime


class DatabaseInfo(StoredFile):
    """A database. An uploaded one has the SHA-256 of its content as its id."""

    path: str | None = Field(description="Its place in the data folder, or null if it was uploaded.")
    tasks: list[str] = Field(description="The tasks stored with it.", examples=[["driver-dnf"]])


class ModelDetails(ResponseModel):
    task: str | None = Field(description="The task that it was trained for.", examples=["driver-dnf"])
    parameters: int = Field(examples=[390_000])
    architecture: dict[str, Any] = Field(examples=[{"channels": 32, "layers": 2}])
    embedder: str | None = Field(description="What it embeds text with, if anything.")
    warnings: list[str] = Field([], description="What importing it gave cause to say.")


class ModelInfo(ModelDetails, StoredFile):
    """A model. Its id is the SHA-256 of its bundle."""


class ColumnSchema(ResponseModel):
    name: str = Field(examples=["grid"])
    type: str = Field(description="The DuckDB type.", examples=["BIGINT"])
    role: Literal["key", "foreign_key", "time", "data"]


class ForeignKeySchema(ResponseModel):
    name: str = Field(description="As a result's `joins` spell it.", examples=["results.driverId"])
    columns: list[str]
    parent: str = Field(examples=["drivers"])
    parent_columns: list[str]


class TableSchema(ResponseModel):
    name: str = Field(examples=["results"])
    rows: int = Field(examples=[26_080])
    columns: list[ColumnSchema]
    primary_key: list[str]
    foreign_keys: list[ForeignKeySchema]
    time_column: str | None


class TaskSchema(ResponseModel):
    name: str = Field(examples=["driver-dnf"])
    kind: TaskKind
    entity_table: str = Field(examples=["drivers"])
    description: str | None


class DatabaseSchema(ResponseModel):
    """A database's tables, keys and stored tasks."""

    tables: list[TableSchema]
    tasks: list[TaskSchema]


class JobProgress(ResponseModel):
    stage: str = Field(examples=["Learning masks"])
    done: float = Field(description="The share of this stage that is done.", ge=0, le=1, examples=[0.4])


class JobSummary(ResponseModel):
    """A job without its request and its result."""

    id: str = Field(examples=["c07d" * 8])
    kind: str = Field(examples=["explain"])
    status: Status
    progress: JobProgress
    error: Problem | None = Field(description="Set once the job has failed.")
    database: str = Field(examples=[EXAMPLE_DATABASE])
    model: str | None = Field(examples=[EXAMPLE_MODEL])
    task: str = Field(examples=["driver-dnf"])
    attempts: int = Field(description="How often a worker has started on it.", examples=[1])
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class Job(JobSummary):
    """A job of any kind."""

    request: dict[str, Any] = Field(description="What was asked.")
    warnings: list[str] = Field(description="What checking the request gave cause to say.")
    result: Any = Field(description="Set once the job has succeeded.")


class ViewColumn(ResponseModel):
    name: str = Field(examples=["grid"])
    type: str = Field(examples=["BIGINT"])


class ViewRows(ResponseModel):
    """A page of a view, ordered by its columns from left to right."""

    columns: list[ViewColumn]
    rows: list[dict[str, Any]] = Field(examples=[[{"resultId": 0, "grid": 1}]])
    total: int = Field(description="The rows of the whole view.")
    limit: int
    offset: int


class Health(ResponseModel):
    status: Literal["ok"] = "ok"


class Readiness(Health):
    workers: int = Field(description="The workers that are alive. With none, jobs wait.", examples=[1])


class ServiceInfo(ResponseModel):
    version: str = Field(examples=["0.2.0"])
    dispatcher: Literal["local", "celery"]
    kinds: dict[str, str] = Field(
        description="Each kind of job with its route.", examples=[{"explain": "/v1/explanations"}]
    )
    devices: list[str] = Field(description="The device of each worker that is alive.", examples=[["cpu"]])
    dialects: list[str] = Field(description="What views can be exported to.", examples=[["duckdb", "postgres"]])
    limits: RequestLimits
