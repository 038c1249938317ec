"""The JSON that the routes answer with. Fields may be added; none is ever renamed or removed."""

import unicodedata
from datetime import datetime
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from whyview.service.settings import RequestLimits
from whyview.sql.catalog.schema import TaskKind

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Role = Literal["read", "write", "admin"]
"""Each may do what those before it may."""

EXAMPLE_DATABASE = "9f2c" * 16
EXAMPLE_MODEL = "41ab" * 16


def _one_line(text: str) -> str:
    if not text.strip() or any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError("write it as one line of text")
    return text.strip()


Name = Annotated[str, Field(min_length=1, max_length=255), AfterValidator(_one_line)]

Id = Name
"""Wider than the ids that we give out, so that a file's name in the place of one is not found, and is told why."""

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


class SourceFileInfo(ResponseModel):
    name: str = Field(examples=["results.csv"])
    bytes: int = Field(examples=[1_721_961])
    format: Literal["csv", "json", "parquet", "excel", "zip", "sqlite"]


class SourceDetails(ResponseModel):
    files: list[SourceFileInfo]
    left_out: list[str] = Field(description="The uploaded files that hold no table, and were not kept.")
    relbench: bool = Field(False, description="Whether it is a RelBench dataset, which is loaded with no schema file.")


class SourceInfo(SourceDetails, StoredFile):
    """Files to load a database from."""


class ModelOrigin(ResponseModel):
    """These two fields of the request that trained or imported it. A job on the model can repeat them."""

    database: str = Field(examples=[EXAMPLE_DATABASE])
    task: str | dict[str, Any] = Field(examples=["driver-dnf"])


class ModelDetails(ResponseModel):
    task: str | None = Field(description="The task that it was trained for.", examples=["driver-dnf"])
    parameters: int = Field(examples=[390_000])
    architecture: dict[str, Any] = Field(examples=[{"channels": 32, "layers": 2}])
    needs: list[str] = Field(
        [], description="What a worker must have.", examples=[["extra:text", "model_type:relbench"]]
    )
    embedder: str | None = Field(description="What it embeds text with, if anything.")
    warnings: list[str] = Field([], description="What importing or training it gave cause to say.")
    metrics: dict[str, float] = Field({}, description="If whyview trained it.", examples=[{"val_roc_auc": 0.87}])
    verified: bool | None = Field(
        None, description="As in a result: it gave its owner's outputs, or whyview trained it. Null if not recorded."
    )
    made_from: ModelOrigin | None = Field(None, description="Null for an uploaded bundle.")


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
    time_unit: str | None = Field(None, description="Of a time column of numbers.")
    time_from: list[str] = Field([], description="The columns of the foreign key whose parent gives a row its time.")


class TaskSchema(ResponseModel):
    name: str = Field(examples=["driver-dnf"])
    kind: TaskKind
    entity_table: str = Field(examples=["drivers"])
    description: str | None
    item_table: str | None = Field(None, description="For a recommendation, the table whose rows are listed.")
    k: int | None = Field(None, description="How many of those.")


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
    name: str | None = Field(description="What it was called, if anything.", examples=["Before the fix"])
    other_names: list[str] = Field(description="The names under which the same request was sent again.")
    options: dict[str, Any] = Field(description="Those that differ from the defaults.", examples=[{"max_size": 4}])
    option_texts: list[str] = Field(description="The same, as `search` finds them.", examples=[["max_size=4"]])
    status: Status
    state: str = Field(description="Its status, place or verdict in words.", examples=["next in queue"])
    place: int | None = Field(description="Its place in the queue while it is queued. 1 is next.")
    waits_for: str | None = Field(description="While it is queued and no worker can run it, a sentence that says why.")
    summary: str | None = Field(description="The result in one sentence, if it has one.")
    verdict: str | None = Field(description="That of an audit that has succeeded: pass, warning, alarm or fail.")
    progress: JobProgress
    error: Problem | None = Field(description="Set once the job has failed.")
    database: str = Field(description="Empty for an inspection, a load or a demo.", examples=[EXAMPLE_DATABASE])
    model: str | None = Field(examples=[EXAMPLE_MODEL])
    task: str = Field(description="Empty whenever `database` is.", examples=["driver-dnf"])
    database_name: str | None = Field(description="It outlasts the database.", examples=["f1.duckdb"])
    model_name: str | None = Field(description="It outlasts the model.", examples=["dnf.whyview"])
    other_model_name: str | None = Field(description="That of a diff's second model.")
    deleted: list[str] = Field(description="Which of its `database`, `model`, `other_model` and `source` are gone.")
    notice: str | None = Field(description="What it can therefore no longer do, as a sentence.")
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


