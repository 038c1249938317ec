"""What `evaluate` returns, and its sentences. No torch here."""

from typing import Literal

from pydantic import Field, computed_field

from whyview.explainers.results.result import Record, Report
from whyview.explainers.results.words import METRIC_NAMES, amount, listed
from whyview.sql.catalog.schema import TaskKind

BaselineName = Literal["constant", "last-label", "trees", "popularity", "past-items"]

BASELINE_WORDS: dict[str, str] = {
    "constant": "a constant",
    "last-label": "the last known label",
    "trees": "boosted trees on aggregates",
    "popularity": "the most popular items",
    "past-items": "the entity's own past items",
}

_STDERR = "Over entities. Null for a single one."


class Baseline(Record):
    """A way to predict that needs no network, and how the model stands beside it."""

    name: BaselineName
    value: float
    stderr: float | None = Field(description=_STDERR)
    lead: float = Field(description="By how much the model is better on the same instances; negative if it is worse.")
    lead_stderr: float | None = Field(description=_STDERR)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def model_is(self) -> Literal["better", "level", "worse"]:
        """Level within two standard errors."""
        if self.lead_stderr is None or abs(self.lead) <= 2 * self.lead_stderr + 1e-9 * abs(self.value):
            return "level"
        return "better" if self.lead > 0 else "worse"


class Compared(Record):
    """The instances that the baselines were tried on, and the model's metric there."""

    instances: int
    since: str | None
    value: float
    stderr: float | None = Field(description=_STDERR)


class Tenth(Record):
    """About a tenth of the instances, by prediction. For classes: the likeliest one's probability, and the accuracy."""

    prediction: float
    label: float
    instances: int


class Lift(Record):
    """The `share` of the instances with the highest predictions."""

    share: float
    label: float = Field(description="Their mean label.")
    lift: float | None = Field(description="That, over the mean of all. Null if a label is negative.")


class Slice(Record):
    """The metric at one time, or in one group."""

    name: str
    instances: int
    value: float | None = Field(description="Null where ROC-AUC meets only one class.")
    stderr: float | None = Field(description=_STDERR)
    baselines: dict[str, float] = Field(description="By name, if they were tried on all these instances.")


class Evaluation(Report):
    """How good a model's predictions are, beside those of baselines."""

    format_version: Literal[1] = 1
    task: str
    task_kind: TaskKind
    split: str
    instances: int
    entities: int
    metric: str = Field(description="roc_auc, mae, accuracy or map.")
    value: float
    stderr: float | None = Field(description=_STDERR)
    baselines: list[Baseline] = Field(description="The simplest first.")
    compared: Compared | None = Field(description="Null if the baselines were tried on all the instances.")
    label_window: str | None = Field(description="How long after its time a label was taken to be known.")
    calibration: list[Tenth] = Field(description="From the lowest predictions up. Empty for a recommender.")
    lift: list[Lift]
    by_time: list[Slice]
    by: str | None
    by_group: list[Slice]
    summary: str = Field("", description="Whether the model earns its keep, in one sentence.")
    warnings: list[str]
    seconds: dict[str, float] = Field(description="'total'.")


def headline(evaluation: Evaluation) -> str:
    """It names the simplest baseline that beats the model, or else that matches it, or else the strongest."""
    on, name = evaluation.compared or evaluation, METRIC_NAMES[evaluation.metric]
    ours = f"{name} on {on.instances:,} {evaluation.split} instances is {with_error(evaluation, on.value, on.stderr)}"
    if not evaluation.baselines:
        return f"The model's {ours}, with no baseline to set it against."
    lost, level, beaten = (
        [each for each in evaluation.baselines if each.model_is == standing]
        for standing in ("worse", "level", "better")
    )
    rival = [*lost, *level, *strongest(evaluation)][0]
    words, against = BASELINE_WORDS[rival.name], f"its {ours}, against {with_error(evaluation, rival.value)}"
    if not lost and not level:
        return f"The model earns its keep: {against} for the best baseline, {words}."
    named = [f"{BASELINE_WORDS[each.name]} ({with_error(evaluation, each.value)})" for each in beaten]
    verdict = "worse than" if lost else "not measurably better than"
    return f"The model is {verdict} {words}: {against}{f'; it does beat {listed(named)}' * bool(named)}."


def strongest(evaluation: Evaluation) -> list[Baseline]:
    """The best baseline, if there is one."""
    return sorted(evaluation.baselines, key=lambda each: each.lead)[:1]


def with_error(evaluation: Evaluation, value: float | None, stderr: float | None = None) -> str:
    scale = max(evaluation.value, *(each.value for each in evaluation.baselines), 0) or 1
    if value is None:
        return "one class only"
    return amount(value, scale) + ("" if stderr is None else f" ± {amount(stderr, scale)}")


def metric_title(evaluation: Evaluation) -> str:
    return f"{METRIC_NAMES[evaluation.metric]} ({'lower' if evaluation.metric == 'mae' else 'higher'} is better)"


def standings(evaluation: Evaluation) -> list[tuple[str, float, float | None, str]]:
    """For the model and each baseline: its name, its metric, the standard error, and how the model stands beside it."""
    on = evaluation.compared or evaluation
    rows = [("the model", on.value, on.stderr, "")]
    for each in evaluation.baselines:
        gap = with_error(evaluation, abs(each.lead), each.lead_stderr)
        note = f"the model is {each.model_is} by {gap}"
        if each.model_is == "level":
            note = f"a gap of {gap}, which may be chance"
        rows.append((BASELINE_WORDS[each.name], each.value, each.stderr, note))
    return rows


def slice_table(evaluation: Evaluation, title: str, slices: list[Slice]) -> tuple[list[str], list[list[str]]]:
    """Headers and rows, with the model beside its strongest baseline."""
    rivals = [each.name for each in strongest(evaluation)]
    rows = [
        [each.name, f"{each.instances:,}", with_error(evaluation, each.value, each.stderr)]
        + [with_error(evaluation, each.baselines[rival]) if rival in each.baselines else "" for rival in rivals]
        for each in slices
    ]
    return [title, "instances", "the model", *map(BASELINE_WORDS.__getitem__, rivals)], rows


def method(evaluation: Evaluation) -> str:
    sentences = [f"Standard errors are over {evaluation.entities:,} entities."]
    if (on := evaluation.compared) is not None:
        whole = with_error(evaluation, evaluation.value, evaluation.stderr)
        sentences.append(
            f"Baselines were tried on {on.instances:,} instances{f' from {on.since} on' * bool(on.since)}. "
            f"On all {evaluation.instances:,}, the model has {whole}."
        )
    if evaluation.baselines and evaluation.label_window:
        wait = "right" if evaluation.label_window == "1 second" else evaluation.label_window
        sentences.append(f"Baselines take a label to be known {wait} after its time; --label-window changes that.")
    return " ".join(sentences)


def calibration_words(evaluation: Evaluation) -> tuple[str, str]:
    """What a tenth's `prediction` and `label` are."""
    words = {
        "binary": ("predicted probability", "share of positives"),
        "multiclass": ("probability of the likeliest class", "accuracy"),
    }
    return words.get(evaluation.task_kind, ("mean prediction", "mean label"))
