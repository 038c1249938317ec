"""The page of an evaluation: the model beside its baselines, its calibration and lift, and its metric by slices."""

from collections.abc import Sequence

from whyview.explainers.results import evaluation as sentences
from whyview.explainers.results.evaluation import BASELINE_WORDS, Evaluation
from whyview.explainers.results.html import page_of
from whyview.explainers.results.page import blocks
from whyview.explainers.results.page.blocks import Bar, Line, Part, ReportPage, block, h, panel
from whyview.explainers.results.words import amount, capitalised


@page_of.register
def _evaluation_page(evaluation: Evaluation) -> ReportPage:
    bars = [
        Bar(name, value, sentences.with_error(evaluation, value), "rest" if place else "up", note)
        for place, (name, value, _, note) in enumerate(sentences.standings(evaluation))
    ]
    verdicts = ["earns its keep", "worse than", "not measurably better than"]
    title, plots = sentences.metric_title(evaluation), [_calibration(evaluation), _lift(evaluation), _times(evaluation)]
    parts = [
        blocks.header([f"Task {evaluation.task}", "evaluation"], blocks.stressed(evaluation.summary, verdicts)),
        block("warnings", warnings=evaluation.warnings),
        panel("Beside the baselines", sentences.method(evaluation), blocks.chart(["", title, ""], bars)),
        any(plots) and panel("A closer look", None, h("div.terms", plots)),
        evaluation.by
        and panel(
            f"By {evaluation.by}",
            f"{title}.",
            blocks.grid("Groups", *sentences.slice_table(evaluation, evaluation.by, evaluation.by_group)),
        ),
        len(evaluation.by_time) > 1
        and blocks.folded(
            "Each time",
            blocks.grid("Times", *sentences.slice_table(evaluation, "time", evaluation.by_time)),
            style="method",
        ),
    ]
    return ReportPage(title=evaluation.task, summary=evaluation.summary, blocks=parts)


def _card(title: str, hint: str, lines: Sequence[Line], ticks: blocks.Ticks) -> Part:
    plot = blocks.line_plot(f"{title}. {hint}", lines, ticks, _levels([y for line in lines for _, y in line.points]))
    return h("article.term", h("h3", title), h("p.hint", hint), plot)


def _levels(values: Sequence[float]) -> blocks.Ticks:
    low, high = min(values), max(values)
    return [(value, amount(value, 10 * (high - low) or None)) for value in dict.fromkeys([low, (low + high) / 2, high])]


def _calibration(evaluation: Evaluation) -> Part:
    if len(tenths := evaluation.calibration) < 2:
        return None
    across, up = sentences.calibration_words(evaluation)
    ends = [tenths[0].prediction, tenths[-1].prediction]
    lines = [
        Line("the model", [(tenth.prediction, tenth.label) for tenth in tenths]),
        Line("perfect", [(end, end) for end in ends], is_reference=True),
    ]
    return _card(
        "Calibration", f"The {up} against the {across}, for each tenth of the instances.", lines, _levels(ends)
    )


def _lift(evaluation: Evaluation) -> Part:
    if len(tops := evaluation.lift) < 2:
        return None
    hint = f"The {sentences.calibration_words(evaluation)[1]} among the highest predictions."
    if tops[0].lift is not None:
        hint += f" The top {tops[0].share:.0%} has {tops[0].lift:.1f} times that of all."
    lines = [
        Line("the model", [(top.share, top.label) for top in tops]),
        Line("at random", [(share, tops[-1].label) for share in (0, 1)], is_reference=True),
    ]
    return _card("Lift", hint, lines, [(share, f"{share:.0%}") for share in (0, 0.5, 1)])


def _times(evaluation: Evaluation) -> Part:
    times = list(enumerate(evaluation.by_time))
    lines = [Line("the model", [(at, time.value) for at, time in times if time.value is not None])]
    if len(lines[0].points) < 2:
        return None
    for rival in sentences.strongest(evaluation):
        points = [(at, time.baselines[rival.name]) for at, time in times if rival.name in time.baselines]
        lines += [Line(BASELINE_WORDS[rival.name], points)] * bool(points)
    ticks = [(at, time.name[:10]) for at, time in (times[0], times[-1])]
    return _card("Over time", f"{capitalised(sentences.metric_title(evaluation))}.", lines, ticks)
