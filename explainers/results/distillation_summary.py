"""A distillation in plain English, for the text and the page alike."""

from whyview.explainers.results.distillation import Breakdown, Distillation, TaskMetric
from whyview.explainers.results.outcomes import OUTCOMES
from whyview.explainers.results.words import METRIC_NAMES, amount, capitalised

MISSING_TITLE = "What is missing"


def against_labels(metric: TaskMetric) -> str:
    ours, theirs = (amount(value, metric.model) for value in (metric.sql, metric.model))
    where = f"{metric.instances:,} {metric.split} instances"
    return f"{capitalised(METRIC_NAMES[metric.name])} on {where}: {ours} for the SQL, {theirs} for the model."


def terms_title(distillation: Distillation) -> str:
    start = "its baseline" if distillation.classes else amount(distillation.baseline[0])
    return f"What each term adds to {OUTCOMES[distillation.task_kind].raw_output}, starting from {start}"


def breakdown_title(one: Breakdown) -> str:
    when, of_class = f" at {one.at}" if one.at else "", f", for the class {one.of_class}" if one.of_class else ""
    return f"The prediction for entity {one.entity}{when}{of_class}"


def both_predictions(distillation: Distillation, one: Breakdown, scale: float) -> str:
    ours, theirs = (p if isinstance(p, str) else amount(p) for p in (one.prediction, one.model_prediction))
    is_raw = OUTCOMES[distillation.task_kind].raw_is_prediction
    raw = "" if is_raw else f" (raw output {amount(one.model_raw_output, scale)})"
    return f"The SQL predicts {ours}. The model predicts {theirs}{raw}."
