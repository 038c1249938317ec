"""The pages of several results: two models, or several search methods. Both are about the language's own views."""

import math
from collections.abc import Sequence

from whyview.explainers.results.html import page_of
from whyview.explainers.results.page import blocks
from whyview.explainers.results.page.blocks import Bar, Part, ReportPage, block, chart, h, header, panel, stressed
from whyview.explainers.results.page.explanation_page import body, facts, foremost, openings
from whyview.explainers.results.result import Comparison, Difference, Estimate, Result
from whyview.explainers.results.summary import named
from whyview.explainers.results.words import capitalised, figure, listed, some_of

_SMALL_GAP = 0.05
_TONES = ("up", "second")
_DEVIATION = "Deviation, with the rest scrambled"

_Shares = list[tuple[str, list[float]]]
"""The label of each driver of either model, with its share in each."""


@page_of.register
def _comparison_page(comparison: Comparison) -> ReportPage:
    results = sorted(comparison.results, key=lambda result: result.deviation.mean)
    best, empty = [result for result in results if _ties(result, results[0])], results[0].empty_deviation
    methods, winners = [result.method for result in results], [result.method for result in best]
    sentence = f"Of the search methods, {listed(winners)} {'do best, too close to call' if best[1:] else 'does best'}."
    agreed = [name for name in best[0].chosen if all(name in result.chosen for result in best)]
    agreed.sort(key=lambda name: name != foremost(best[0]))
    if agreed:
        sentence += f" {'They agree' if best[1:] else 'It finds'} that the model needs {some_of(agreed, 2)}."
    bars = [
        _deviation_bar(
            r.method, r.deviation, "up" if r in best else "mixed", f"keeps {r.size}, in {r.seconds['search']:.1f} s"
        )
        for r in results
    ]
    bars.append(_deviation_bar("nothing chosen", empty, "rest"))
    parts = [
        header(facts(results[0]), stressed(sentence, [*winners, *agreed])),
        panel("Methods", "Shorter is better.", chart(["Method", _DEVIATION, "Search"], bars, "wordy")),
        [_agreement_panel(results), _in_full(methods, results)],
    ]
    return ReportPage(title=results[0].measured_on.task, summary=sentence, sql=results[0].sql, blocks=parts)


@page_of.register
def _difference_page(difference: Difference) -> ReportPage:
    first, second = results = [difference.first.result, difference.second.result]
    names = [block("model", at=at, which=which) for at, which in enumerate(("first", "second"))]
    shares = _shares(results) if first.drivers and second.drivers else []
    opening, *others = filter(None, [_foremost_sentence(first, second), _gap_sentence(shares) or difference.summary])
    phrases = [*(driver.label for result in results for driver in result.drivers), *first.chosen, *second.chosen]
    parts = [
        header([*facts(first), "two models"], stressed(opening, phrases)),
        [h("p.lead", stressed(sentence, phrases)) for sentence in others],
        [shares and _mirror_panel(shares, names), _overlap_panel(difference, names), _crossed_panel(difference)],
        _in_full(names, results),
    ]
    return ReportPage(title=first.measured_on.task, summary=difference.summary, sql=first.sql, blocks=parts)


def _in_full(labels: Sequence[Part], results: Sequence[Result]) -> Part:
    return block("choice", labels=labels, pages=[[h("p.lead", openings(r)[0]), body(r, r)] for r in results])


def _deviation_bar(label: str, deviation: Estimate, tone: str, note: str = "") -> Bar:
    return Bar(label, deviation.mean, figure(deviation), tone, note)


def _ties(result: Result, best: Result) -> bool:
    noise = max(2 * math.hypot(best.deviation.stderr, result.deviation.stderr), best.empty_deviation.mean / 1000)
    return result.deviation.mean - best.deviation.mean <= noise


