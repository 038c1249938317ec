"""What `explain`, `score` and `compare` return. Their JSON is the result format. No torch here."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, computed_field

from whyview.explainers.options import Language
from whyview.explainers.results.html import report_html
from whyview.explainers.results.page.document import framed
from whyview.sql.catalog.schema import TaskKind
from whyview.sql.errors import WhyviewError, problems
from whyview.sql.files import PathLike, read_text


class Record(BaseModel):
    """An immutable part of a result. Unknown fields are ignored, so a later release may add some."""

    model_config = ConfigDict(frozen=True)


class Report(Record):
    """A whole result."""

    def _repr_html_(self) -> str:
        """In a notebook, the report in a frame of its own."""
        return framed(report_html(self))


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
    absolute_deviation: Estimate | None = Field(None, description="For a regression, in the target's unit.")

    @property
    def chosen(self) -> list[str]:
        return _chosen(self)


class Alternative(Record):
    """`kept` could give way with no measurable loss to any one of `others`, which carry the same signal."""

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
    note: str = Field("", description="Why the cohorts show no trend, if it matters all the same.")


class TermWindow(Record):
    """The last `size` days, years or rows. A driver's is never in rows."""

    unit: Literal["days", "years", "rows"]
    size: float


class Driver(Record):
    """Something that the model relies on: a column's values, how many rows a join reaches, or when rows happened.

    A recommender may also rely on its items' identity, which is a learned vector for each.
    """

    kind: Literal["column", "count", "timing", "identity"]
    table: str
    column: str | None = Field(description="For timing, the time column; null for a count.")
    columns: list[str] = Field([], description="A group's columns in `table`, strongest first. Empty for other kinds.")
    path: list[str] = Field(description="The joins from the instance to the rows that matter.")
    label: str
    share: float = Field(description="Its part of the spread. For one prediction, its part of all effects' sizes.")
    stderr: float
    direction: Literal["rises", "falls", "mixed"] = Field(description="What predictions do as its `measure` grows.")
    reading: str = Field(description="The direction in words.")
    measure: str = Field(description="What an instance's value is, in words.")
    cohorts: list[Cohort] = []
    partner: str | None = Field(None, description="The column with which it works only as a pair.")
    value: float | str | None = Field(None, description="For one prediction, the entity's own `measure`.")
    effect: float | None = Field(None, description="For one prediction, how far it moves that from the baseline.")
    side: Literal["entity", "item"] | None = Field(None, description="For a recommender, where `path` starts.")
    window: TermWindow | None = Field(None, description="The shortest round span of history that is enough, if any is.")
    features: list[str] = Field([], description="For a feature model, those through which it acts, strongest first.")


class Core(Record):
    """The fewest tables, joins and columns that the model needs. Nothing is free: a table with no view is scrambled."""

    sql: str = Field(description="All views as one script, each under a comment in plain words.")
    views: list[View] = Field(description="The largest share first, each under its comment.")
    tables: list[str] = Field(description="The entity table first.")
    joins: list[str]
    columns: list[str]
    deviation: Estimate = Field(description="When everything that these views do not show is scrambled.")
    empty_deviation: Estimate = Field(description="The deviation when only the entity's key is shown.")
    absolute_deviation: Estimate | None = Field(None, description="For a regression, in the target's unit.")
    empty_absolute_deviation: Estimate | None = None
    clear_deviation: Estimate | None = Field(None, description="For lists, less swaps of items with close scores.")
    close_calls: list[str] = Field(
        [], description="Tables, joins and columns, in the core or not, that another seed may decide the other way."
    )
    stand_ins: list[Alternative] = Field([], description="Columns of the core, and others that could take their place.")


class Evidence(Record):
    """Some rows that carry a recommender's score for one pair."""

    table: str
    label: str
    effect: float = Field(description="How much lower the score is without them.")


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
    item: str | None = None
    item_table: str | None = None
    k: int | None = None
    candidates: int | None = Field(None, description="The most items that a list was chosen from, if not from all.")


