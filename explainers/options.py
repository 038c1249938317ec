"""The options of the analyses that measure deviation. A title is a label on the dashboard. No torch here."""

import csv
import io
from typing import Annotated, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from whyview.sql.errors import WhyviewError, problems

Language = Literal[
    "projection", "join", "selection", "projection-selection", "join-projection", "join-projection-selection"
]
Method = Literal["mask", "paper", "pfi", "local-impact", "greedy", "greedy-expansion", "random"]
Engine = Literal["fast", "plain"]

LANGUAGES: tuple[Language, ...] = get_args(Language)
METHODS: tuple[Method, ...] = get_args(Method)

PENALTY_SHARE = 0.02
"""The default penalty, as a part of the spread."""

TOLERANCE_SHARE, MOST_TOLERANCE = 0.01, 0.005
"""An audit's default tolerance, as a part of the spread, and the most that it can be for a classifier."""

Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Names = Annotated[tuple[str, ...], BeforeValidator(lambda value: (value,) if isinstance(value, str) else value)]


def _key_as_text(value: object) -> object:
    if isinstance(value, list | tuple):
        line = io.StringIO()
        csv.writer(line, lineterminator="").writerow(value)
        return line.getvalue() if len(value) > 1 else "".join(map(str, value))
    return value if value is None or isinstance(value, dict) else str(value)


KeyText = Annotated[str | None, BeforeValidator(_key_as_text)]
Seed = Annotated[int, Field(ge=0, lt=2**63, description="Seeds every random choice.")]
At = Annotated[
    KeyText, Field(title="At time", description="The time of that prediction. Default: the entity's latest.")
]
Details = Annotated[bool, Field(title="Drivers", description="Also measure drivers, ranking, necessity and direction.")]

_LANGUAGE_LABELS = {
    "projection": "Columns",
    "join": "Joins",
    "selection": "Rows",
    "projection-selection": "Columns and rows",
    "join-projection": "Joins and columns",
    "join-projection-selection": "Joins, columns and rows",
}


class ScoreOptions(BaseModel):
    """How deviation is measured."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    entity: KeyText = Field(
        None, title="One entity", description="One prediction: the entity's key, with commas between its parts."
    )
    item: KeyText = Field(
        None, title="One item", description="With 'entity', for a recommender: the key of the item to score."
    )
    at: At = None
    where: str | None = Field(
        None,
        title="Only cases where",
        description="Only instances that match this SQL predicate, over the entity's and the task's columns.",
        examples=["age > 40"],
    )
    exclude: Names = Field(
        (), title="Never keep", description="TABLE.COLUMN of a column or join that the views must not show."
    )
    details: Details = False
    instances: Annotated[int, Field(ge=1)] | Literal["all"] = Field(
        100, description="How many instances the deviation is measured on, or 'all'."
    )
    samples: int = Field(
        5, ge=1, title="Scrambled databases", description="How many perturbed databases the deviation is measured on."
    )
    split: Literal["train", "val", "test", "all"] = Field("val", description="Where the instances come from.")
    permutation: Literal["joint", "independent"] = Field(
        "joint", description="Whether a table's hidden columns move together or each by itself."
    )
    replacement: Literal["frequency", "uniform"] = Field(
        "frequency", description="Whether a hidden foreign key keeps its histogram of fan-outs."
    )
    engine: Engine = Field("fast", description="'plain' runs the model's own forward pass.")
    seed: Seed = 0

    @model_validator(mode="after")
    def _entity_or_subgroup(self) -> Self:
        if self.at is not None and self.entity is None:
            raise ValueError("'at' is the time of one prediction, so it needs 'entity'")
        if self.item is not None and self.entity is None:
            raise ValueError("'item' is one half of a pair, so it needs 'entity'")
        if self.entity is not None and self.where is not None:
            raise ValueError("give 'entity' or 'where', not both")
        return self


class ExplainOptions(ScoreOptions):
    """What is searched for, and how."""

    language: Language = Field(
        "projection",
        title="The views choose",
        description="What the views may choose: columns, joins, rows.",
        json_schema_extra={"x-labels": dict(_LANGUAGE_LABELS)},
    )
    max_size: int | None = Field(
        None, ge=0, title="Largest size", description="Keep at most this many columns, joins and predicates."
    )
    max_deviation: Amount | None = Field(
        None, title="Largest deviation", description="Find the smallest views within this deviation."
    )
    penalty: Amount | None = Field(
        None,
        description=f"The deviation that one more column, join or predicate must save (default: {PENALTY_SHARE} "
        "times the spread of the predictions). For the method 'paper', its regulariser.",
    )
    on: Names = Field((), title="Filter rows on", description="TABLE.COLUMN that a selection may filter on.")
    keep: Names = Field((), title="Always keep", description="TABLE.COLUMN of a column or join that must be kept.")
    method: Method = Field(
        "mask", title="Search method", description="'mask' is masks and then refinement; the others are baselines."
    )
    details: Details = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.on and "selection" not in self.language:
            raise ValueError(f"'on' needs a language with selection, and the language is {self.language!r}")
        if self.entity is not None and "selection" in self.language:
            raise ValueError("the views of one 'entity' already select its rows, so use a language without selection")
        if self.method == "greedy-expansion" and "join" not in self.language:
            raise ValueError("the method 'greedy-expansion' chooses joins, so it needs a language with join")
        return self

    @property
    def follows_scale(self) -> bool:
        """Whether the search works in parts of the spread. Any figure that a user gives is a deviation."""
        return self.penalty is None and self.max_deviation is None and self.method != "paper"


class SeveralSearches(ExplainOptions):
    """The options of an analysis that runs several searches, and so leaves out their details unless asked."""

    details: Details = False


def _refuse_one_prediction(value: object) -> None:
    if value is not None:
        raise ValueError("an audit looks at a model as a whole. For one prediction or one pair, use explain")


NoKey = Annotated[
    str | None,
    BeforeValidator(_refuse_one_prediction),
    Field(description="Refused: an audit looks at a model as a whole.", json_schema_extra={"deprecated": True}),
]


class AuditOptions(ScoreOptions):
    """What an audit forbids."""

    forbid: Names = Field(
        (),
        title="Forbidden columns",
        description="TABLE.COLUMN of a column, join or time that the model must not rely on.",
    )
    tolerance: Amount | None = Field(
        None,
        description=f"The deviation that a forbidden column may cause (default: {TOLERANCE_SHARE} times the spread of "
        "the predictions).",
    )
    entity: NoKey = None
    item: NoKey = None
    at: NoKey = None


Options = TypeVar("Options", bound=BaseModel)


def checked(kind: type[Options], values: dict[str, object]) -> Options:
    """`values` as options of `kind`, or an error that names the wrong one."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise WhyviewError(f"Bad option: {problems(error)}.") from None
