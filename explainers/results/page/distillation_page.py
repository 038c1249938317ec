"""The page of a distillation: how well the SQL follows the model, its terms, and the SQL."""

from itertools import pairwise

from whyview.explainers.results import distillation_summary as sentences
from whyview.explainers.results.distillation import Breakdown, Distillation, DistilledTerm, curve_trend
from whyview.explainers.results.html import page_of
from whyview.explainers.results.page import blocks
from whyview.explainers.results.page.blocks import Bar, Line, Part, ReportPage, block, h, panel
from whyview.explainers.results.words import amount, percent, plain_value, signed


@page_of.register
def _distillation_page(distillation: Distillation) -> ReportPage:
    fidelity, terms, names = distillation.fidelity, distillation.terms, [view.name for view in distillation.views]
    offer = {"sql": distillation.sql, "views": names, "richest": names[-1]}
    hint = f"The views run in DuckDB alone. Replace {names[0]} to score other entities and times."
    opening = blocks.stressed(distillation.summary, ["Low fidelity", f"R² is {fidelity.r2:.2f}"])
    parts = [
        blocks.header([f"Task {distillation.task}", "the model as SQL"], opening),
        fidelity.metric and h("p.lead", sentences.against_labels(fidelity.metric)),
        block("warnings", warnings=distillation.warnings),
        distillation.breakdown and _breakdown_panel(distillation, distillation.breakdown),
        terms and _gains_panel(distillation),
        distillation.missing and panel(sentences.MISSING_TITLE, None, [h("p", line) for line in distillation.missing]),
        terms and _terms_panel(distillation),
        [panel("SQL", hint, block("script", offer=offer)), block("rows", offer=offer)],
        len(terms) > 1 and _fidelity_part(distillation),
    ]
    return ReportPage(title=distillation.task, summary=distillation.summary, sql=distillation.sql, blocks=parts)


def _tone(term: DistilledTerm) -> str:
    """A term may raise one class and lower another."""
    heights = [point.contribution for point in term.shape.points]
    is_one_curve = term.shape.kind == "curve" and len(heights[0]) == 1
    return blocks.tone_of_trend(curve_trend([height for (height,) in heights])) if is_one_curve else "mixed"


def _gains_panel(distillation: Distillation) -> Part:
    reached = pairwise([0, *(point.r2 for point in distillation.fidelity.by_terms)])
    bars = [
        Bar(term.label, after - before, f"{after - before:.0%}", _tone(term), term.reading)
        for term, (before, after) in zip(distillation.terms, reached, strict=False)
    ]
    left = 1 - distillation.fidelity.r2
    bars.append(Bar("not reproduced", left, f"{left:.0%}", "rest"))
    hint = "Each bar is how much more of the model an aggregate reproduces, after those above it."
    return panel("What the SQL relies on", hint, blocks.chart(["", "Adds", "What it contributes"], bars))


def _terms_panel(distillation: Distillation) -> Part:
    cards = [
        {
            "title": f"{number}. {term.label}",
            "hint": term.reading + f" ({percent(term.shape.null_share)} of instances)" * (term.shape.null_share > 0),
            **term.model_dump(include={"reading", "shape", "sql"}),
        }
        for number, term in enumerate(distillation.terms, start=1)
    ]
    hint = (
        f"{sentences.terms_title(distillation)}, with the other terms held fixed. All plots share their vertical "
        "scale. Ticks under a curve mark each tenth of the instances."
    )
    return panel("The terms", hint, block("terms", terms=cards, classes=distillation.classes))


def _breakdown_panel(distillation: Distillation, one: Breakdown) -> Part:
    parts = sorted(one.contributions, key=lambda part: -abs(part.contribution))
    scale = abs(parts[0].contribution if parts else one.baseline)
    steps = [
        Bar(
            p.label,
            p.contribution,
            signed(p.contribution, scale),
            blocks.tone_of_effect(p.contribution),
            f"its value: {plain_value(p.value)}",
        )
        for p in parts
    ]
    first, last = (
        Bar("baseline", one.baseline, amount(one.baseline, scale)),
        Bar("raw output", one.raw_output, amount(one.raw_output, scale)),
    )
    lead = h("p.lead", sentences.both_predictions(distillation, one, scale))
    hint = f"{sentences.terms_title(distillation)}."
    return panel(sentences.breakdown_title(one), hint, lead, blocks.waterfall(first, steps, last))


def _fidelity_part(distillation: Distillation) -> Part:
    fidelity = distillation.fidelity
    points, later = fidelity.by_terms, fidelity.later
    lines = [Line(f"on {fidelity.instances:,} instances of other entities", [(p.terms, p.r2) for p in points])]
    if later:
        known = [(point.terms, point.later_r2) for point in points if point.later_r2 is not None]
        lines.append(Line(f"on {later.instances:,} instances of later times", known))
    said = f"R² by the number of terms: {', '.join(f'{point.r2:.2f}' for point in points)}"
    across, up = [(p.terms, str(p.terms)) for p in points], [(level, f"{level:g}") for level in (0, 0.25, 0.5, 0.75, 1)]
    plot = panel("R² by the number of terms", None, blocks.line_plot(said, lines, across, up))
    return blocks.folded("How it was measured", plot, style="method")
