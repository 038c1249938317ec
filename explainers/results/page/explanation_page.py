"""The page of an explanation or a score: the answer first, then the views. Also that of a retraining."""

from whyview.explainers.results import summary
from whyview.explainers.results.html import page_of
from whyview.explainers.results.outcomes import Measured
from whyview.explainers.results.page.blocks import Part, ReportPage, block, grid, h, header, panel, stressed
from whyview.explainers.results.page.drivers_part import by_need, reliance_panel
from whyview.explainers.results.page.views_part import edited_offer, stressed_promise, views_part
from whyview.explainers.results.result import Result, Retraining
from whyview.explainers.results.scopes import scope_of
from whyview.explainers.results.words import amount, counted, some_of


@page_of.register
def _explanation_page(result: Result) -> ReportPage:
    views = summary.answer(result)
    opening, *others = openings(result)
    return ReportPage(
        title=result.measured_on.task,
        summary=summary.summary(result),
        sql=views.sql,
        blocks=[header(facts(result), opening), [h("p.lead", each) for each in others], body(result, views)],
        edited=edited_offer(result) if result.method == "score" else None,
    )


@page_of.register
def _retraining_page(report: Retraining) -> ReportPage:
    sentence, table = summary.reduction(report), grid("Both models", *summary.standings(report))
    blocks = [header(["Retrained on the views"], sentence), panel("Before and after", None, table)]
    return ReportPage(title="retraining", summary=sentence, blocks=blocks)


def facts(result: Result) -> list[str | None]:
    on, restriction = result.measured_on, scope_of(result).restriction
    return [
        f"Task {on.task}",
        on.item_table and f"recommends {counted(on.k or 0, 'item')} from {on.item_table}",
        f"only{restriction}" if restriction and result.prediction is None else None,
        "verified to be your model" if result.verified else None,
    ]


def openings(result: Result) -> list[Part]:
    """The first sentence, and a second where that does not say what matters most."""
    weighed = [reliance(result)] if result.drivers or result.ranking else []
    if result.method == "score":
        return [stressed_promise(result, result), *weighed]
    if result.language == "selection" and result.predicates:
        tables = list(dict.fromkeys(predicate.table for predicate in result.predicates))
        return [stressed(f"Of {some_of(tables, 3)}, the model needs only some rows.", tables), *weighed]
    return [reliance(result)]


def body(result: Result, views: Measured) -> Part:
    charts = ["selection" in result.language and _predicates_panel(result), reliance_panel(result)]
    return [block("warnings", warnings=result.warnings), charts, views_part(result, views)]


def reliance(result: Result) -> Part:
    """The headline. Without drivers only the language's own parts were weighed, and something else may matter more."""
    if sentence := summary.headline(result):
        value = [] if result.prediction is None else [amount(result.prediction, result.spread)]
        return stressed(sentence, value or [driver.label for driver in result.drivers])
    first = foremost(result)
    others = [name for name in result.chosen if name != first]
    if not result.chosen:
        return "These views choose nothing: the model relies on something else, or on little."
    relies = (
        f"most on {first}, and also on {some_of(others, 2)}"
        if first and others
        else f"on {first or some_of(others, 3)}"
    )
    return stressed(f"Of what these views may choose, the model relies {relies}.", result.chosen)


def foremost(result: Result) -> str | None:
    """Of all that is chosen, what the views can least do without, or else what does most by itself."""
    ranked = [f"join {rank.name}" if rank.kind == "join" else rank.name for rank in by_need(result)]
    alone = [name for point in result.frontier if point.size == 1 for name in point.chosen]
    return next((name for name in (*ranked, *alone) if name in result.chosen), None)


def _predicates_panel(result: Result) -> Part:
    lines = []
    for table in (table for table in result.tables if table.where is not None):
        terms = [predicate.sql for predicate in result.predicates if predicate.table == table.name]
        rows = [[" or " if at else "where ", h("code", sql)] for at, sql in enumerate(terms)]
        lines.append(h("li", h("b", table.name), h("span", rows or "no rows")))
    hint = "The views keep these rows, and all rows of other tables." if lines else "The views keep all rows."
    return panel("The rows that matter", hint, h("ul.filters", lines))