class Result(Report):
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
    absolute_deviation: Estimate | None = Field(None, description="For a regression, in the target's unit.")
    empty_absolute_deviation: Estimate | None = None
    clear_deviation: Estimate | None = Field(None, description="For lists, less swaps of items with close scores.")
    retention: float = Field(description="The share of data cells that the views show.")
    spread: float | None = Field(None, description="The mean distance between the predictions of two instances.")
    drivers: list[Driver] = Field([], description="What the model relies on, the largest share first.")
    core: Core | None = Field(None, description="Only what the model needs, with a promise of its own.")
    steered: bool = Field(False, description="Whether options shaped `views`. If not, `core` is the answer to show.")
    unexplained: float | None = Field(None, description="The share that no driver accounts for.")
    predicts: str | None = Field(None, description="What directions, `prediction` and effects are of.")
    prediction: float | None = Field(None, description="For one entity: baseline + the drivers' effects + rest.")
    baseline: float | None = Field(None, description="The mean prediction of the task's instances.")
    rest: float | None = None
    rank: int | None = Field(None, description="For one pair, the item's place among the entity's, from 1.")
    evidence: list[Evidence] = Field([], description="For one pair, the rows that move its score most.")
    frontier: list[FrontierPoint]
    interchangeable: list[Alternative] = []
    ranking: list[Rank] = []
    necessity: Estimate | None = Field(None, description="The deviation when only what was chosen is scrambled.")
    direction: list[Direction] = []
    tables: list[TableStatus] = Field([], description="The entity table first.")
    verified: bool | None = Field(None, description="Whether the model is known to be run as its owner runs it.")
    summary: str = Field("", description="The promise and the main findings in plain English.")
    warnings: list[str]
    seconds: dict[str, float] = Field(description="'masks', 'search' (masks included) and 'total'.")
    measured_on: Measurement

    @property
    def chosen(self) -> list[str]:
        """The columns, joins and predicates in one list, as text."""
        return _chosen(self)


class Comparison(Report):
    """The results of several methods at one size, measured on the same instances and samples."""

    format_version: Literal[1] = 1
    size: int
    results: list[Result]


class Standing(Record):
    """A model's metric by split, and the cells (keys included) of the database that it was trained on."""

    val: float | None
    test: float | None
    cells: int


class Retraining(Report):
    """A model beside one of its architecture that was trained on only what the views keep."""

    format_version: Literal[1] = 1
    metric: str
    original: Standing
    retrained: Standing
    size_reduction: float = Field(description="The share of the database's cells that the views leave out.")


class Finding(Record):
    """Something that `audit` thinks a person should look at."""

    kind: Literal[
        "column-leak",
        "row-leak",
        "dominant-column",
        "row-order",
        "identifier",
        "future-value",
        "dead-column",
        "future-row",
    ]
    severity: Literal["alarm", "warning", "note"]
    column: str
    message: str
    evidence: dict[str, float | str]
    sql: str = Field(description="A query that shows it on the user's database.")
    features: list[str] = Field([], description="For a feature model, the features that it is about.")


class Verdict(Record):
    """Whether the model relies on a forbidden column, join or time."""

    name: str
    relies: bool
    deviation: Estimate = Field(description="The deviation when it alone is scrambled.")
    message: str
    absolute_deviation: Estimate | None = Field(None, description="For a regression, in the target's unit.")
    tolerance: float | None = Field(None, description="By default, a regression's is in the target's unit.")


class Audit(Report):
    """`passed` is false if the model relies on anything forbidden. Findings do not affect it."""

    format_version: Literal[1] = 1
    passed: bool
    metric: str | None = Field(description="roc_auc, accuracy, r2 or map; null without labels.")
    quality: float | None
    findings: list[Finding]
    forbidden: list[Verdict]
    explanation: Result
    warnings: list[str]
    checked: list[str] = Field([], description="What was looked for, in words.")
    summary: str = Field("", description="The verdict and its reason, in one sentence.")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def verdict(self) -> Literal["fail", "alarm", "warning", "pass"]:
        """The gravest outcome: something forbidden is relied on, or else the gravest finding above a note."""
        severities = {finding.severity for finding in self.findings}
        if not self.passed:
            return "fail"
        return "alarm" if "alarm" in severities else "warning" if "warning" in severities else "pass"


class Side(Record):
    """One of the two results of a `Difference`."""

    only: list[str] = Field(description="The columns, joins and predicates that the other lacks.")
    result: Result
    on_own_model: Estimate | None = Field(description="These views, measured again on their own model.")
    on_other_model: Estimate | None = Field(description="These views, measured on the other model.")


class Difference(Report):
    """What two models, or two saved results, rely on differently."""

    format_version: Literal[1] = 1
    shared: list[str]
    first: Side
    second: Side
    summary: str


def _chosen(views: Result | FrontierPoint) -> list[str]:
    joins = [f"join {name}" for name in views.joins]
    return [*views.columns, *joins, *(f"{predicate.table}: {predicate.sql}" for predicate in views.predicates)]


def read_result(path: PathLike) -> Result:
    """A result that was saved with `--format json` or `model_dump_json`."""
    try:
        return Result.model_validate_json(read_text(path, "result file"))
    except ValidationError as error:
        raise WhyviewError(f"{path} is not a result of `explain` or `score` as JSON ({problems(error)}).") from None
