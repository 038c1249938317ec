"""What `explain`, `score` and `compare` return. Their JSON is the result format. No torch here."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from whyview.explainers.options import Language
from whyview.sql.errors import WhyviewError, problems
from whyview.sql.files import PathLike, read_text
from whyview.sql.schema import TaskKind


class Record(BaseModel):
    """An immutable part of a result. Unknown fields are ignored, so a later release may add some."""

    model_config = ConfigDict(frozen=True)


class Estimate(Record):
    """A measured mean with its standard error."""

    mean: float
    stderr: float


class View(Record):
    """One `CREATE VIEW` statement, which runs by itself."""

    name: str
    sql: str


class Predicate(Record):
    """One alternative of a view's WHERE clause."""

    table: str
    column: str
    sql: str


class FrontierPoint(Record):
    """The best views that the search found at one size."""

    size: int
    deviation: float
    stderr: float
    columns: list[str]
    joins: list[str]
    predicates: list[Predicate]
    sql: str


class Alternative(Record):
    """`kept` could give way to any one of `others` with no measurable loss."""

    kept: str
    others: list[str]


class Rank(Record):
    """How much one kept column or join matters."""

    name: str
    kind: Literal["column", "join"]
    without: Estimate = Field(description="The deviation when it alone is taken out of the views.")
    alone: Estimate = Field(description="The deviation when it alone is kept.")


class Cohort(Record):
    """The instances whose value lies in one range."""

    value: str
    share: float
    mean_prediction: float


class Direction(Record):
    """How predictions vary with a kept column or with a kept join's row count. An association, not an effect."""

    name: str
    kind: Literal["column", "join"]
    measure: str = Field(description="What each instance's value is, in words.")
    predicts: str = Field(description="What the mean prediction is of.")
    relation: Literal["association"] = "association"
    trend: Literal["rises", "falls", "mixed", "flat"]
    cohorts: list[Cohort]
    sql: str = Field(description="A query that gives the cohorts on the user's database.")


class ColumnStatus(Record):
    name: str
    role: Literal["key", "foreign key", "time", "data"]
    read: bool = Field(description="Whether it is a data column that can affect a prediction.")
    shown: bool


class JoinStatus(Record):
    name: str
    parent: str
    kept: bool


class TableStatus(Record):
    """A table within the model's reach, and what the views show of it."""

    name: str
    shown: bool
    where: str | None
    columns: list[ColumnStatus]
    joins: list[JoinStatus] = Field(description="Its foreign keys that the model follows.")


class Measurement(Record):
    """What the deviation was measured on."""

    task: str
    task_kind: TaskKind
    split: str
    instances: int
    samples: int
    seed: int
    permutation: str
    replacement: str
    engine: str
    where: str | None = None
    entity: str | None = None
    at: str | None = None


class Result(Record):
    """Views, and how far predictions move when everything that they do not show is scrambled."""

    format_version: Literal[1] = 1
    language: Language
    method: str = Field(description="The search method, or 'score' for views that were given.")
    size: int = Field(description="The number of columns, joins and predicates chosen.")
    sql: str = Field(description="All views as one script.")
    views: list[View]
    columns: list[str]
    joins: list[str]
    predicates: list[Predicate]
    deviation: Estimate
    empty_deviation: Estimate = Field(description="The deviation when the language chooses nothing.")
    retention: float = Field(description="The share of data cells that the views show.")
    frontier: list[FrontierPoint]
    interchangeable: list[Alternative] = []
    ranking: list[Rank] = []
    necessity: Estimate | None = Field(None, description="The deviation when only what was chosen is scrambled.")
    direction: list[Direction] = []
    tables: list[TableStatus] = Field([], description="The entity table first.")
    summary: str = Field("", description="The promise and the main findings in plain English.")
    warnings: list[str]
    seconds: dict[str, float] = Field(description="'masks', 'search' (masks included) and 'total'.")
    measured_on: Measurement

    @property
    def chosen(self) -> list[str]:
        """The columns, joins and predicates in one list, as text."""
        joins = [f"join {name}" for name in self.joins]
        return [*self.columns, *joins, *(f"{found.table}: {found.sql}" for found in self.predicates)]

    def _repr_html_(self) -> str:
        """In a notebook, the report in a frame of its own."""
        from whyview.explainers.page import notebook_html

        return notebook_html(self)


class Comparison(Record):
    """The results of several methods at one size, measured on the same instances and samples."""

    format_version: Literal[1] = 1
    size: int
    results: list[Result]


class Standing(Record):
    """A model's metric by split, and the cells (keys included) of the database that it was trained on."""

    val: float | None
    test: float | None
    cells: int


class Retraining(Record):
    """A model beside one of its architecture that was trained on only what the views keep."""

    format_version: Literal[1] = 1
    metric: str
    original: Standing
    retrained: Standing
    size_reduction: float = Field(description="The share of the database's cells that the views leave out.")


class Finding(Record):
    """Something that `audit` thinks a person should look at."""

    kind: Literal["column-leak", "row-leak", "identifier", "future-value", "dead-column"]
    severity: Literal["alarm", "warning", "note"]
    column: str
    message: str
    evidence: dict[str, float | str]
    sql: str = Field(description="A query that shows it on the user's database.")


class Verdict(Record):
    """Whether the model relies on a forbidden column or join."""

    name: str
    relies: bool
    deviation: Estimate = Field(description="The deviation when it alone is scrambled.")
    message: str


class Audit(Record):
    """`passed` is false if the model relies on anything forbidden. Findings do not affect it."""

    format_version: Literal[1] = 1
    passed: bool
    metric: str | None = Field(description="roc_auc, accuracy or r2; null without labels.")
    quality: float | None
    findings: list[Finding]
    forbidden: list[Verdict]
    explanation: Result
    warnings: list[str]


class Side(Record):
    """One of the two results of a `Difference`."""

    only: list[str] = Field(description="The columns, joins and predicates that the other lacks.")
    result: Result
    on_own_model: Estimate | None = Field(description="These views, measured again on their own model.")
    on_other_model: Estimate | None = Field(description="These views, measured on the other model.")


class Difference(Record):
    """What two models, or two saved results, rely on differently."""

    format_version: Literal[1] = 1
    shared: list[str]
    first: Side
    second: Side
    summary: str


def read_result(path: PathLike) -> Result:
    """A result that was saved with `--format json` or `model_dump_json`."""
    try:
        return Result.model_validate_json(read_text(path, "result file"))
    except ValidationError as error:
        raise WhyviewError(f"{path} is not a result of `explain` or `score` as JSON ({problems(error)}).") from None