class Caller(ResponseModel):
    """Who is asking. A server without a token takes everyone for an administrator."""

    name: str | None = Field(description="Null unless it is a named token.", examples=["ann"])
    role: Role


class TokenInfo(ResponseModel):
    id: str = Field(examples=["5be1" * 8])
    name: str = Field(examples=["ann"])
    role: Role
    created_at: datetime


class NewToken(TokenInfo):
    token: str = Field(description="The secret. The server keeps only its hash.")


class StoredItem(StoredFile):
    """A database, a model or a source."""

    kind: Literal["database", "model", "source"]
    path: str | None = Field(description="Set for a database in the data folder, which takes no room here.")
    used_by: list[str] = Field(examples=[["the model churn", "3 jobs"]])


Thing = Literal["database", "model", "source", "job", "token", "share"]


class Consequence(ResponseModel):
    kind: Thing
    ids: list[str] = Field(description="Of the things of that kind that it is about.")
    text: str = Field(examples=["The database shop (2.1 MB), with its index."])


class Consequences(ResponseModel):
    """What a DELETE would do just now."""

    question: str = Field(examples=["Delete the database shop?"])
    goes: list[Consequence]
    stays: list[Consequence]
    breaks: list[Consequence]
    refusal: str | None = Field(description="Why it would be refused, if it would.")


class ShareInfo(ResponseModel):
    """A link to one result."""

    id: str = Field(examples=["a41f" * 8])
    job: str = Field(examples=["c07d" * 8])
    job_name: str = Field(description="The job's name, or else what its kind is called.", examples=["Explanation"])
    shows_rows: bool
    made_by: str | None = Field(description="The name of its maker's token, if that has one.")
    created_at: datetime
    expires_at: datetime | None


class NewShare(ShareInfo):
    secret: str = Field(description="The token for /v1/shared. The server keeps only its hash.")
    link: str = Field(description="For a browser, relative to the server's address.", examples=["shared#SECRET"])
    warnings: list[str]


class SharedResult(ResponseModel):
    """All that a link shows of its job."""

    kind: str = Field(examples=["explain"])
    name: str | None
    task: str
    database_name: str | None
    model_name: str | None
    other_model_name: str | None
    finished_at: datetime
    expires_at: datetime | None = Field(description="That of the link.")
    shows_rows: bool = Field(description="Whether the link opens rows, and the database is still there.")
    notice: str | None = Field(description="What the result can no longer do.")
    result: Any


class Health(ResponseModel):
    status: Literal["ok"] = "ok"


class Readiness(Health):
    workers: int = Field(description="The workers that are alive. With none, jobs wait.", examples=[1])


class WorkerInfo(ResponseModel):
    """A worker that is alive. It gets only the jobs that it has all it needs for."""

    id: str = Field(description="As in its log.", examples=["e3a0" * 8])
    host: str = Field(examples=["gpu-1"])
    device: str = Field(examples=["cuda:0"])
    kinds: list[str] = Field(description="The kinds of job that it knows.", examples=[["explain", "train"]])
    model_types: list[str] = Field(examples=[["relbench"]])
    extras: list[str] = Field(description="Those of whyview's extras that models may need.", examples=[["text"]])
    has_data_folder: bool


class ServiceInfo(ResponseModel):
    version: str = Field(examples=["0.2.0"])
    dispatcher: Literal["local", "celery"]
    kinds: dict[str, str] = Field(
        description="Each kind of job with its route.", examples=[{"explain": "/v1/explanations"}]
    )
    devices: list[str] = Field(description="The device of each worker that is alive.", examples=[["cpu"]])
    workers: list[WorkerInfo]
    dialects: list[str] = Field(description="What views can be exported to.", examples=[["duckdb", "postgres"]])
    dialect_notes: dict[str, str] = Field(description="For each of them, whether the tests run it, as a sentence.")
    limits: RequestLimits
