"""What `distill` returns. Its JSON is the format of a distillation. No torch here.

A contribution is a list with one number for each raw output: one for each of `classes`, or else just one.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

from pydantic import Field, computed_field

from whyview.explainers.results.result import Record, Report, TermWindow, View
from whyview.sql.catalog.schema import TaskKind

LOW_R2 = 0.7
"""Below this, the summary begins by saying that the SQL is no stand-in for the model."""

_WOBBLE = 0.15
"""A curve still rises if it falls back by no more than this part of its range."""


class ShapePoint(Record):
    value: float | str
    contribution: list[float]


class TermShape(Record):
    """A curve runs straight between its points and is flat beyond them. Categories are looked up."""

    kind: Literal["curve", "categories"]
    points: list[ShapePoint]
    other: list[float] | None = Field(description="The contribution of any other category.")
    null: list[float] | None = Field(description="The contribution of NULL. Null for an aggregate that is 0 instead.")
    null_share: float = Field(description="The share of the fitted instances whose aggregate is NULL.")
    deciles: list[float] = Field(description="Of a curve's aggregate over the fitted instances, with both ends.")


class DistilledTerm(Record):
    """One aggregate, and what it contributes to the raw output."""

    name: str = Field(description="Its column in the features, and that of its contribution in the predictions.")
    label: str
    sql: str = Field(description="A query that gives this aggregate alone, for the instances' view.")
    table: str
    path: list[str] = Field(description="The joins from the instance to the table.")
    aggregate: Literal[
        "value", "count", "distinct", "share", "mean", "sum", "min", "max", "latest", "since_first", "since_last"
    ]
    column: str | None = Field(description="Null for a plain count, and for the rows' own times.")
    filter: str | None = Field(description="The predicate of a share or a count, as SQL.")
    window: TermWindow | None = Field(description="Null for all visible rows within `limit`.")
    limit: str | None = Field(
        None, description="The rows that the model reads, in words, if the aggregate stops there."
    )
    shape: TermShape
    reading: str = Field(description="The shape in words.")
    cancelled_by: list[str] = Field([], description="The names of the terms that take back much of what it adds.")
    importance: float = Field(description="The standard deviation of its contribution over the fitted instances.")


class LaterFidelity(Record):
    """On instances of any entity that are later than all that the fit saw."""

    r2: float
    instances: int
    since: str


class TaskMetric(Record):
    """Against the task's labels, which the fit never saw."""

    name: Literal["roc_auc", "mae", "accuracy"]
    sql: float
    model: float
    split: str = Field(description="'val', or 'held-out' if that split has no labels.")
    instances: int


class FidelityPoint(Record):
    """Of the views with only the first `terms` terms, fitted anew."""

    terms: int
    r2: float
    later_r2: float | None


class Fidelity(Record):
    """How well the views' raw output follows the model's. Every figure comes from running them."""

    r2: float = Field(description="On entities that the fit never saw.")
    stderr: float = Field(description="Of `r2`, by resampling those entities.")
    instances: int
    entities: int
    later: LaterFidelity | None = Field(description="Null if the task has no later times to spare.")
    metric: TaskMetric | None = Field(description="Null without labels.")
    by_terms: list[FidelityPoint]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def low(self) -> bool:
        """Whether R² is below 0.7, on other entities or on later times."""
        return min(self.r2, self.later.r2 if self.later else 1) < LOW_R2


class Contribution(Record):
    name: str
    label: str
    value: float | str | None
    contribution: float


class Breakdown(Record):
    """One prediction of the views: `raw_output` is `baseline` plus the contributions."""

    entity: str
    at: str | None
    of_class: str | None = Field(description="For a multiclass task, the class that the outputs are of.")
    baseline: float
    contributions: list[Contribution]
    raw_output: float
    prediction: float | str
    model_raw_output: float
    model_prediction: float | str


class Distillation(Report):
    """A model as views: a few aggregates whose contributions add up to about its raw output."""

    format_version: Literal[1] = 1
    task: str
    task_kind: TaskKind
    classes: list[str]
    summary: str = Field(description="The fidelity in plain English.")
    missing: list[str] = Field(description="What the model does and the views do not.")
    sql: str = Field(description="All views as one script.")
    views: list[View]
    baseline: list[float] = Field(description="The mean raw output of the fitted instances.")
    terms: list[DistilledTerm]
    fidelity: Fidelity
    breakdown: Breakdown | None = Field(description="With `entity`.")
    fitted_instances: int
    seed: int
    warnings: list[str]
    seconds: dict[str, float] = Field(description="'total'.")


def curve_trend(heights: Sequence[float]) -> Literal["rises", "falls", "mixed"]:
    """Which way a curve's contributions go, for its reading and its colour alike."""
    steps = [after - before for before, after in pairwise(heights)]
    up, down = sum(step for step in steps if step > 0), -sum(step for step in steps if step < 0)
    if up == down or min(up, down) > _WOBBLE * (max(heights) - min(heights)):
        return "mixed"
    return "rises" if up > down else "falls"
