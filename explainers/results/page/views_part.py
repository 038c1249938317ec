"""The views on a page, with their promise and the method's figures. `assets/views.js` lets a reader edit them."""

from whyview.explainers.results import summary
from whyview.explainers.results.outcomes import Measured, outcome_of
from whyview.explainers.results.page import blocks
from whyview.explainers.results.page.blocks import Part, block, folded, h, panel, tile
from whyview.explainers.results.page.drivers_part import by_need, cohort_table
from whyview.explainers.results.page.schema_part import schema, shown_at, shown_by
from whyview.explainers.results.result import Core, Estimate, FrontierPoint, Result
from whyview.explainers.results.words import amount, capitalised, figure, percent

_OTHERS = (
    "The core: only the tables, joins and columns that the model needs",
    "The projection: views of every table, with all their keys and times",
)


def views_part(result: Result, first: Measured) -> Part:
    """`first`, and folded away the other views if the result has both kinds."""
    other = result.core if first is result else result
    rest = other and folded(
        _OTHERS[other is result], h("div.stack", _section(result, other, None)), style="other-views"
    )
    return [_section(result, first, "The data that it needs, as SQL views"), rest]


def stressed_promise(result: Result, views: Measured) -> Part:
    return blocks.stressed(summary.promise(result, views), [outcome_of(result).distance(result, views)])


def edited_offer(score: Result) -> Part:
    """A score has a language and so a baseline of its own, which would mislead beside the answer's."""
    sentence = blocks.stressed(f"{summary.claim(score, score)}.", [outcome_of(score).distance(score, score)])
    return _offer(score, score) | {"promise": sentence}


def _section(result: Result, views: Measured, title: str | None) -> Part:
    on, own = result.measured_on, views is result
    offers = [*(_smaller_offer(result, point) for point in result.frontier[:-1] if own), _offer(result, views)]
    if own and result.method == "score":
        offers[-1]["promise"] = None  # Its page opens with that sentence.
    search = f" Language {result.language}, method {result.method}." * own
    empty = amount(views.empty_deviation.mean, max(views.empty_deviation.mean, 0.01))
    return block(
        "views",
        title=title,
        offers=offers,
        points=[point.model_dump(include={"size", "deviation", "stderr"}) for point in result.frontier if own],
        remarks=" ".join(summary.remarks(result, views)),
        schema=schema(result, views),
        measurement=f"{summary.measurement(result)} Split {on.split}, seed {on.seed}.{search}",
        tiles=[
            tile(capitalised(summary.emptiness(views)), empty, "to beat" + _in_unit(views.empty_absolute_deviation)),
            result.spread is not None and tile("Spread", amount(result.spread), "shares are of this"),
        ],
        ranking=own and result.ranking and _ranking_panel(result),
        cohorts=own and result.direction and _cohorts_panel(result),
    )


def _offer(result: Result, views: Measured) -> Part:
    """One set of views that a reader may have on show."""
    deviation = tile(
        "Deviation", figure(views.deviation), "when all else is scrambled" + _in_unit(views.absolute_deviation)
    )
    names, tiles = [view.name for view in views.views], [deviation]
    if isinstance(views, Result):
        tiles.append(tile("Size", str(views.size), summary.contents(views)))
        tiles.append(names and tile("Data shown", percent(views.retention), "of the data cells"))
        tiles.append(views.necessity and tile("Necessity", figure(views.necessity), "when only this is scrambled"))
    return {
        "sql": views.sql,
        "core": isinstance(views, Core),
        "views": names,
        "richest": _richest(views),
        "shows": shown_by(result, views),
        "promise": stressed_promise(result, views),
        "distance": outcome_of(result).distance(result, views),
        "tiles": tiles,
    }


def _smaller_offer(result: Result, point: FrontierPoint) -> Part:
    """What was measured for the answer alone is left out."""
    deviation = Estimate(mean=point.deviation, stderr=point.stderr)
    smaller = result.model_copy(update=dict(point) | {"deviation": deviation, "views": [], "necessity": None})
    return _offer(smaller, smaller) | {"shows": shown_at(result, point)}


def _richest(views: Measured) -> str | None:
    """The view whose rows show first. A core's are in order; the language's first often has only keys."""
    if isinstance(views, Core) or not views.tables:
        return None
    richest = max(views.tables, key=lambda table: sum(column.read and column.shown for column in table.columns))
    return next((name for name in sorted(v.name for v in views.views) if name.startswith(f"why_{richest.name}")), None)


def _in_unit(absolute: Estimate | None) -> str:
    return "" if absolute is None else f"; {amount(absolute.mean)} in the target's unit"


def _ranking_panel(result: Result) -> Part:
    span = blocks.from_zero(estimate.mean for rank in result.ranking for estimate in (rank.without, rank.alone))
    rows = [
        [
            [h("code", blocks.name(rank.name)), rank.kind == "join" and h("span.tag", "join")],
            blocks.numbered_bar(span, rank.without.mean, figure(rank.without)),
            blocks.numbered_bar(span, rank.alone.mean, figure(rank.alone), "second"),
        ]
        for rank in result.ranking
    ]
    hint = "Deviations. A long first bar means that it is needed; a short second one, that it nearly suffices."
    table = blocks.grid("Deviations", ["Kept", "Without it", "With it alone"], rows)
    return panel("Ranking", hint, h("div.ranking", table))


def _cohorts_panel(result: Result) -> Part:
    places = {rank.name: at for at, rank in enumerate(by_need(result))}
    directions = sorted(result.direction, key=lambda direction: places.get(direction.name, len(places)))
    tables = [h("div", h("h3", h("code", each.name)), cohort_table(result, each)) for each in directions]
    return panel("Cohorts", "Of each column and join that the views keep.", h("div.cohorts", tables))
