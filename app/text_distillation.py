"""A distillation as text for people."""

import sys

import numpy as np

from whyview.explainers.results.distillation import Breakdown, Distillation, DistilledTerm
from whyview.explainers.results.summary import amount
from whyview.text import say, show_table

_METRICS = {"roc_auc": "ROC-AUC", "mae": "MAE", "accuracy": "Accuracy"}
_OUTPUTS = {"binary": "the log-odds", "regression": "the prediction", "multiclass": "each class's logit"}
_PLOT, _BAR = 16, 28


def show_distillation(found: Distillation, hint: str) -> None:
    """The fidelity, the terms, and one prediction if it was asked for. `hint` says where the views are."""
    fidelity = found.fidelity
    say(_spelled(found.summary), "bold yellow" if fidelity.low else "bold")
    if metric := fidelity.metric:
        ours, theirs = (amount(value, metric.model) for value in (metric.sql, metric.model))
        where = f"{metric.instances:,} {metric.split} instances"
        say(f"{_METRICS[metric.name]} on {where}: {ours} for the SQL, {theirs} for the model.")
    if found.missing:
        say("\nWhat is missing", "bold")
        for reason in found.missing:
            say(f"- {_spelled(reason)}")
    if found.terms:
        start = "its baseline" if found.classes else amount(found.baseline[0])
        say(f"\nWhat each term adds to {_OUTPUTS[found.task_kind]}, starting from {start}", "bold")
    for number, (term, point) in enumerate(zip(found.terms, fidelity.by_terms, strict=False), start=1):
        say(f"\n{number:>2}. {term.label}", "cyan")
        say(f"    {_plot(term)}  {term.reading}. " + _spelled(f"R² so far: {point.r2:.2f}"))
    if found.breakdown is not None:
        _show_breakdown(found.breakdown, found.task_kind == "binary")
    say(
        f"\nFitted to the model's outputs for {found.fitted_instances:,} instances. A plot spans its term's own range. "
        + hint,
        "dim",
    )


def _is_plain() -> bool:
    return not (sys.stdout.encoding or "utf").lower().startswith("utf")


def _spelled(text: str) -> str:
    return text.replace("R²", "R2").replace("±", "+/-") if _is_plain() else text


def _plot(term: DistilledTerm) -> str:
    """The shape from its first point to its last, for the output that it moves most. Categories are sorted."""
    heights = np.array(
        [point.contribution for point in term.shape.points] + [term.shape.other] * bool(term.shape.other)
    )
    line = heights[:, np.ptp(heights, axis=0).argmax()]
    if term.shape.kind == "curve":
        places = [float(point.value) for point in term.shape.points]
        line = np.interp(np.linspace(places[0], places[-1], _PLOT), places, line)
    else:
        line = np.sort(line)[np.linspace(0, len(line) - 1, _PLOT).round().astype(int)]
    marks = "_.-~*^" if _is_plain() else "▁▂▃▄▅▆▇█"
    levels = np.rint((line - line.min()) / (np.ptp(line) or 1) * (len(marks) - 1)).astype(int)
    return "".join(marks[level] for level in levels)


def _show_breakdown(one: Breakdown, is_binary: bool) -> None:
    """A waterfall: each bar starts where the one before it ended."""
    ends = np.cumsum([one.baseline, *(part.contribution for part in one.contributions)])
    scale, places = float(np.ptp(ends)) or 1.0, np.rint((ends - ends.min()) / (np.ptp(ends) or 1) * _BAR).astype(int)
    rows = [["baseline", "", amount(one.baseline, scale), " " * places[0] + "|"]]
    for part, start, end in zip(one.contributions, places, places[1:], strict=False):
        value = "none" if part.value is None else f"{part.value:,.6g}" if isinstance(part.value, float) else part.value
        bar = " " * min(start, end) + ("+" if part.contribution > 0 else "-") * max(abs(end - start), 1)
        rows.append([part.label, value, "+" * (part.contribution > 0) + amount(part.contribution, scale), bar])
    rows.append(["raw output", "", amount(one.raw_output, scale), " " * places[-1] + "|"])
    when, of_class = f" at {one.at}" if one.at else "", f", for the class {one.of_class}" if one.of_class else ""
    say(f"\nThe prediction for entity {one.entity}{when}{of_class}\n", "bold")
    show_table(["Term", "Value", "Adds", ""], rows)
    ours, theirs = (p if isinstance(p, str) else amount(p) for p in (one.prediction, one.model_prediction))
    raw = f" (raw output {amount(one.model_raw_output, scale)})" * (is_binary or one.of_class is not None)
    say(f"\nThe SQL predicts {ours}. The model predicts {theirs}{raw}.")