def _agreement_panel(results: list[Result]) -> Part:
    def mark(kept: bool) -> Part:
        return h("span", "●" if kept else "·", role="img", **{"aria-label": "kept" if kept else "not kept"})

    votes = {name: [name in other.chosen for other in results] for result in results for name in result.chosen}
    rows = [[blocks.name(name), *map(mark, votes[name])] for name in sorted(votes, key=lambda name: -sum(votes[name]))]
    return rows and panel(
        "What each keeps", None, blocks.grid("Kept by method", ["", *(r.method for r in results)], rows)
    )


def _shares(results: list[Result]) -> _Shares:
    rows: dict[tuple, tuple[str, list[float]]] = {}
    for at, result in enumerate(results):
        for driver in result.drivers:
            # A label names its path only where its own model needs that, and so may differ between two models.
            key = (driver.kind, driver.table, driver.column, *driver.path, driver.side)
            rows.setdefault(key, (driver.label, [0.0, 0.0]))[1][at] += driver.share
    return sorted(rows.values(), key=lambda row: -max(row[1]))


def _foremost_sentence(first: Result, second: Result) -> str | None:
    weighed = bool(first.drivers and second.drivers)
    ours, theirs = (named(result.drivers[0]) if weighed else foremost(result) for result in (first, second))
    among = "" if weighed else "Of what their views keep, "
    relies = f"the first model relies most on {ours}, and the second on {theirs}"
    return (
        ours and theirs and capitalised(f"{among}{f'both models rely most on {ours}' if ours == theirs else relies}.")
    )


def _gap_sentence(shares: _Shares) -> str | None:
    if not shares:
        return None
    label, pair = max(shares, key=lambda row: abs(row[1][0] - row[1][1]))
    if abs(pair[0] - pair[1]) < _SMALL_GAP:
        return f"No share differs by {_SMALL_GAP:.0%} or more."
    return f"They differ most on {label} ({' against '.join(f'{s:.0%}' if s else 'next to nothing' for s in pair)})."


def _mirror_panel(shares: _Shares, names: list[Part]) -> Part:
    span, rows = blocks.from_zero(share for _, pair in shares for share in pair), []
    for label, pair in shares:
        left, right = (
            h(
                "td",
                blocks.numbered_bar(span, share, f"{share:.0%}" if share else "\N{EN DASH}", tone if share else "rest"),
            )
            for share, tone in zip(pair, _TONES, strict=True)
        )
        rows.append(h("tr", left, h("th", blocks.name(label), scope="row"), right))
    head = h("tr", [h("th", name, scope="col") for name in (names[0], "", names[1])])
    hint = "Each bar is a share of what makes that model's predictions differ. A dash is too little to list."
    return panel("What each model relies on", hint, h("table.mirror", h("thead", head), h("tbody", rows)))


def _overlap_panel(difference: Difference, names: list[Part]) -> Part:
    thirds = (
        ("first", ["Only the ", names[0]], difference.first.only),
        ("both", "Both", difference.shared),
        ("other", ["Only the ", names[1]], difference.second.only),
    )
    parts = [
        h(f"div.{style}", h("h3", title), blocks.chips(kept) if kept else h("p.hint", "nothing"))
        for style, title, kept in thirds
    ]
    return panel("What their views keep", None, h("div.overlap", parts))


def _crossed_panel(difference: Difference) -> Part:
    figures = (
        ("first model, on its own views", difference.first.on_own_model, _TONES[0]),
        ("first model, on the second's views", difference.second.on_other_model, _TONES[0]),
        ("second model, on its own views", difference.second.on_own_model, _TONES[1]),
        ("second model, on the first's views", difference.first.on_other_model, _TONES[1]),
    )
    bars = [_deviation_bar(label, deviation, tone) for label, deviation, tone in figures if deviation]
    hint = "A longer bar on the other's views means that a model needs something else."
    return bars and panel("Swapping their views", hint, chart(["", _DEVIATION], bars, "wordy"))
