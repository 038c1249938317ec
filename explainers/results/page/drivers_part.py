"""What the model relies on, as one chart. A result without drivers shows the best figures that it has."""

from whyview.explainers.results import summary
from whyview.explainers.results.outcomes import outcome_of
from whyview.explainers.results.page import blocks
from whyview.explainers.results.page.blocks import Bar, Part, block, chart, chips, h, panel
from whyview.explainers.results.result import Direction, Driver, Rank, Result
from whyview.explainers.results.words import amount, figure, percent, signed

_OPENS = " Open a bar to see predictions by its value."


def reliance_panel(result: Result) -> Part:
    if result.prediction is not None and result.baseline is not None:
        return [_prediction_panel(result, result.baseline, result.prediction), _evidence_panel(result)]
    if result.drivers:
        return _shares_panel(result)
    if result.ranking:
        return _need_panel(result)
    kept = result.chosen[: len(result.columns) + len(result.joins)]
    hint = "This result was made without details, so it has no shares or directions." if result.spread is None else None
    return kept and panel("What the views keep", hint, chips(kept))


def cohort_table(result: Result, grouped: Driver | Direction) -> Part:
    """The mean prediction of the instances in each range of a value."""
    means = [cohort.mean_prediction for cohort in grouped.cohorts]
    span, scale = blocks.from_zero(means), result.spread or max(map(abs, means), default=0)
    rows = [
        [cohort.value, percent(cohort.share), blocks.numbered_bar(span, mean, amount(mean, scale))]
        for cohort, mean in zip(grouped.cohorts, means, strict=True)
    ]
    headers = [grouped.measure, "instances", f"mean of {summary.predicted(result)}"]
    note, sql = (grouped.note, grouped.sql) if isinstance(grouped, Direction) else ("", None)
    return h(
        "div.cohort",
        blocks.grid(f"Cohorts by {grouped.measure}", headers, rows),
        h("p.hint", f"{note} {summary.ASSOCIATIONS}"),
        sql and block("query", sql=sql),
    )


def by_need(result: Result) -> list[Rank]:
    return sorted(result.ranking, key=lambda rank: -rank.without.mean)


def _bar(result: Result, driver: Driver, size: float, number: str, tone: str) -> Bar:
    sides = {"entity": result.tables[0].name if result.tables else "entity", "item": result.measured_on.item_table}
    group = [chips(f"{driver.table}.{column}" for column in driver.columns)] if len(driver.columns) > 1 else []
    group += [[h("p.hint", "It acts through these features."), chips(driver.features)]] * (len(driver.features) > 3)
    unfolds = group + ([cohort_table(result, driver)] if driver.cohorts else [])
    tag = driver.side and f"{sides[driver.side]} side"
    return Bar(driver.label, size, number, tone, summary.driver_note(result, driver), tag, unfolds)


def _tone(driver: Driver) -> str:
    """A timing's direction is by the rows' age, and a reader thinks of time as running forwards."""
    turned = {"rises": "falls", "falls": "rises"} if driver.kind == "timing" else {}
    return blocks.tone_of_trend(turned.get(driver.direction, driver.direction))


def _shares_panel(result: Result) -> Part:
    bars = [_bar(result, driver, driver.share, f"{driver.share:.0%}", _tone(driver)) for driver in result.drivers]
    if (unexplained := result.unexplained or 0) >= 0.005:
        bars.append(Bar("unexplained", unexplained, f"{unexplained:.0%}", "rest"))
    hint = summary.shares_note(result) + _OPENS * any(bar.unfolds for bar in bars)
    return panel(summary.DRIVERS_TITLE, hint, chart(["", "Share", f"Effect on {summary.predicted(result)}"], bars))


def _need_panel(result: Result) -> Part:
    directions, bars = {(each.name, each.kind): each for each in result.direction}, []
    for rank in by_need(result):
        direction = directions.get((rank.name, rank.kind))
        trend, cohorts = (direction.trend, cohort_table(result, direction)) if direction else ("", None)
        tag = "join" if rank.kind == "join" else None
        bars.append(
            Bar(rank.name, rank.without.mean, figure(rank.without), blocks.tone_of_trend(trend), trend, tag, cohorts)
        )
    hint = "Row counts and timing were not weighed for this result." + _OPENS * bool(directions)
    headers = ["", "Deviation without it", f"As it grows, {summary.predicted(result)}"]
    return panel(summary.DRIVERS_TITLE, hint, chart(headers, bars, "wordy"))


def _prediction_panel(result: Result, baseline: float, prediction: float) -> Part:
    noun, scale, rest = outcome_of(result).noun, result.spread, result.rest or 0
    effects = [(driver, driver.effect or 0) for driver in result.drivers]
    steps = [_bar(result, d, effect, signed(effect, scale), blocks.tone_of_effect(effect)) for d, effect in effects]
    waterfall = blocks.waterfall(
        Bar(f"average {noun}", baseline, amount(baseline, scale)),
        [*steps, Bar("the rest", rest, signed(rest, scale), "rest")],
        Bar(f"this {noun}", prediction, amount(prediction, scale)),
    )
    return panel(f"What makes this {noun}", "Each bar starts where the one above it ends.", waterfall)


def _evidence_panel(result: Result) -> Part:
    bars = [
        Bar(rows.label, rows.effect, signed(rows.effect, result.spread), blocks.tone_of_effect(rows.effect))
        for rows in result.evidence
    ]
    hint = "Each bar is measured by itself, so they do not add up."
    return bars and panel(summary.EVIDENCE_TITLE, hint, chart(["", "Effect"], bars, "wordy"))
