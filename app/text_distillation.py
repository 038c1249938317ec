"""A distillation as text for people."""

import sys

import numpy as np

from whyview.explainers.results import distillation_summary as sentences
from whyview.explainers.results.distillation import Breakdown, Distillation, DistilledTerm
from whyview.explainers.results.words import amount, plain_value
from whyview.text import say, show_table

_PLOT, _BAR = 16, 28


def show_distillation(distillation: Distillation, hint: str) -> None:
    """The fidelity, the terms, and one prediction if it was asked for. `hint` says where the views are."""
    fidelity = distillation.fidelity
    say(_spelled(distillation.summary), "bold yellow" if fidelity.low else "bold")
    if metric := fidelity.metric:
        say(sentences.against_labels(metric))
    if distillation.missing:
        say(f"\n{sentences.MISSING_TITLE}", "bold")
        for reason in distillation.missing:
            say(f"- {_spelled(reason)}")
    if distillation.terms:
        say(f"\n{sentences.terms_title(distillation)}", "bold")
    for number, (term, point) in enumerate(zip(distillation.terms, fidelity.by_terms, strict=False), start=1):
        say(f"\n{number:>2}. {term.label}", "cyan")
        say(f"    {_plot(term)}  {term.reading}. " + _spelled(f"R² so far: {point.r2:.2f}"))
    if distillation.breakdown is not None:
        _show_breakdown(distillation, distillation.breakdown)
    say(
        f"\nFitted to the model's outputs for {distillation.fitted_instances:,} instances. "
        f"A plot spans its term's own range. {hint}",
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


def _show_breakdown(distillation: Distillation, one: Breakdown) -> None:
    """A waterfall: each bar starts where the one before it ended."""
    ends = np.cumsum([one.baseline, *(part.contribution for part in one.contributions)])
    scale, places = float(np.ptp(ends)) or 1.0, np.rint((ends - ends.min()) / (np.ptp(ends) or 1) * _BAR).astype(int)
    rows = [["baseline", "", amount(one.baseline, scale), " " * places[0] + "|"]]
    for part, start, end in zip(one.contributions, places, places[1:], strict=False):
        adds = "+" * (part.contribution > 0) + amount(part.contribution, scale)
        bar = " " * min(start, end) + ("+" if part.contribution > 0 else "-") * max(abs(end - start), 1)
        rows.append([part.label, plain_value(part.value), adds, bar])
    rows.append(["raw output", "", amount(one.raw_output, scale), " " * places[-1] + "|"])
    say(f"\n{sentences.breakdown_title(one)}\n", "bold")
    show_table(["Term", "Value", "Adds", ""], rows)
    say("\n" + sentences.both_predictions(distillation, one, scale))
